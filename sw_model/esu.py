"""Golden model of the event-to-synapse unit: the paper's Algorithm 4, corrected."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sw_model.numbers import WEIGHT_BITS, quads_per_word
from sw_model.words import (
    MEMORY_WORDS,
    QUAD,
    Directory,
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
    weight_quad: int  # counted from address 0, in quads of the kernel's format
    kernel: Kernel
    v: int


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
    if kernel.first + kernel.kd > population.d or kernel.format not in WEIGHT_BITS:
        raise DroppedEvent(Fault.BAD_DESCRIPTOR)
    return kernel


def esu(event: EventBody, memory: NDArray[np.uint64]) -> Iterator[Synapse]:
    """The synapses of one event, in HWC order."""
    population, directory = read_population(memory, event.id_p)
    kernel = read_kernel(memory, population, directory, event.c_src)
    if kernel.update == Update.NONE:
        return
    sl = kernel.sl
    per_word = quads_per_word(kernel.format)
    per_position = quads_spanned(kernel.first, kernel.kd)
    for dy in range(kernel.kh):
        y = event.y_min + dy
        if not 0 <= y < population.h << sl or y % (1 << sl):
            continue
        for dx in range(kernel.kw):
            x = event.x_min + dx
            if not 0 <= x < population.w << sl or x % (1 << sl):
                continue
            pixel = population.start + (y >> sl) * directory.pitch + (x >> sl) * quads(population.d)
            position = kernel.weights * per_word + (dy * kernel.kw + dx) * per_position
            for c in range(kernel.first, kernel.first + kernel.kd):
                address = (pixel + c // QUAD) % MEMORY_WORDS
                quad = (position + c // QUAD - kernel.first // QUAD) % (MEMORY_WORDS * per_word)
                yield Synapse(x >> sl, y >> sl, c, address, quad, kernel, event.v)
