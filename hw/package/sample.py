"""The small network that the shipped benches run. It needs no file."""

import random
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sw_model.compiler import compile_graph
from sw_model.compiler.backend.fragments import DoesNotFit
from sw_model.compiler.frontend.elementwise import elementwise
from sw_model.compiler.frontend.finish import finish
from sw_model.compiler.frontend.spatial import convolve
from sw_model.compiler.frontend.views import Neurons
from sw_model.compiler.ir.axes import SlidingWindow
from sw_model.compiler.ir.graph import Graph
from sw_model.formats.config import Config
from sw_model.formats.numbers import Floats, to_bits
from sw_model.formats.words import Activation, Feature
from sw_model.image import Image, Tensor


def _numbers(*shape: int) -> Floats:
    """Python's generator, unlike NumPy's, is promised to stay the same."""
    generator = random.Random(sum(shape))
    return np.array([generator.random() - 0.4 for _ in range(np.prod(shape))]).reshape(shape)


def _graph(sources: int, depth: int, side: int, features: Feature) -> Graph:
    """It uses every feature. Its result is one quad deep, so one core sends it, in order."""
    neurons = Neurons([Tensor("x", (1, sources, side, side))])
    same, halving = (
        SlidingWindow(side, side, 3, pad=1),
        SlidingWindow(side, side // 2, 3, stride=2, pad=1),
    )
    first = _numbers(sources, depth, 3, 3)
    first[0] *= first[0] > 0.5  # a pruned kernel
    view, curve = (
        neurons.input_views[0].moved(lambda a: a[0]),
        Activation.TANH if Feature.TABLE in features else None,
    )
    view = convolve(neurons, "first", view, first, 1, same, same)
    view = elementwise(neurons, "relu", [view], curve=curve, low=0.0)
    # A depthwise layer writes one lane at a time, which tests the SRAM's write masks.
    dilated = SlidingWindow(side, side, 2, dilation=2, pad=1)
    view = convolve(neurons, "lanes", view, _numbers(depth, 1, 2, 2), depth, dilated, dilated)
    view = convolve(neurons, "second", view, _numbers(depth, 3, 3, 3), 1, halving, halving)
    return finish(neurons, {"y": view.moved(lambda a: a[None])})


def sample_network(config: Config) -> tuple[Image, NDArray[np.uint16]]:
    """The largest of a few that fits, and one frame."""
    target: dict[str, Any] = dict(core_kb=config.core_kb, goal="latency", features=config.features)
    target["mesh"] = (min(config.mesh[0], 2), min(config.mesh[1], 2))
    target["layer_weights"] = {"second": "int4"} if Feature.INT4 in config.features else {}
    for sizes in ((2, 18, 4), (2, 6, 4), (1, 4, 2), (1, 2, 2)):
        with suppress(DoesNotFit):
            image = compile_graph(_graph(*sizes, config.features), **target)
            if sum(core.names.count("second") for core in image.cores) == 1:
                return image, to_bits(_numbers(sizes[0] * sizes[2] ** 2))
    raise AssertionError("the smallest network fits every core")
