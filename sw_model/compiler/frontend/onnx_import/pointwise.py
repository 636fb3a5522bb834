"""Arithmetic, normalisation and activation operators."""

from typing import Any

import numpy as np

from sw_model.compiler.frontend.elementwise import elementwise, plain
from sw_model.compiler.frontend.onnx_import.node import Handler, MixesSamples, Node
from sw_model.compiler.frontend.views import View
from sw_model.errors import SyncompError
from sw_model.formats.numbers import LARGEST
from sw_model.formats.words import Activation, Update


def _operands(node: Node) -> list[View]:
    views = [node.view(n) for n in range(len(node.inputs))]
    axis = node.attribute("axis")
    if node.attribute("broadcast", 0) and axis is not None:  # before opset 7
        trailing = (1,) * (len(views[0].shape) - axis % len(views[0].shape) - len(views[1].shape))
        views[1] = views[1].moved(lambda a: a.reshape(a.shape + trailing))
    rank = max(len(view.shape) for view in views)
    if node.batch > 1 and any(isinstance(v, View) and len(v.shape) < rank for v in node.inputs):
        raise MixesSamples
    return views


def _is_constant(node: Node, position: int) -> bool:
    return not isinstance(node.inputs[position], View)


def _add(node: Node) -> View:
    views = _operands(node)
    if node.proto.op_type == "Sub":
        views[1] = views[1].affine(-1.0)
    computed = [view for n, view in enumerate(views) if not _is_constant(node, n)]
    total = computed[0] if len(computed) == 1 else elementwise(node.neurons, node.name, computed)
    for n, view in enumerate(views):
        if _is_constant(node, n):
            total = total.affine(offset=view.offset)
    return total


def _multiply(node: Node) -> View:
    views = _operands(node)
    for n in (0, 1):
        if _is_constant(node, n):
            return views[1 - n].affine(views[n].offset)
    return elementwise(node.neurons, node.name, views, Update.MULTIPLY)


def _divide(node: Node) -> View:
    if not node.numbers(1).all():
        raise SyncompError("it divides by zero")
    dividend, divisor = _operands(node)
    return dividend.affine(1 / divisor.offset)


def _batch_normalization(node: Node) -> View:
    trains = not node.attribute("is_test", 0) if node.opset < 7 else node.attribute("training_mode")
    if trains or any(node.proto.output[1:]):
        raise SyncompError("it is in training mode; export the model for inference")
    node.ignore("momentum", "spatial")  # training; the parameters' shape
    view = node.view()
    scale, bias, mean, variance = (
        values.reshape(values.shape + (1,) * (len(view.shape) - 1 - values.ndim))
        for values in map(node.numbers, range(1, 5))
    )
    variance = variance + node.attribute("epsilon", 1e-5)
    if (variance <= 0).any():
        raise SyncompError("a variance is not positive")
    gain = scale / np.sqrt(variance)
    return view.affine(gain, bias - mean * gain)


def _activation(node: Node, view: View | None = None, **values: Any) -> View:
    return elementwise(node.neurons, node.name, [view or node.view()], **values)


def _clip(node: Node) -> View:
    low, high = (
        float(np.clip(np.asarray(node.setting(name, n, default), float).item(), -LARGEST, LARGEST))
        for name, n, default in (("min", 1, -LARGEST), ("max", 2, LARGEST))
    )
    return _activation(node, low=min(low, high), high=high)


def _prelu(node: Node) -> View:
    slope, rank = node.numbers(1), len(node.view().shape)
    if node.opset < 7 and slope.ndim == 1:  # then one slope a channel, without broadcasting
        slope = slope.reshape(-1, *(1,) * (rank - 2))
    if node.batch > 1 and slope.ndim == rank and len(slope) > 1:
        raise MixesSamples
    return _activation(node, slope=slope)


def _hard_sigmoid(node: Node) -> View:
    line = node.view().affine(node.attribute("alpha", 0.2), node.attribute("beta", 0.5))
    return _activation(node, line, low=0.0, high=1.0)


def _hard_swish(node: Node) -> View:
    view = plain(node.neurons, node.name, node.view())
    gate = _activation(node, view.affine(1 / 6, 0.5), low=0.0, high=1.0)
    return elementwise(node.neurons, node.name, [view, gate], Update.MULTIPLY)


def _swish(node: Node) -> View:
    view = plain(node.neurons, node.name, node.view())
    line = view.affine(node.attribute("alpha", 1.0))
    gate = _activation(node, line, curve=Activation.SIGMOID, low=0.0, high=1.0)
    return elementwise(node.neurons, node.name, [view, gate], Update.MULTIPLY)


POINTWISE: dict[str, Handler] = {
    "Add": _add,
    "BatchNormalization": _batch_normalization,
    "Clip": _clip,
    "Div": _divide,
    "HardSigmoid": _hard_sigmoid,
    "HardSwish": _hard_swish,
    "LeakyRelu": lambda node: _activation(node, slope=node.attribute("alpha", 0.01)),
    "Mul": _multiply,
    "Neg": lambda node: node.view().affine(-1.0),
    "PRelu": _prelu,
    "Relu": lambda node: _activation(node, low=0.0),
    "Sigmoid": lambda node: _activation(node, curve=Activation.SIGMOID, low=0.0, high=1.0),
    "Sub": _add,
    "Sum": _add,
    "Swish": _swish,
    "Tanh": lambda node: _activation(node, curve=Activation.TANH, low=-1.0, high=1.0),
}
