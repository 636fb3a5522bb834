"""When the ESU's descriptor cache and merger take each event."""

from sw_model.formats.words import BUNDLE_WAIT, GROUP_BEATS, GROUP_EVENTS, QUAD, Directory, Kernel
from sw_model.golden.words import read
from sw_model.jit import jitable, jitable_apart
from sw_model.timing.banks import read_word
from sw_model.timing.rules import READ_LATENCY
from sw_model.timing.state import HISTORY, Machine, Record
from sw_model.timing.walks import Bundle, plan_and_walk

NEVER = 1 << 60


@jitable_apart
def take_event(machine: Machine, core: int, offered: int, event: Record) -> int:
    """Returns when the event leaves the core's queue."""
    own, tally = machine.cores[core], machine.tallies[core, event.id_p]
    if not tally.events:
        tally.first = offered
    tally.events += 1
    address = read(Directory, machine.memories[core], 2 * event.id_p + 1).kernels + event.c_src
    taken = _find_population(machine, core, max(offered, own.looked_up), event.id_p)
    jobs = 3 if machine.lanes == QUAD else READ_LATENCY + 2
    has_room = own.merged[(own.events - jobs) % HISTORY] + 1
    own.looked_up = read_word(machine, core, max(taken + 1, has_room), address)
    tally.reads += 1

    merged = _merge(machine, core, event, address, offered, taken + 1)
    own.merged[own.events % HISTORY] = merged
    own.events += 1
    tally.last = max(tally.last, own.walk_taken, merged)
    return taken


@jitable
def _find_population(machine: Machine, core: int, cycle: int, id_p: int) -> int:
    """Returns when the cache has it."""
    own = machine.cores[core]
    if id_p == own.newer_id:
        return cycle
    if id_p != own.older_id:
        if own.members:  # With no event on its way, the merger gives up its bundle.
            close_bundle(machine, core, max(cycle + 2, _has_waited(machine, core, 0)))
        directory = read_word(machine, core, max(cycle, own.older_free) + 1, 2 * id_p + 1)
        cycle = max(directory + READ_LATENCY + 1, read_word(machine, core, directory + 1, 2 * id_p))
        machine.tallies[core, id_p].reads += 2
    own.older_id, own.newer_id = own.newer_id, id_p
    own.older_free, own.newer_free = own.newer_free, own.older_free
    return cycle


@jitable
def _has_waited(machine: Machine, core: int, cycles: int) -> int:
    """When the open bundle leaves, if it lets so many cycles pass in which a planner is free."""
    own = machine.cores[core]
    return max(own.joined + 1, own.merger_free, own.copy_free[own.turn]) + max(cycles, 1)


@jitable
def _merge(
    machine: Machine, core: int, event: Record, address: int, arrived: int, announced: int
) -> int:
    """Returns when the merger takes the event. From `announced` on it knows that one comes."""
    own, kernel = machine.cores[core], read(Kernel, machine.memories[core], address)
    is_narrow = kernel.kd == 1 and not kernel.sparse
    is_deep = kernel.kd > (GROUP_BEATS - 1) * machine.lanes and not kernel.sparse
    width = machine.lanes if kernel.abreast else QUAD
    lane = kernel.first % width * is_narrow
    mask = is_narrow << lane
    alone = Bundle(
        event.id_p, event.x_min, event.y_min, kernel, 1, mask, kernel.first - lane, arrived, 0
    )
    cycle = max(own.looked_up + READ_LATENCY + 1, own.merger_free)

    if own.members:
        held = read(Kernel, machine.memories[core], own.kernels[0])
        is_shortcut = kernel.kw * kernel.kh == 1 and event.id_p != own.id_p
        has_left = cycle >= _has_waited(machine, core, BUNDLE_WAIT) or (
            not own.mask and announced >= _has_waited(machine, core, 0)
        )
        if not has_left and is_shortcut and not own.mask and held.kw * held.kh > 1:
            row = _first_free_row(machine, core)
            passing = Bundle(*alone[:-1], row)
            cycle = _deal(machine, core, max(cycle, own.row_free[row]), passing)
            own.merger_free = cycle + 1
            return cycle
        if has_left or not _is_alike(own, held, alone):
            cycle = max(cycle, close_bundle(machine, core, NEVER if has_left else cycle + 1))

    if not own.members:
        own.row = _first_free_row(machine, core)
        cycle = max(cycle, own.row_free[own.row])
        own.row_free[own.row] = NEVER
        own.id_p, own.x_min, own.y_min = event.id_p, event.x_min, event.y_min
        own.lane_0, own.arrived = alone.lane_0, arrived
    own.kernels[0 if is_narrow else own.members] = address
    own.members += 1
    own.mask |= mask
    own.joined, own.merger_free = cycle, cycle + 1
    if lane == width - 1 if is_narrow else not is_deep or own.members == GROUP_EVENTS:
        own.merger_free = close_bundle(machine, core, cycle + 1)
    return cycle


@jitable
def _is_alike(own: Record, held: Kernel, new: Bundle) -> bool:
    kernel = new.kernel
    return (
        (new.id_p, new.x_min, new.y_min, new.lane_0) == (own.id_p, own.x_min, own.y_min, own.lane_0)
        and (kernel.kd, kernel.kw, kernel.kh, kernel.sl) == (held.kd, held.kw, held.kh, held.sl)
        and (kernel.format, kernel.update, kernel.sparse) == (held.format, held.update, held.sparse)
        and (not own.mask or (kernel.weights == held.weights and not own.mask & new.mask))
    )


@jitable
def _first_free_row(machine: Machine, core: int) -> int:
    """Of those that keep the terms."""
    free, first = machine.cores[core].row_free, 0
    for row in range(2 * machine.lanes // QUAD + 2):
        first = row if free[row] < free[first] else first
    return first


@jitable
def _deal(machine: Machine, core: int, cycle: int, bundle: Bundle) -> int:
    own, dealt = machine.cores[core], plan_and_walk(machine, core, cycle, bundle)
    if bundle.id_p == own.newer_id:
        own.newer_free = dealt + 1
    else:
        own.older_free = dealt + 1
    return dealt


@jitable_apart
def close_bundle(machine: Machine, core: int, cycle: int) -> int:
    """The open bundle goes on at `cycle`, or with NEVER when it tires. Returns when it has left."""
    own = machine.cores[core]
    if cycle == NEVER:
        cycle = _has_waited(machine, core, BUNDLE_WAIT if own.mask else 0)
    kernel = read(Kernel, machine.memories[core], own.kernels[0])
    events = 1 if own.mask else own.members
    bundle = Bundle(
        own.id_p, own.x_min, own.y_min, kernel, events, own.mask, own.lane_0, own.arrived, own.row
    )
    own.members = own.mask = 0
    return _deal(machine, core, cycle, bundle)
