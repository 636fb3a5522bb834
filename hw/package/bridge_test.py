"""The shipped board bench's test of the bridges: events cross each one, both ways."""

from collections.abc import Iterator

import numpy as np

from hw.package.vectors import Act, Vectors
from hw.rtl.noc.mesh import places_along
from hw.rtl.noc.router import STEPS
from sw_model.formats.commands import FireCommand, LoadCommand, Op
from sw_model.formats.config import MAX_RTL_MESH, Config, MeshSize
from sw_model.formats.numbers import to_bits
from sw_model.formats.registers import Geometry, Peek
from sw_model.formats.words import (
    QUAD,
    Axon,
    Channel,
    Directory,
    Kernel,
    Population,
    WeightFormat,
)

_SOURCE, _SINK = 0, 1  # populations of one pixel and four channels
_VALUES = 0xCCCC_AAAA_3333_5555  # Any two of their 16 bits differ in one of them.


def bench_chips(config: Config) -> MeshSize:
    """Two each way, as far as the host can reach the second."""
    return 1 + (config.mesh[0] < MAX_RTL_MESH), 1 + (config.mesh[1] < MAX_RTL_MESH)


def _core_words(step: tuple[int, int]) -> list[int]:
    """The source sends its values one core further, to a sink, whose states are the last word."""
    axons = 2 * (_SINK + 1)
    kernels = axons + 1 + QUAD
    weights = kernels + QUAD
    one, lowest, highest = to_bits(np.array([1, -65504, 65504])).tolist()
    descriptors = [
        Population(w=1, h=1, d=QUAD, start=weights + 1, axon_count=1),
        Directory(pitch=1, block=axons),
        Population(w=1, h=1, d=QUAD, start=weights + 2),
        Directory(kernels, kernel_count=QUAD, pitch=1),
        Axon(ad_x=step[0], ad_y=step[1], id_p=_SINK),
        *[Channel(scale=one, low=lowest, high=highest)] * QUAD,
        *(Kernel(first=lane, weights=weights, format=WeightFormat.FP16) for lane in range(QUAD)),
    ]
    ones = sum(one << 16 * lane for lane in range(QUAD))
    return [*(word.pack() for word in descriptors), ones, _VALUES, 0]


def _senders(config: Config, side: str) -> Iterator[tuple[tuple[int, int], tuple[int, int]]]:
    """The cores at both ends of each of the first chip's links on one side, and their ways."""
    step_x, step_y = STEPS[side]
    for x, y in places_along(config, side):
        yield (x, y), (step_x, step_y)
        yield (x + step_x, y + step_y), (-step_x, -step_y)


def board_vectors(config: Config) -> Vectors:
    vectors, chips, synapses = Vectors(), bench_chips(config), 0
    for side in (side for side, count in zip(("east", "south"), chips, strict=True) if count > 1):
        programs = {place: _core_words(step) for place, step in _senders(config, side)}
        for (x, y), words in programs.items():
            vectors.send([LoadCommand(Op.LOAD, x, y, 0, len(words)).pack(), *words])
        vectors.send([Op.SYNC, *(FireCommand(Op.FIRE, *at, _SOURCE).pack() for at in programs)])
        vectors.end_frame()
        for (x, y), words in programs.items():
            vectors.expect(Peek(x=x, y=y), {len(words) - 1: [_VALUES]})
        synapses += QUAD * len(programs)
    columns, rows = (min(n * own, MAX_RTL_MESH) for n, own in zip(chips, config.mesh, strict=True))
    geometry = Geometry(columns, rows, config.lanes, config.core_kb)
    vectors.register(Act.AWAIT_READ, "geometry", geometry.pack())
    vectors.register(Act.AWAIT_READ, "synapses_low", synapses)
    return vectors
