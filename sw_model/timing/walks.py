"""When the ESU's planners, walker and list reader deal with an event or a bundle."""

from typing import NamedTuple

from sw_model.formats.numbers import WEIGHTS_PER_WORD
from sw_model.formats.words import (
    ABREAST,
    GROUP_BEATS,
    MEMORY_WORDS,
    QUAD,
    Directory,
    Entry,
    Kernel,
    Part,
    Population,
    Update,
    WeightFormat,
    quads,
    quads_spanned,
)
from sw_model.golden.words import read, unpack
from sw_model.jit import jitable
from sw_model.timing.banks import read_word
from sw_model.timing.lanes import NO_WEIGHTS, Beat, run_beat
from sw_model.timing.rules import LIST_WORDS_AHEAD, PLANNING, READ_LATENCY
from sw_model.timing.state import HISTORY, Machine

_LIST_LATENCY = READ_LATENCY + 3  # from the read of a list's word to its beat


class Bundle(NamedTuple):
    """The kernels of a group are the open bundle's. Events that share their beats have a `mask`
    instead, whose bit 0 is `lane_0`.
    """

    id_p: int
    x_min: int
    y_min: int
    kernel: Kernel
    group_events: int
    mask: int
    lane_0: int
    arrived: int  # at the ESU
    row: int  # that keeps its terms


class _Span(NamedTuple):
    """The kernel positions along one axis that land on neurons."""

    position: int
    neuron: int
    length: int


