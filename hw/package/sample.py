"""The small network that the shipped benches run. It needs no file."""

import random
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from sw_model.compiler import compile_graph
from sw_model.compiler.axes import Window
from sw_model.compiler.cut import DoesNotFit
from sw_model.compiler.elementwise import elementwise
from sw_model.compiler.finish import finish
from sw_model.compiler.graph import Graph
from sw_model.compiler.spatial import convolve
from sw_model.compiler.views import Neurons
from sw_model.config import Mesh
from sw_model.image import Image, Tensor
from sw_model.numbers import Floats, to_bits


def _numbers(*shape: int) -> Floats:
    """Python's generator, unlike NumPy's, is promised to stay the same."""
    generator = random.Random(sum(shape))
    return np.array([generator.random() - 0.4 for _ in range(np.prod(shape))]).reshape(shape)


def _graph(sources: int, depth: int, side: int) -> Graph:
    """The result is one quad deep, so one core sends it, in a known order."""
    neurons = Neurons([Tensor("x", (sources, side, side))])
    same, halving = Window(side, side, 3, pad=1), Window(side, side // 2, 3, stride=2, pad=1)
    view = neurons.input_views[0]
    view = convolve(neurons, "first", view, _numbers(sources, depth, 3, 3), 1, same, same)
    view = elementwise(neurons, "relu", [view], low=0.0)
    # A depthwise layer writes one lane at a time, which tests the SRAM's write masks.
    single = Window(side, side, 1)
    view = convolve(neurons, "lanes", view, _numbers(depth, 1, 1, 1), depth, single, single)
    view = convolve(neurons, "second", view, _numbers(depth, 3, 3, 3), 1, halving, halving)
    return finish(neurons, {"y": view})


def sample_network(mesh: Mesh, core_kb: int) -> tuple[Image, NDArray[np.uint16]]:
    """The largest of a few that fits, and one frame."""
    mesh = (min(mesh[0], 2), min(mesh[1], 2))
    for sizes in ((2, 18, 4), (2, 6, 4), (1, 4, 2), (1, 2, 2)):
        with suppress(DoesNotFit):
            image = compile_graph(_graph(*sizes), mesh=mesh, core_kb=core_kb, goal="latency")
            if sum(core.names.count("second") for core in image.cores) == 1:
                return image, to_bits(_numbers(sizes[0] * sizes[2] ** 2))
    raise AssertionError("the smallest network fits every core")
