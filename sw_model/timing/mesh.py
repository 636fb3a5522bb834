"""When an event passes each queue on its way.

The packet at a queue's head asks for the next queue, which takes those that ask in their order.
That is close to a router's round robin, as each input asks for one packet at a time.
A core's own events pass the line by, as the core takes them and the router's in turn.
"""

from sw_model.formats.words import HOST_ID, Event
from sw_model.jit import jitable
from sw_model.timing.agenda import plan
from sw_model.timing.esu import take_event
from sw_model.timing.state import NOBODY, QUEUE_DEPTH, Machine, Record, Station

_STATIONS = len(Station)


@jitable
def queue_at(rows: int, x: int, y: int, station: int) -> int:
    return (x * rows + y) * _STATIONS + station


@jitable
def offer(machine: Machine, number: int, cycle: int, held_until: int, event: Event) -> int:
    """An SCU has made an event, which stays in queue `number` until it can go on.

    Returns how many routers it will pass.
    """
    queue = machine.queues[number]
    packet = machine.packets[number, queue.packets % QUEUE_DEPTH]
    packet.id_p, packet.c_src = event.id_p, event.c_src
    packet.x_min, packet.y_min = event.x_min, event.y_min
    if event.id_p == HOST_ID:
        packet.x, packet.y = 0, 0
    elif queue.station == Station.FEEDER:
        packet.x, packet.y = event.ad_x % 16, event.ad_y % 16
    else:
        packet.x, packet.y = queue.x + event.ad_x, queue.y + event.ad_y
    queue.packets += 1
    queue.held = 1
    stays = queue.station == Station.SCU and _is_for_core(queue, packet)
    plan(machine.agenda, cycle if stays else max(cycle, held_until), number)
    return 0 if stays else 1 + abs(packet.x - queue.x) + abs(packet.y - queue.y)


@jitable
def ask_to_go_on(machine: Machine, number: int, cycle: int) -> None:
    """The packet at the head of a queue joins the line for the next one."""
    queue = machine.queues[number]
    following = _next_queue(machine.rows, queue, _head(machine, number))
    ahead = machine.queues[following]
    queue.asked = cycle
    if queue.station == Station.SCU and ahead.station == Station.CORE:
        _move(machine, number, following)
        return

    queue.behind = NOBODY
    if ahead.first_in_line == NOBODY:
        ahead.first_in_line = number
    else:
        machine.queues[ahead.last_in_line].behind = number
    ahead.last_in_line = number
    if ahead.station != Station.CORE:
        _fill(machine, following)
    elif ahead.first_in_line == number:
        plan(machine.agenda, max(cycle, ahead.router_free), following)


@jitable
def let_into_core(machine: Machine, following: int) -> None:
    """The first in line enters a core's queue. The next must wait until it has."""
    ahead = machine.queues[following]
    number = ahead.first_in_line
    ahead.first_in_line = machine.queues[number].behind
    _move(machine, number, following)
    ahead.router_free = ahead.entered
    if ahead.first_in_line != NOBODY:
        plan(machine.agenda, ahead.router_free, following)
    _fill(machine, number)


@jitable
def _fill(machine: Machine, following: int) -> None:
    """A packet that moves makes room for one that waits behind it, and so on towards the sender."""
    ahead = machine.queues[following]
    while ahead.first_in_line != NOBODY and ahead.held < QUEUE_DEPTH:
        number = ahead.first_in_line
        ahead.first_in_line = machine.queues[number].behind
        _move(machine, number, following)
        following, ahead = number, machine.queues[number]


@jitable
def _head(machine: Machine, number: int) -> Record:
    queue = machine.queues[number]
    return machine.packets[number, (queue.packets - queue.held) % QUEUE_DEPTH]


@jitable
def _is_for_core(queue: Record, packet: Record) -> bool:
    return packet.x == queue.x and packet.y == queue.y and packet.id_p != HOST_ID


@jitable
def _next_queue(rows: int, queue: Record, packet: Record) -> int:
    x, y = queue.x, queue.y
    if queue.station == Station.FEEDER:
        return queue_at(rows, x, y, Station.FROM_WEST.value)
    if _is_for_core(queue, packet):
        return queue_at(rows, x, y, Station.CORE.value)
    if queue.station == Station.SCU:
        return queue_at(rows, x, y, Station.FROM_CORE.value)
    if packet.x > x:
        return queue_at(rows, x + 1, y, Station.FROM_WEST.value)
    if packet.x < x:
        return queue_at(rows, x - 1, y, Station.FROM_EAST.value)
    if packet.y > y:
        return queue_at(rows, x, y + 1, Station.FROM_NORTH.value)
    if packet.y < y:
        return queue_at(rows, x, y - 1, Station.FROM_SOUTH.value)
    return queue_at(rows, x, y, Station.HOST.value)


@jitable
def _move(machine: Machine, number: int, following: int) -> None:
    queue, ahead = machine.queues[number], machine.queues[following]
    packet = _head(machine, number)
    cycle = max(queue.asked, ahead.entered + ahead.pace, ahead.left_before + 1)
    if ahead.held:  # the last to leave was then the last but one to enter
        cycle = max(cycle, ahead.left + 1)
    machine.packets[following, ahead.packets % QUEUE_DEPTH] = packet
    ahead.packets += 1
    ahead.entered = cycle

    offered = max(cycle + ahead.latency, ahead.left + 1)
    if ahead.station == Station.CORE:
        _leave(ahead, take_event(machine, ahead.owner, offered, packet))
    elif ahead.station == Station.HOST:
        _leave(ahead, offered)
    else:
        ahead.held += 1
        if ahead.held == 1:
            plan(machine.agenda, offered, following)

    _leave(queue, cycle)
    queue.held -= 1
    if queue.held:
        plan(machine.agenda, max(cycle + 1, queue.entered + queue.latency), number)
    elif queue.station == Station.SCU or queue.station == Station.FEEDER:
        plan(machine.agenda, cycle, number)


@jitable
def _leave(queue: Record, cycle: int) -> None:
    queue.left_before = queue.left
    queue.left = cycle
