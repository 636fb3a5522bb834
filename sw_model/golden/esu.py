"""Golden model of the event-to-synapse unit: the paper's Algorithm 4.

docs/algorithms.md sets it beside the paper's lines and the RTL's, and says where we depart.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from sw_model.formats.numbers import WEIGHTS_PER_WORD, Floats, Words
from sw_model.formats.words import (
    ABREAST,
    MEMORY_WORDS,
    QUAD,
    Directory,
    Entry,
    EventBody,
    Fault,
    Kernel,
    Part,
    Population,
    Update,
    quads,
    quads_spanned,
)
from sw_model.golden.weights import read_weights, weight_of
from sw_model.golden.words import read, unpack
from sw_model.jit import jitable

Sink = TypeVar("Sink")

MAX_DEPTH = Kernel.fields()["kd"].highest
# A position's states and weights may start in the last word, so the memory must go on past it.
MARGIN_WORDS = quads(MAX_DEPTH) + 1
_ENTRY_BITS = Entry.width()
_PART_BITS = Part.width()


class Synapse(NamedTuple):
    """One neuron to update: the arguments of the paper's `update_neuron`."""

    x: int
    y: int
    c: int
    state: int  # the place of the neuron's state, counted in states from address 0
    weight: float
    v: int
    kernel: Kernel
    # The RTL's ESU does not read weights, but tells the lanes where they are.
    place: int  # of the weight, counted from address 0; or of its entry in a sparse list
    code: int  # what that entry holds


class Descriptors(NamedTuple):
    population: Population
    directory: Directory
    kernel: Kernel


class DroppedEvent(Exception):
    """The hardware drops this event and reports `fault`."""

    def __init__(self, fault: Fault) -> None:
        super().__init__(fault.name)
        self.fault = fault


@jitable
def esu(
    event: EventBody,
    memory: Words,
    weights: Floats,
    update_neuron: Callable[[Sink, Synapse], bool],
    sink: Sink,
) -> tuple[int, bool]:
    """Calls `update_neuron(sink, synapse)` for each neuron that the event reaches.

    Returns how many those were, and whether any of the calls reported an overflow. `weights` is
    room for those of one kernel position.
    """
    descriptors = read_descriptors(event, memory)
    population, _, kernel = descriptors
    synapses, overflow = 0, False
    if kernel.update == Update.NONE:
        return synapses, overflow
    if kernel.sparse:
        return _sparse(event, memory, descriptors, update_neuron, sink)

    # The paper has X outermost. Rows come first here, as the states lie in memory row by row.
    for dy in range(kernel.kh):  # the H loop
        y = event.y_min + dy * kernel.dilation_y
        if _is_skipped(y, population.h, kernel.sl):
            continue
        for dx in range(kernel.kw):  # the W loop
            x = event.x_min + dx * kernel.dilation_x
            if _is_skipped(x, population.w, kernel.sl):
                continue
            # Downsampling. The paper overwrites x here, and so shifts it again for each row.
            column, row = x >> kernel.sl, y >> kernel.sl
            states = _first_state(descriptors, column, row)
            place = _first_weight(kernel, dx, dy)
            read_weights(memory, kernel, place, weights)
            for n in range(kernel.kd):  # the C loop
                c = kernel.first + n
                synapse = Synapse(
                    column, row, c, states + c, weights[n], event.v, kernel, place + n, 0
                )
                overflow |= update_neuron(sink, synapse)
            synapses += kernel.kd
    return synapses, overflow


@jitable
def _is_skipped(position: int, size: int, sl: int) -> bool:
    """The paper's `continue if`: outside the population, or removed by the stride."""
    return not 0 <= position < size << sl or position % (1 << sl) != 0


@jitable
def read_descriptors(event: EventBody, memory: Words) -> Descriptors:
    population = read(Population, memory, 2 * event.id_p)
    if population.w == 0 or population.h == 0:
        raise DroppedEvent(Fault.NO_POPULATION)
    directory = read(Directory, memory, 2 * event.id_p + 1)
    if event.c_src >= directory.kernel_count:
        raise DroppedEvent(Fault.BAD_CHANNEL)
    kernel = read(Kernel, memory, directory.kernels + event.c_src)
    too_deep = not kernel.sparse and kernel.first + kernel.kd > population.d
    if kernel.is_impossible or too_deep:
        raise DroppedEvent(Fault.BAD_DESCRIPTOR)
    return Descriptors(population, directory, kernel)


@jitable
def _first_state(descriptors: Descriptors, column: int, row: int) -> int:
    """The place of a pixel's channel 0. The other channels follow it."""
    population, directory, _ = descriptors
    address = population.start + row * directory.pitch + column * quads(population.d)
    return address % MEMORY_WORDS * QUAD


@jitable
def _first_weight(kernel: Kernel, dx: int, dy: int) -> int:
    """The place of a kernel position's first weight, which lies in the lane of its state.

    Kernels are stored flipped in X and Y, so `dx` and `dy` index them directly.
    """
    per_position = ABREAST if kernel.abreast else quads_spanned(kernel.first, kernel.kd) * QUAD
    lane = kernel.first % (ABREAST if kernel.abreast else QUAD)
    start = kernel.weights * WEIGHTS_PER_WORD[kernel.format] + lane
    return start + (dy * kernel.kw + dx) * per_position


@jitable
def _sparse(
    event: EventBody,
    memory: Words,
    descriptors: Descriptors,
    update_neuron: Callable[[Sink, Synapse], bool],
    sink: Sink,
) -> tuple[int, bool]:
    """Not in the paper: a list of (dx, dy, c, weight) takes the place of the three loops."""
    population, _, kernel = descriptors
    start, words = kernel.weights, kernel.kd
    if kernel.sl:
        # Only entries of the corner's own parity can land, and the list keeps those together.
        parity = event.y_min % 2 * 2 + event.x_min % 2
        part = unpack(Part, memory[start] >> _PART_BITS * parity)
        start, words = start + 1 + part.start, part.words

    synapses, overflow = 0, False
    for n in range(2 * words):
        entry = unpack(Entry, memory[(start + n // 2) % MEMORY_WORDS] >> n % 2 * _ENTRY_BITS)
        x, y, c = event.x_min + entry.dx, event.y_min + entry.dy, entry.c
        if not entry.weight or entry.dx >= kernel.kw or entry.dy >= kernel.kh or c >= population.d:
            continue
        if _is_skipped(x, population.w, kernel.sl) or _is_skipped(y, population.h, kernel.sl):
            continue
        column, row = x >> kernel.sl, y >> kernel.sl
        state = _first_state(descriptors, column, row) + c
        weight = weight_of(entry.weight, kernel)
        synapse = Synapse(column, row, c, state, weight, event.v, kernel, n, entry.weight)
        overflow |= update_neuron(sink, synapse)
        synapses += 1
    return synapses, overflow


def synapses_of(event: EventBody, memory: Words) -> list[Synapse]:
    def collect(synapses: list[Synapse], synapse: Synapse) -> bool:
        synapses.append(synapse)
        return False

    synapses: list[Synapse] = []
    wrapping = np.concatenate([memory, memory[:MARGIN_WORDS]])
    esu(event, wrapping, np.zeros(MAX_DEPTH), collect, synapses)
    return synapses
