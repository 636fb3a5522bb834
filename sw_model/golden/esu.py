"""Golden model of the event-to-synapse unit: the paper's Algorithm 4, corrected."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sw_model.formats.lists import list_entries
from sw_model.formats.numbers import quads_per_word
from sw_model.formats.words import (
    MEMORY_WORDS,
    QUAD,
    Directory,
    Entry,
    EventBody,
    Fault,
    Kernel,
    Population,
    Update,
    quads,
    quads_spanned,
)


class Synapse(NamedTuple):
    """One neuron to update. Its state and its weight are both number c % 4 of their quad."""

    x: int
    y: int
    c: int
    address: int  # of the word that holds the state
    place: int  # of its weight, in quads from address 0; or of its entry, in the kernel's list
    kernel: Kernel
    v: int
    code: int = 0  # an entry's weight


class DroppedEvent(Exception):
    """The ESU drops this event and reports `fault`."""

    def __init__(self, fault: Fault) -> None:
        super().__init__(fault.name)
        self.fault = fault


def read_population(memory: NDArray[np.uint64], id_p: int) -> tuple[Population, Directory]:
    population = Population.unpack(memory[2 * id_p])
    if population.w == 0 or population.h == 0:
        raise DroppedEvent(Fault.NO_POPULATION)
    return population, Directory.unpack(memory[2 * id_p + 1])


def read_kernel(
    memory: NDArray[np.uint64], population: Population, directory: Directory, c_src: int
) -> Kernel:
    if c_src >= directory.kernel_count:
        raise DroppedEvent(Fault.BAD_CHANNEL)
    kernel = Kernel.unpack(memory[(directory.kernels + c_src) % MEMORY_WORDS])
    if kernel.is_impossible or (not kernel.sparse and kernel.first + kernel.kd > population.d):
        raise DroppedEvent(Fault.BAD_DESCRIPTOR)
    return kernel


def esu(event: EventBody, memory: NDArray[np.uint64]) -> Iterator[Synapse]:
    """The synapses of one event: in HWC order, or in that of a sparse kernel's list."""
    population, directory = read_population(memory, event.id_p)
    kernel = read_kernel(memory, population, directory, event.c_src)
    if kernel.update == Update.NONE:
        return
    sl = kernel.sl

    def neuron(dx: int, dy: int, c: int) -> tuple[int, int, int, int] | None:
        x, y = event.x_min + dx * kernel.dilation_x, event.y_min + dy * kernel.dilation_y
        if not (0 <= x < population.w << sl and 0 <= y < population.h << sl) or (x | y) % (1 << sl):
            return None
        pixel = population.start + (y >> sl) * directory.pitch + (x >> sl) * quads(population.d)
        return x >> sl, y >> sl, c, (pixel + c // QUAD) % MEMORY_WORDS

    if kernel.sparse:
        entries = list_entries(memory, kernel, event.y_min % 2 * 2 + event.x_min % 2)
        for n, entry in enumerate(map(Entry.unpack, entries)):
            exists = entry.dx < kernel.kw and entry.dy < kernel.kh and entry.c < population.d
            if entry.weight and exists and (found := neuron(entry.dx, entry.dy, entry.c)):
                yield Synapse(*found, n, kernel, event.v, entry.weight)
        return
    per_word = quads_per_word(kernel.format)
    per_position = quads_spanned(kernel.first, kernel.kd)
    for dy in range(kernel.kh):
        for dx in range(kernel.kw):
            position = kernel.weights * per_word + (dy * kernel.kw + dx) * per_position
            for c in range(kernel.first, kernel.first + kernel.kd):
                if not (found := neuron(dx, dy, c)):
                    break
                quad = (position + c // QUAD - kernel.first // QUAD) % (MEMORY_WORDS * per_word)
                yield Synapse(*found, quad, kernel, event.v)