@jitable
def plan_and_walk(machine: Machine, core: int, ready: int, bundle: Bundle) -> int:
    """Returns when a planner takes the bundle."""
    own, kernel = machine.cores[core], bundle.kernel
    population = read(Population, machine.memories[core], 2 * bundle.id_p)
    planner = own.turn
    own.turn = (planner + 1) % (machine.lanes // QUAD)
    dealt = max(ready, own.copy_free[planner])
    begun = max(dealt + 1, own.plan_free[planner])
    own.copy_free[planner] = begun + PLANNING - 1

    taken = max(begun + PLANNING, own.walk_taken + 1)
    y = _span(bundle.y_min, kernel.kh, kernel.dilation_y, kernel.sl, population.h)
    x = _span(bundle.x_min, kernel.kw, kernel.dilation_x, kernel.sl, population.w)
    tally, last_use = machine.tallies[core, bundle.id_p], taken
    if y.length > 0 and x.length > 0 and kernel.update != Update.NONE:
        idle_since = max(own.started + 1, bundle.arrived)
        if kernel.sparse:
            if kernel.sl:
                taken = read_word(machine, core, taken + 1, kernel.weights) + READ_LATENCY
                tally.reads += 1
            taken = max(taken, own.fetcher_free, own.list_before)
            tally.setup_stalls += max(taken + 2 + _LIST_LATENCY - idle_since, 0)
            _read_list(machine, core, taken, bundle, y, x)
        else:
            taken = max(taken, own.walker_free, own.lists_free + 1)
            tally.setup_stalls += max(taken + 2 - idle_since, 0)
            _walk(machine, core, taken + 1, bundle, y, x)
        last_use = own.started + READ_LATENCY
    tally.bundles += 1
    own.row_free[bundle.row] = last_use + 2
    own.walk_taken = own.plan_free[planner] = taken
    return dealt


@jitable
def _span(corner: int, k: int, dilation: int, sl: int, size: int) -> _Span:
    position = -(corner // dilation) if corner < 0 else corner & sl
    first = (corner + position * dilation) >> sl
    last = min((corner + (k - 1) * dilation) >> sl, size - 1)
    return _Span(position, first, (last - first) // dilation + 1)


@jitable
def _walk(machine: Machine, core: int, offered: int, bundle: Bundle, y: _Span, x: _Span) -> None:
    memory, kernel, words = machine.memories[core], bundle.kernel, machine.lanes // QUAD
    population = read(Population, memory, 2 * bundle.id_p)
    pitch = read(Directory, memory, 2 * bundle.id_p + 1).pitch
    first, synapses = kernel.first, kernel.kd
    if bundle.mask:
        first, synapses = bundle.lane_0, 0
        for lane in range(machine.lanes):
            synapses += bundle.mask >> lane & 1
    depth = quads_spanned(first, kernel.kd)
    position_quads = quads(ABREAST) if kernel.abreast else depth
    own_quad = first % ABREAST // QUAD * kernel.abreast
    beats = -(-depth // words)  # at each position
    run_length = GROUP_BEATS if bundle.group_events > 1 else beats
    runs = beats // run_length

    own, position = machine.cores[core], 0
    for row in range(y.length):
        row_start = population.start + (y.neuron + row * kernel.dilation_y) * pitch + first // QUAD
        row_position = (y.position + (row << kernel.sl)) * kernel.kw + x.position
        for column in range(x.length):
            address = row_start + (x.neuron + column * kernel.dilation_x) * quads(population.d)
            quad = own_quad + (row_position + (column << kernel.sl)) * position_quads
            position += 1
            ends_run = bundle.group_events > 1 or position == y.length * x.length
            for turn in range(runs * bundle.group_events):
                run, event = divmod(turn, bundle.group_events)
                weights = (
                    read(Kernel, memory, own.kernels[event]).weights if event else kernel.weights
                )
                first_quad = weights * WEIGHTS_PER_WORD[kernel.format] // QUAD + quad
                end = beats if run == runs - 1 else (run + 1) * run_length
                for number in range(run * run_length, end):
                    n = number * words
                    lanes = min(machine.lanes, first % QUAD + kernel.kd - n * QUAD)
                    first_lane = first % QUAD if n == 0 else 0
                    mask = bundle.mask if bundle.mask else (1 << lanes) - (1 << first_lane)
                    is_last = ends_run and number == end - 1
                    beat = Beat(
                        address + n, mask, first_quad + n, kernel.format, kernel.update, is_last
                    )
                    offered = run_beat(machine, core, bundle.id_p, offered, beat) + 1
    own.walker_free = offered - 1
    machine.tallies[core, bundle.id_p].synapses += position * synapses * bundle.group_events


@jitable
def _read_list(machine: Machine, core: int, taken: int, bundle: Bundle, y: _Span, x: _Span) -> None:
    own, memory, kernel = machine.cores[core], machine.memories[core], bundle.kernel
    start, words, fetched = kernel.weights, kernel.kd, taken
    if kernel.sl:
        parity = y.position % 2 * 2 + x.position % 2
        part = unpack(Part, memory[start] >> 16 * parity)
        start, words = start + 1 + part.start, part.words

    own.list_before = own.lists_free
    offered = max(own.lists_free, own.walker_free)
    for address in range(start, start + words):
        earliest = max(fetched + 1, own.picked[(own.list_words - LIST_WORDS_AHEAD) % HISTORY] + 1)
        fetched = read_word(machine, core, earliest, address)
        offered = max(offered + 1, fetched + _LIST_LATENCY)
        word = memory[address % MEMORY_WORDS]
        first, second = unpack(Entry, word), unpack(Entry, word >> 32)
        a, b = _landing(machine, core, bundle, first), _landing(machine, core, bundle, second)
        machine.tallies[core, bundle.id_p].synapses += (a >= 0) + (b >= 0)
        are_paired = a == b and first.c < second.c and kernel.format != WeightFormat.FP16
        if a >= 0:
            mask = 1 << first.c % QUAD | are_paired << second.c % QUAD
            beat = Beat(a, mask, NO_WEIGHTS, kernel.format, kernel.update, False)
            offered = run_beat(machine, core, bundle.id_p, offered, beat)
        if b >= 0 and not are_paired:
            beat = Beat(b, 1 << second.c % QUAD, NO_WEIGHTS, kernel.format, kernel.update, False)
            offered = run_beat(machine, core, bundle.id_p, offered + (a >= 0), beat)
        own.picked[own.list_words % HISTORY] = offered - 2
        own.list_words += 1
    machine.tallies[core, bundle.id_p].list_words += words
    machine.tallies[core, bundle.id_p].reads += words
    own.fetcher_free = fetched + 1
    own.lists_free = offered


@jitable
def _landing(machine: Machine, core: int, bundle: Bundle, entry: Entry) -> int:
    """The state word that an entry updates, or -1."""
    memory, kernel = machine.memories[core], bundle.kernel
    population = read(Population, memory, 2 * bundle.id_p)
    x, y = bundle.x_min + entry.dx, bundle.y_min + entry.dy
    is_inside = 0 <= x >> kernel.sl < population.w and 0 <= y >> kernel.sl < population.h
    if not is_inside or (x | y) & kernel.sl or not entry.weight or entry.c >= population.d:
        return -1
    pitch = read(Directory, memory, 2 * bundle.id_p + 1).pitch
    pixel = population.start + (y >> kernel.sl) * pitch + (x >> kernel.sl) * quads(population.d)
    return pixel + entry.c // QUAD
