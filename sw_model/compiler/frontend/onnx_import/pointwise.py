"""Arithmetic, normalisation and activation operators."""

import numpy as np

from sw_model.compiler.frontend.elementwise import Nonlinearity, elementwise, plain
from sw_model.compiler.frontend.onnx_import.node import Handler, MixesSamples, Node
from sw_model.compiler.frontend.views import View
from sw_model.errors import SyncompError
from sw_model.formats.numbers import LARGEST, Floats
from sw_model.formats.words import Activation, Update

_RELU = Nonlinearity(low=0.0)
_ZERO_TO_ONE = Nonlinearity(low=0.0, high=1.0)
_SIGMOID = Nonlinearity(low=0.0, high=1.0, curve=Activation.SIGMOID)
_TANH = Nonlinearity(low=-1.0, high=1.0, curve=Activation.TANH)


def _operands(node: Node) -> list[View]:
    """Return all inputs as views that broadcast by NumPy's rules."""
    views = [node.view(position) for position in range(len(node.inputs))]
    axis = node.attribute("axis")
    if node.attribute("broadcast", 0) and axis is not None:
        # Before opset 7, the second operand lines up with the first from this axis on.
        first_rank = len(views[0].shape)
        missing = first_rank - axis % first_rank - len(views[1].shape)
        views[1] = views[1].reshape(*views[1].shape, *[1] * missing)
    rank = max(len(view.shape) for view in views)
    computed = [value for value in node.inputs if isinstance(value, View)]
    if node.batch > 1 and any(len(view.shape) < rank for view in computed):
        raise MixesSamples
    return views


def _add(node: Node) -> View:
    views = _operands(node)
    if node.op == "Sub":
        views[1] = views[1].affine(-1.0)
    computed = [view for position, view in enumerate(views) if not node.is_constant(position)]
    constants = [view for position, view in enumerate(views) if node.is_constant(position)]
    total = computed[0] if len(computed) == 1 else elementwise(node.neurons, node.name, computed)
    for constant in constants:
        total = total.affine(offset=constant.offset)
    return total


def _multiply(node: Node) -> View:
    left, right = _operands(node)
    if node.is_constant(0):
        return right.affine(left.offset)
    if node.is_constant(1):
        return left.affine(right.offset)
    return _product(node, left, right)


def _product(node: Node, left: View, right: View) -> View:
    return elementwise(node.neurons, node.name, [left, right], Update.MULTIPLY)


def _divide(node: Node) -> View:
    if not node.numbers(1).all():
        raise SyncompError("it divides by zero")
    dividend, divisor = _operands(node)
    return dividend.affine(1 / divisor.offset)


def _batch_normalization(node: Node) -> View:
    trains = not node.attribute("is_test", 0) if node.opset < 7 else node.attribute("training_mode")
    if trains or any(node.proto.output[1:]):
        raise SyncompError("it is in training mode; export the model for inference")
    node.ignore("momentum")  # It concerns only training.
    node.ignore("spatial")  # The parameters' shape says the same.
    view = node.view()

    def parameter(position: int) -> Floats:
        """Line an input up with the view, from the channel axis on."""
        values = node.numbers(position)
        return values.reshape(values.shape + (1,) * (len(view.shape) - 1 - values.ndim))

    scale, bias, mean, variance = map(parameter, (1, 2, 3, 4))
    variance = variance + node.attribute("epsilon", 1e-5)
    if (variance <= 0).any():
        raise SyncompError("a variance is not positive")
    gain = scale / np.sqrt(variance)
    return view.affine(gain, bias - mean * gain)


def _activate(node: Node, view: View, nonlinearity: Nonlinearity) -> View:
    return elementwise(node.neurons, node.name, [view], then=nonlinearity)


def _clip(node: Node) -> View:
    def end(name: str, position: int, default: float) -> float:
        value = np.asarray(node.setting(name, position, default), float).item()
        return float(np.clip(value, -LARGEST, LARGEST))

    low = end("min", 1, -LARGEST)
    high = end("max", 2, LARGEST)
    return _activate(node, node.view(), Nonlinearity(low=min(low, high), high=high))


def _leaky_relu(node: Node) -> View:
    return _activate(node, node.view(), Nonlinearity(slope=node.attribute("alpha", 0.01)))


def _prelu(node: Node) -> View:
    slope = node.numbers(1)
    view = node.view()
    rank = len(view.shape)
    if node.opset < 7 and slope.ndim == 1:  # There is then one slope for each channel.
        slope = slope.reshape(-1, *[1] * (rank - 2))
    if node.batch > 1 and slope.ndim == rank and len(slope) > 1:
        raise MixesSamples
    return _activate(node, view, Nonlinearity(slope=slope))


def _hard_sigmoid(node: Node) -> View:
    line = node.view().affine(node.attribute("alpha", 0.2), node.attribute("beta", 0.5))
    return _activate(node, line, _ZERO_TO_ONE)


def _hard_swish(node: Node) -> View:
    view = plain(node.neurons, node.name, node.view())
    gate = _activate(node, view.affine(1 / 6, 0.5), _ZERO_TO_ONE)
    return _product(node, view, gate)


def _swish(node: Node) -> View:
    view = plain(node.neurons, node.name, node.view())
    gate = _activate(node, view.affine(node.attribute("alpha", 1.0)), _SIGMOID)
    return _product(node, view, gate)


POINTWISE: dict[str, Handler] = {
    "Add": _add,
    "BatchNormalization": _batch_normalization,
    "Clip": _clip,
    "Div": _divide,
    "HardSigmoid": _hard_sigmoid,
    "HardSwish": _hard_swish,
    "LeakyRelu": _leaky_relu,
    "Mul": _multiply,
    "Neg": lambda node: node.view().affine(-1.0),
    "PRelu": _prelu,
    "Relu": lambda node: _activate(node, node.view(), _RELU),
    "Sigmoid": lambda node: _activate(node, node.view(), _SIGMOID),
    "Sub": _add,
    "Sum": _add,
    "Swish": _swish,
    "Tanh": lambda node: _activate(node, node.view(), _TANH),
}
