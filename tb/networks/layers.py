"""Models of a single layer, for throughput and memory figures."""

import numpy as np
from onnx import helper

from tb.networks.random_graphs import make_model


def convolution(sources, depth, k, side=16, *, density=1.0, stride=1, dilation=1):
    """The model, and an input with no zero."""
    rng = np.random.default_rng(0)
    weights = rng.normal(size=(depth, sources, k, k)) / np.sqrt(sources * k * k)
    weights *= rng.random(weights.shape) < density
    window = dict(pads=[k // 2 * dilation] * 4, strides=[stride] * 2, dilations=[dilation] * 2)
    node = helper.make_node("Conv", ["x", "w"], ["y"], **window)
    shape = [1, sources, side, side]
    model = make_model([node], {"x": shape}, ["y"], {"w": weights.astype(np.float32)})
    return model, rng.uniform(0.1, 1, shape).astype(np.float32)


def two_convolutions(depth=16, side=16):
    """Both are 3x3, with a ReLU between them. Returns the model and an input."""
    rng = np.random.default_rng(0)
    weights = {
        name: np.float32(rng.normal(size=(depth, sources, 3, 3)) / np.sqrt(9 * sources))
        for name, sources in (("a", 1), ("b", depth))
    }
    nodes = [
        helper.make_node("Conv", ["x", "a"], ["sum"], pads=[1] * 4),
        helper.make_node("Relu", ["sum"], ["hidden"]),
        helper.make_node("Conv", ["hidden", "b"], ["y"], pads=[1] * 4),
    ]
    shape = [1, 1, side, side]
    return make_model(nodes, {"x": shape}, ["y"], weights), np.float32(rng.normal(size=shape))


def randomly_wired(size, density):
    rng = np.random.default_rng(0)
    weights = rng.normal(size=(size, size)) * (rng.random((size, size)) < density)
    node = helper.make_node("MatMul", ["x", "w"], ["y"])
    model = make_model([node], {"x": [1, size]}, ["y"], {"w": weights.astype(np.float32)})
    return model, rng.normal(size=(2, size)).astype(np.float32)
