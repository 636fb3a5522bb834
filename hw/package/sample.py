"""The small network that the shipped benches run. It needs no file."""

import random
from contextlib import suppress
from math import inf, prod

import numpy as np

from sw_model.compiler.backend.goals import LatencyGoal
from sw_model.compiler.backend.target import Target
from sw_model.compiler.driver import compile_graph
from sw_model.compiler.frontend.elementwise import Nonlinearity, elementwise
from sw_model.compiler.frontend.finish import finish
from sw_model.compiler.frontend.spatial import convolve
from sw_model.compiler.frontend.views import Neurons
from sw_model.compiler.ir.axes import SlidingWindow
from sw_model.compiler.ir.graph import Graph
from sw_model.compiler.options import CompileOptions
from sw_model.errors import DoesNotFit
from sw_model.formats.config import Config
from sw_model.formats.numbers import Floats, Halves, to_bits
from sw_model.formats.words import Activation, Feature, WeightFormat
from sw_model.image import Image, Tensor

# Each size is the input's channels, the hidden layers' channels and the side of their maps.
_SIZES = ((2, 18, 4), (2, 6, 4), (1, 4, 2), (1, 2, 2))
RESULT = "second"


def sample_network(config: Config) -> tuple[Image, Halves]:
    """Compile the largest of a few networks that fits. Return it with one frame of input."""
    columns, rows = config.mesh
    options = CompileOptions(
        target=Target((min(columns, 2), min(rows, 2)), config.core_kb, config.features),
        goal=LatencyGoal(worth_timing=inf),
        layer_weights={RESULT: WeightFormat.INT4} if Feature.INT4 in config.features else {},
    )
    for sources, depth, side in _SIZES:
        with suppress(DoesNotFit):
            image = compile_graph(_graph(sources, depth, side, config.features), options)
            # The benches expect the results in order, so they must come from one population.
            if sum(core.names.count(RESULT) for core in image.cores) == 1:
                return image, to_bits(_numbers(sources * side * side))
    raise AssertionError("the smallest network fits every core")


def _graph(sources: int, depth: int, side: int, features: Feature) -> Graph:
    """Build a network that uses every one of the features. Its result is one quad deep."""
    neurons = Neurons([Tensor("x", (1, sources, side, side))])
    view = neurons.input_views[0][0]

    weights = _numbers(sources, depth, 3, 3)
    weights[0] *= weights[0] > 0.5  # This prunes one kernel.
    same = SlidingWindow(side, side, 3, pad=1)
    view = convolve(neurons, "first", view, weights, 1, same, same)
    curve = Activation.TANH if Feature.TABLE in features else None
    view = elementwise(neurons, "relu", [view], then=Nonlinearity(low=0.0, curve=curve))

    # A depthwise layer writes one lane at a time, which tests the SRAM's write masks.
    dilated = SlidingWindow(side, side, 2, dilation=2, pad=1)
    view = convolve(neurons, "lanes", view, _numbers(depth, 1, 2, 2), depth, dilated, dilated)

    halving = SlidingWindow(side, side // 2, 3, stride=2, pad=1)
    view = convolve(neurons, RESULT, view, _numbers(depth, 3, 3, 3), 1, halving, halving)
    return finish(neurons, {"y": view[None]})


def _numbers(*shape: int) -> Floats:
    """Draw from Python's generator, which unlike NumPy's is promised to stay the same."""
    generator = random.Random(sum(shape))
    return np.array([generator.random() - 0.4 for _ in range(prod(shape))]).reshape(shape)
