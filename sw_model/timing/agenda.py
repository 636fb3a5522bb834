"""Which queue is looked at next: a binary heap, in which no entry is later than its children.

`agenda[0]` counts the entries. Each has a cycle in its high bits, and a queue in its low ones.
"""

from sw_model.formats.numbers import Ints
from sw_model.jit import jitable

_QUEUE_BITS = 20


@jitable
def plan(agenda: Ints, cycle: int, queue: int) -> None:
    entry = cycle << _QUEUE_BITS | queue
    agenda[0] += 1
    place = agenda[0]
    while place > 1 and agenda[place // 2] > entry:
        agenda[place] = agenda[place // 2]
        place //= 2
    agenda[place] = entry


@jitable
def take_earliest(agenda: Ints) -> tuple[int, int]:
    """Returns its cycle and its queue."""
    earliest, last = agenda[1], agenda[agenda[0]]
    agenda[0] -= 1
    place = 1
    while 2 * place <= agenda[0]:
        child = 2 * place
        if child < agenda[0] and agenda[child + 1] < agenda[child]:
            child += 1
        if last < agenda[child]:
            break
        agenda[place] = agenda[child]
        place = child
    agenda[place] = last
    return earliest >> _QUEUE_BITS, earliest & (1 << _QUEUE_BITS) - 1
