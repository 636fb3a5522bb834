"""A floorplan's cycles and its lack of memory, worked out in a few microseconds.

It follows the scheduler layer by layer. A layer begins to fire when its first row is ready, when
earlier layers are done with its readers' cores, and when those have room for the readers' states.
"""

from typing import NamedTuple

import numpy as np

from sw_model.compiler.backend.floorplans.floor import ABSENT, Floor, cell_count
from sw_model.compiler.backend.floorplans.tables import CORES_A_CELL
from sw_model.formats.numbers import Floats, Ints
from sw_model.formats.words import HOST_ID
from sw_model.jit import jitable

_CROWDING = 0.05  # the cycles that a packet adds to its link, for each cell of the link's span
_MOST_PARTS = HOST_ID - 2  # on a core. The cutter may have to divide some
# A lack of this share of a core counts double. So a large one spreads, and finds cores with room.
_LARGE_LACK = 1 / 16


class Outlook(NamedTuple):
    cycles: float
    serial_cycles: float  # if no two layers worked at once
    lacking_words: float  # over one core of each cell
    excess: int  # see Floor


class Slate(NamedTuple):
    """The chip's figures, and room for the forecast's own."""

    core_words: float
    step_length: float

    # For each cell.
    room: Floats  # words, beside those that are loaded and the states that are in use
    lack: Floats  # the most by which `room` has fallen below zero
    parts: Ints
    oldest: Ints  # Layers before this one have given their states up.
    free_from: Floats  # when its lanes have done their work so far

    # For each layer.
    ready: Floats  # when its first row can fire
    complete: Floats  # when its last event arrives
    late_rows: Floats  # the share of its rows that wait for that event
    ended: Floats


def blank_slate(floor: Floor, core_words: float, step_length: float) -> Slate:
    layers, cells = floor.strip_at.shape
    return Slate(
        float(core_words),
        float(step_length),
        room=np.zeros(cells),
        lack=np.zeros(cells),
        parts=np.zeros(cells, np.int64),
        oldest=np.zeros(cells, np.int64),
        free_from=np.zeros(cells),
        ready=np.zeros(layers),
        complete=np.zeros(layers),
        late_rows=np.zeros(layers),
        ended=np.zeros(layers),
    )


@jitable
def forecast(floor: Floor, slate: Slate) -> Outlook:
    _load(floor, slate)
    layers, sources = floor.layers, floor.links.source
    count, claims, stop = len(floor.sizes), 0, 0
    cycles = serial_cycles = 0.0
    for layer in range(count):
        begun = slate.ready[layer]
        while claims < count and layers.first[layers.by_first[claims]] <= layer:
            begun = max(begun, _claim_states(floor, slate, layers.by_first[claims], layer))
            claims += 1
        start = stop
        while stop < len(sources) and sources[stop] == layer:
            stop += 1
        serial_cycles += _fire(floor, slate, layer, begun, range(start, stop))
        cycles = max(cycles, slate.ended[layer])

    lacking, excess = 0.0, 0
    for cell in range(len(slate.room)):
        too_many = max(slate.parts[cell] - _MOST_PARTS, 0)
        lack = too_many * slate.core_words / HOST_ID + slate.lack[cell]
        lacking += lack * (1 + lack / (_LARGE_LACK * slate.core_words))
    for link in range(len(sources)):
        excess += floor.excess[link]
    return Outlook(cycles, serial_cycles, lacking, excess)


@jitable
def _load(floor: Floor, slate: Slate) -> None:
    for cell in range(len(slate.room)):
        slate.room[cell] = slate.core_words
        slate.lack[cell] = slate.free_from[cell] = 0.0
        slate.parts[cell] = slate.oldest[cell] = 0
    for layer in range(len(floor.sizes)):
        slate.ready[layer] = slate.complete[layer] = slate.late_rows[layer] = 0.0
        for n in range(cell_count(floor, layer)):
            slate.room[floor.held[layer, n]] -= floor.layers.loaded[layer, floor.sizes[layer]]
            slate.parts[floor.held[layer, n]] += 1


@jitable
def _claim_states(floor: Floor, slate: Slate, layer: int, firing: int) -> float:
    """Takes words from layers before the `firing` one. Returns when the last of those has ended."""
    states, waited = floor.layers.states, 0.0
    for n in range(cell_count(floor, layer)):
        cell = floor.held[layer, n]
        slate.room[cell] -= states[layer, floor.sizes[layer]]
        while slate.room[cell] < 0 and slate.oldest[cell] < firing:
            earlier = slate.oldest[cell]
            slate.oldest[cell] += 1
            if floor.strip_at[earlier, cell] != ABSENT and floor.layers.last[earlier] < firing:
                slate.room[cell] += states[earlier, floor.sizes[earlier]]
                waited = max(waited, slate.ended[earlier])
        slate.lack[cell] = max(slate.lack[cell], -slate.room[cell])
    return float(waited)


@jitable
def _fire(floor: Floor, slate: Slate, layer: int, begun: float, own_links: range) -> float:
    """Returns the cycles that the layer takes if it never waits for its sources."""
    links, size = floor.links, floor.sizes[layer]
    begun += floor.layers.host_cycles[layer, size]
    for link in own_links:
        for n in range(cell_count(floor, links.reader[link])):
            begun = max(begun, float(slate.free_from[floor.held[links.reader[link], n]]))

    cycles = 0.0
    for link in own_links:
        reader = links.reader[link]
        crowding = _CROWDING * floor.spans[link] * links.packets[link, size, floor.sizes[reader]]
        work = links.cycles[link, size, floor.sizes[reader]] + crowding
        for n in range(cell_count(floor, reader)):
            cell = floor.held[reader, n]
            slate.free_from[cell] = max(slate.free_from[cell], begun) + work
            cycles = max(cycles, slate.free_from[cell] - begun)

    # A neuron hears from one sender in each step, so a row takes a step for each core of a team.
    turns = slate.step_length * (1 + CORES_A_CELL * size)
    last_rows = max(cycles * slate.late_rows[layer], turns)
    slate.ended[layer] = ended = max(begun + cycles, slate.complete[layer] + last_rows)
    for link in own_links:
        reader, lead = links.reader[link], links.lead[link]
        slate.ready[reader] = max(slate.ready[reader], begun + lead * (ended - begun) + turns)
        if ended > slate.complete[reader]:
            slate.complete[reader], slate.late_rows[reader] = ended, lead
    return float(cycles)
