"""The paper's five networks in their standard forms, as ONNX models with seeded random weights."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import onnx
from onnx import helper, numpy_helper

_CLASSES = 1000


class _Map(NamedTuple):
    """A tensor of the model that is being built."""

    name: str
    depth: int


class Builder:
    """Builds a model on a colour image, one node at a time."""

    def __init__(self, height: int, width: int) -> None:
        self.input = _Map("input", 3)
        self._input_shape = [1, 3, height, width]
        self._nodes: list[onnx.NodeProto] = []
        self._constants: list[onnx.TensorProto] = []
        self._counts: Counter[str] = Counter()
        self._random = np.random.default_rng(0)

    def node(
        self, op: str, *inputs: _Map, depth: int | None = None, **attributes: float | Sequence[int]
    ) -> _Map:
        """Add a node. Its result has the depth of its first input, unless `depth` is given."""
        self._counts[op] += 1
        name = f"{op.lower()}{self._counts[op]}"
        proto = helper.make_node(op, [tensor.name for tensor in inputs], [name])
        for key in sorted(attributes):
            proto.attribute.append(helper.make_attribute(key, attributes[key]))
        self._nodes.append(proto)
        return _Map(name, depth or inputs[0].depth)

    def conv(
        self,
        x: _Map,
        depth: int,
        kernel: int,
        stride: int = 1,
        *,
        gain: float = 1,
        padded: bool = True,
        depthwise: bool = False,
    ) -> _Map:
        shape = (depth, 1 if depthwise else x.depth, kernel, kernel)
        pad = kernel // 2 if padded else 0
        groups = {"group": x.depth} if depthwise else {}
        inputs = [x, *self._weights_and_bias(shape, gain)]
        return self.node(
            "Conv", *inputs, depth=depth, pads=[pad] * 4, strides=[stride] * 2, **groups
        )

    def relu(self, x: _Map) -> _Map:
        return self.node("Relu", x)

    def dense(self, x: _Map, size: int) -> _Map:
        parameters = self._weights_and_bias((size, x.depth), gain=1)
        return self.node("Gemm", x, *parameters, depth=size, transB=1)

    def classify(self, x: _Map) -> onnx.ModelProto:
        """End the model with the usual ImageNet head."""
        means = self.node("Flatten", self.node("GlobalAveragePool", x))
        return self.model(self.dense(means, _CLASSES))

    def model(self, output: _Map) -> onnx.ModelProto:
        floats = onnx.TensorProto.FLOAT
        inputs = [helper.make_tensor_value_info(self.input.name, floats, self._input_shape)]
        outputs = [helper.make_tensor_value_info(output.name, floats, [1, output.depth])]
        graph = helper.make_graph(self._nodes, "network", inputs, outputs, self._constants)
        return helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=9)

    def _weights_and_bias(self, shape: tuple[int, ...], gain: float) -> list[_Map]:
        """With a gain of 1, the weights keep the activations' size from layer to layer."""
        weights = self._normal(shape, deviation=gain * np.sqrt(2 / np.prod(shape[1:])))
        bias = self._normal(shape[:1], deviation=0.05)
        return [weights, bias]

    def _normal(self, shape: tuple[int, ...], deviation: float) -> _Map:
        values = self._random.standard_normal(shape, np.float32) * np.float32(deviation)
        name = f"parameter{len(self._constants)}"
        self._constants.append(numpy_helper.from_array(values, name))
        return _Map(name, shape[0])


def pilotnet() -> onnx.ModelProto:
    """Build the network of Bojarski et al., 2016. As in the paper, its last neuron is left out."""
    net = Builder(66, 200)
    x = net.input
    for depth, kernel, stride in ((24, 5, 2), (36, 5, 2), (48, 5, 2), (64, 3, 1), (64, 3, 1)):
        x = net.relu(net.conv(x, depth, kernel, stride, padded=False))
    x = net.node("Flatten", x, depth=64 * 18)
    for size in (100, 50):
        x = net.relu(net.dense(x, size))
    return net.model(net.dense(x, 10))


def mobilenet() -> onnx.ModelProto:
    """Build version 1, of Howard et al., 2017."""
    net = Builder(224, 224)
    x = net.relu(net.conv(net.input, 32, 3, stride=2))
    for depth in (64, 128, 128, 256, 256, *[512] * 6, 1024, 1024):
        stride = 2 if depth > max(x.depth, 64) else 1
        x = net.relu(net.conv(x, x.depth, 3, stride, depthwise=True))
        x = net.relu(net.conv(x, depth, 1))
    return net.classify(x)


def _resnet(blocks_by_stage: tuple[int, ...]) -> onnx.ModelProto:
    """Build version 1, of He et al., 2016, with the stride in a block's first convolution."""
    net = Builder(224, 224)
    x = net.relu(net.conv(net.input, 64, 7, stride=2))
    x = net.node("MaxPool", x, kernel_shape=[3, 3], strides=[2, 2], pads=[1] * 4)
    for stage, blocks in enumerate(blocks_by_stage):
        narrow = 64 << stage
        for block in range(blocks):
            stride = 2 if stage > 0 and block == 0 else 1
            branch = net.relu(net.conv(x, narrow, 1, stride))
            branch = net.relu(net.conv(branch, narrow, 3))
            branch = net.conv(branch, 4 * narrow, 1, gain=0.3)
            shortcut = net.conv(x, 4 * narrow, 1, stride) if block == 0 else x
            x = net.relu(net.node("Add", branch, shortcut))
    return net.classify(x)


def darknet53() -> onnx.ModelProto:
    """Build the network of Redmon and Farhadi, 2018."""
    net = Builder(256, 256)

    def conv(x: _Map, depth: int, kernel: int, stride: int = 1, gain: float = 1) -> _Map:
        return net.node("LeakyRelu", net.conv(x, depth, kernel, stride, gain=gain), alpha=0.1)

    x = conv(net.input, 32, 3)
    for blocks in (1, 2, 8, 8, 4):
        x = conv(x, 2 * x.depth, 3, stride=2)
        for _ in range(blocks):
            branch = conv(x, x.depth // 2, 1)
            branch = conv(branch, x.depth, 3, gain=0.3)
            x = net.node("Add", x, branch)
    return net.classify(x)


NETWORKS: dict[str, Callable[[], onnx.ModelProto]] = {
    "pilotnet": pilotnet,
    "mobilenet": mobilenet,
    "resnet50": lambda: _resnet((3, 4, 6, 3)),
    "darknet53": darknet53,
    "resnet101": lambda: _resnet((3, 4, 23, 3)),
}
