"""When an event passes each queue on its way. Packets keep the order in which they were sent."""

from sw_model.formats.words import HOST_ID, Event
from sw_model.golden.jit import jitable, jitable_apart
from sw_model.timing.esu import take_event
from sw_model.timing.state import (
    FROM_CORE,
    FROM_EAST,
    FROM_NORTH,
    FROM_SOUTH,
    FROM_WEST,
    Machine,
    Record,
)

HOST = -1  # as a sender's core


@jitable
def _enter(queue: Record, cycle: int) -> int:
    queue.entered = max(cycle, queue.entered + 1, queue.left_before + 1)
    queue.packets += 1
    return queue.entered


@jitable
def _offered(queue: Record) -> int:
    """When the packet that entered last is at the queue's head."""
    return max(queue.entered, queue.left) + 1


@jitable
def _leave(queue: Record, cycle: int) -> None:
    queue.left_before = queue.left
    queue.left = cycle


@jitable
def _pass_on(queue: Record, following: Record) -> None:
    _leave(queue, _enter(following, _offered(queue)))


@jitable_apart
def deliver(machine: Machine, sender: int, cycle: int, held_until: int, event: Event) -> int:
    """Takes an event all the way, and returns when the sender's SCU is rid of it."""
    if sender == HOST:
        x, y, side = 0, 0, FROM_WEST
        to_x, to_y = event.ad_x % 16, event.ad_y % 16
    else:
        x, y, side = machine.places[sender, 0], machine.places[sender, 1], FROM_CORE
        to_x, to_y = x + event.ad_x, y + event.ad_y
    if event.id_p == HOST_ID:
        to_x, to_y = 0, 0
    elif side == FROM_CORE and (to_x, to_y) == (x, y):
        sent = _enter(machine.queues[sender], cycle)
        _take(machine, sender, event)
        return sent

    sent = _enter(machine.links[x, y, side], max(cycle, held_until))
    while (x, y) != (to_x, to_y):
        queue = machine.links[x, y, side]
        if x != to_x:
            x, side = (x + 1, FROM_WEST) if x < to_x else (x - 1, FROM_EAST)
        else:
            y, side = (y + 1, FROM_NORTH) if y < to_y else (y - 1, FROM_SOUTH)
        _pass_on(queue, machine.links[x, y, side])

    if event.id_p == HOST_ID:
        _pass_on(machine.links[x, y, side], machine.to_host[0])
        _leave(machine.to_host[0], _offered(machine.to_host[0]))
    else:
        core = machine.core_at[x, y]
        _pass_on(machine.links[x, y, side], machine.queues[core])
        _take(machine, core, event)
    return sent


@jitable
def _take(machine: Machine, core: int, event: Event) -> None:
    queue = machine.queues[core]
    _leave(queue, take_event(machine, core, _offered(queue), event))
