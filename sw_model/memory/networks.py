"""The paper's five networks in their standard forms, as ONNX models with seeded random weights."""

from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import onnx
from onnx import helper, numpy_helper


class _Map(NamedTuple):
    name: str
    depth: int


class Builder:
    def __init__(self, height: int, width: int) -> None:
        self.input, self._shape = _Map("input", 3), [1, 3, height, width]
        self._nodes: list[onnx.NodeProto] = []
        self._constants: list[onnx.TensorProto] = []
        self._counts: Counter[str] = Counter()
        self._random = np.random.default_rng(0)

    def node(self, op: str, *inputs: _Map, depth: int = 0, **attributes: Any) -> _Map:
        self._counts[op] += 1
        name = f"{op.lower()}{self._counts[op]}"
        self._nodes.append(helper.make_node(op, [x.name for x in inputs], [name], **attributes))
        return _Map(name, depth or inputs[0].depth)

    def _parameters(self, shape: tuple[int, ...], gain: float) -> list[_Map]:
        """Weights that keep the activations' size from layer to layer, and a bias."""
        found = []
        for own, spread in ((shape, gain * np.sqrt(2 / np.prod(shape[1:]))), (shape[:1], 0.05)):
            values = self._random.standard_normal(own, np.float32) * np.float32(spread)
            found.append(_Map(f"parameter{len(self._constants)}", 0))
            self._constants.append(numpy_helper.from_array(values, found[-1].name))
        return found

    def conv(
        self, x: _Map, depth: int, k: int, stride: int = 1, *, gain: float = 1, **options: Any
    ) -> _Map:
        parameters = self._parameters((depth, x.depth // options.get("group", 1), k, k), gain)
        options = {"pads": [k // 2] * 4, "strides": [stride] * 2} | options
        return self.node("Conv", x, *parameters, depth=depth, **options)

    def relu(self, x: _Map) -> _Map:
        return self.node("Relu", x)

    def dense(self, x: _Map, size: int) -> _Map:
        return self.node("Gemm", x, *self._parameters((size, x.depth), 1), depth=size, transB=1)

    def classify(self, x: _Map) -> onnx.ModelProto:
        return self.model(self.dense(self.node("Flatten", self.node("GlobalAveragePool", x)), 1000))

    def model(self, output: _Map) -> onnx.ModelProto:
        ends = [(self.input.name, self._shape), (output.name, [1, output.depth])]
        first, last = (helper.make_tensor_value_info(n, onnx.TensorProto.FLOAT, s) for n, s in ends)
        graph = helper.make_graph(self._nodes, "network", [first], [last], self._constants)
        return helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=9)


def pilotnet() -> onnx.ModelProto:
    """Bojarski et al., 2016. As in the paper, the last single neuron is left out."""
    net = Builder(66, 200)
    x = net.input
    for depth, k, stride in ((24, 5, 2), (36, 5, 2), (48, 5, 2), (64, 3, 1), (64, 3, 1)):
        x = net.relu(net.conv(x, depth, k, stride, pads=[0] * 4))
    x = net.node("Flatten", x, depth=64 * 18)
    for size in (100, 50):
        x = net.relu(net.dense(x, size))
    return net.model(net.dense(x, 10))


def mobilenet() -> onnx.ModelProto:
    """Version 1: Howard et al., 2017."""
    net = Builder(224, 224)
    x = net.relu(net.conv(net.input, 32, 3, 2))
    for depth in (64, 128, 128, 256, 256, *[512] * 6, 1024, 1024):
        stride = 2 if depth > max(x.depth, 64) else 1
        x = net.relu(net.conv(x, x.depth, 3, stride, group=x.depth))
        x = net.relu(net.conv(x, depth, 1))
    return net.classify(x)


def _resnet(stages: tuple[int, ...]) -> onnx.ModelProto:
    """Version 1, with the stride in a block's first convolution: He et al., 2016."""
    net = Builder(224, 224)
    x = net.relu(net.conv(net.input, 64, 7, 2))
    x = net.node("MaxPool", x, kernel_shape=[3, 3], strides=[2, 2], pads=[1] * 4)
    for stage, blocks in enumerate(stages):
        narrow = 64 << stage
        for block in range(blocks):
            stride = 2 if stage and not block else 1
            inner = net.relu(net.conv(net.relu(net.conv(x, narrow, 1, stride)), narrow, 3))
            branch = net.conv(inner, 4 * narrow, 1, gain=0.3)
            shortcut = x if block else net.conv(x, 4 * narrow, 1, stride)
            x = net.relu(net.node("Add", branch, shortcut))
    return net.classify(x)


def darknet53() -> onnx.ModelProto:
    """Redmon and Farhadi, 2018."""
    net = Builder(256, 256)

    def conv(x: _Map, depth: int, k: int, stride: int = 1, gain: float = 1) -> _Map:
        return net.node("LeakyRelu", net.conv(x, depth, k, stride, gain=gain), alpha=0.1)

    x = conv(net.input, 32, 3)
    for blocks in (1, 2, 8, 8, 4):
        x = conv(x, 2 * x.depth, 3, 2)
        for _ in range(blocks):
            x = net.node("Add", x, conv(conv(x, x.depth // 2, 1), x.depth, 3, gain=0.3))
    return net.classify(x)


NETWORKS: dict[str, Callable[[], onnx.ModelProto]] = {
    "pilotnet": pilotnet,
    "mobilenet": mobilenet,
    "resnet50": lambda: _resnet((3, 4, 6, 3)),
    "darknet53": darknet53,
    "resnet101": lambda: _resnet((3, 4, 23, 3)),
}
