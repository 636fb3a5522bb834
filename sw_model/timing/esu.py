"""When the ESU's descriptor cache and merger take each event."""

from sw_model.formats.words import QUAD, Directory, Kernel
from sw_model.golden.words import read
from sw_model.jit import jitable
from sw_model.timing.banks import read_word
from sw_model.timing.rules import NEW_POPULATION, PATIENCE
from sw_model.timing.state import Machine, Record
from sw_model.timing.walks import Bundle, plan_and_walk

_CACHE_LATENCY = 2


@jitable
def take_event(machine: Machine, core: int, offered: int, event: Record) -> int:
    """Returns when the event leaves the core's queue."""
    own, memory, tally = (
        machine.cores[core],
        machine.memories[core],
        machine.tallies[core, event.id_p],
    )
    if not tally.events:
        tally.first = offered
    tally.events += 1
    address = read(Directory, memory, 2 * event.id_p + 1).kernels + event.c_src
    looked_up = _look_up(machine, core, offered, event.id_p, address)
    described = _merge(machine, core, looked_up + _CACHE_LATENCY, event, address, offered)
    own.described[0] = own.described[1]
    own.described[1] = own.described[2]
    own.described[2] = described
    tally.last = max(tally.last, own.walk_taken, described)
    return looked_up


@jitable
def _look_up(machine: Machine, core: int, offered: int, id_p: int, address: int) -> int:
    own = machine.cores[core]
    cycle = max(offered, own.looked_up + 1)
    if not own.mask and offered > max(own.walk_taken, own.walker_free, own.lists_free) + 1:
        own.newer_id = own.older_id = -1  # an idle ESU forgets them
    if id_p != own.newer_id:
        if id_p != own.older_id:
            cycle = max(cycle, own.described[1] + 1)
            for descriptor in (2 * id_p, 2 * id_p + 1):
                cycle = read_word(machine, core, cycle + 1, descriptor)
            cycle += NEW_POPULATION
        own.older_id = own.newer_id
        own.newer_id = id_p
    own.looked_up = read_word(machine, core, max(cycle, own.described[0] + 1), address)
    return own.looked_up


@jitable
def _merge(
    machine: Machine, core: int, offered: int, event: Record, address: int, arrived: int
) -> int:
    """Returns when the merger takes the event, whose kernel descriptor lies at `address`."""
    own, memory = machine.cores[core], machine.memories[core]
    kernel = read(Kernel, memory, address)
    is_narrow = kernel.kd == 1 and not kernel.sparse
    width = machine.lanes if kernel.abreast else QUAD
    lane = kernel.first % width
    taken = max(offered, own.merger_free)
    if own.mask:
        is_alike = (
            is_narrow
            and (event.id_p, event.x_min, event.y_min) == (own.id_p, own.x_min, own.y_min)
            and kernel.first - lane == own.lane_0
            and kernel.weights == read(Kernel, memory, own.kernel).weights
            and not own.mask >> lane & 1
        )
        if not is_alike or taken > own.joined + PATIENCE:
            taken = max(taken, close_bundle(machine, core, taken))

    own.merger_free = taken + 1
    if not is_narrow:
        bundle = Bundle(event.id_p, event.x_min, event.y_min, kernel, 0, 0, arrived)
        own.merger_free = plan_and_walk(machine, core, taken + 1, bundle)
        return taken
    if not own.mask:
        own.id_p, own.x_min, own.y_min = event.id_p, event.x_min, event.y_min
        own.kernel, own.lane_0, own.arrived = address, kernel.first - lane, arrived
    own.mask |= 1 << lane
    own.joined = taken
    if lane == width - 1:
        own.merger_free = close_bundle(machine, core, taken + 1)
    return taken


@jitable
def close_bundle(machine: Machine, core: int, cycle: int) -> int:
    """The open bundle goes on at `cycle`, or when its patience ends. Returns when it has left."""
    own = machine.cores[core]
    kernel = read(Kernel, machine.memories[core], own.kernel)
    bundle = Bundle(own.id_p, own.x_min, own.y_min, kernel, own.mask, own.lane_0, own.arrived)
    own.mask = 0
    return plan_and_walk(machine, core, min(cycle, own.joined + PATIENCE + 1), bundle)
