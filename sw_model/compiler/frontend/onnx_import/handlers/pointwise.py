"""Arithmetic, normalisation and activation operators."""

import numpy as np

from sw_model.compiler.frontend.elementwise import Nonlinearity, elementwise, plain
from sw_model.compiler.frontend.onnx_import.handlers.quantised import code_units
from sw_model.compiler.frontend.onnx_import.node import Handler, MixesSamples, Node
from sw_model.compiler.frontend.views import View
from sw_model.errors import SyncompError
from sw_model.formats.numbers import LARGEST, Floats
from sw_model.formats.words import Update

RELU = Nonlinearity(low=0.0)
_ZERO_TO_ONE = Nonlinearity(low=0.0, high=1.0)
_HIGHEST_POWER = 4


def _operands(node: Node) -> list[View]:
    """Return all inputs as views that broadcast by NumPy's rules."""
    node.share_constants()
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
    return total.affine(1 / len(views)) if node.op == "Mean" else total


def _multiply(node: Node) -> View:
    left, right = _operands(node)
    if node.is_constant(0):
        return right.affine(left.offset)
    if node.is_constant(1):
        return left.affine(right.offset)
    if node.proto.input[0] == node.proto.input[1]:
        left = right = plain(node.neurons, node.name, left)
    return product(node, left, right)


def product(node: Node, left: View, right: View) -> View:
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


def activate(node: Node, view: View, nonlinearity: Nonlinearity) -> View:
    return elementwise(node.neurons, node.name, [view], then=nonlinearity)


def _clipped(node: Node, view: View, low: float, high: float) -> View:
    """Codes are clipped in their neurons' own units, which a dequantiser then has no work with."""
    ends = np.array([min(low, high), high], float)
    units = code_units(view) if view.is_integer else None
    if units is not None:
        ends = (ends - units[1]) / units[0]
        view = View.of(view.index)
    low, high = ends.clip(-LARGEST, LARGEST).tolist()
    if min(ends) > LARGEST or max(ends) < -LARGEST:
        raise SyncompError(f"its results are beyond binary16's {LARGEST:g}")
    result = activate(node, view, Nonlinearity(low=low, high=high))
    return result if units is None else result.affine(*units)


def _clip(node: Node) -> View:
    low = np.asarray(node.setting("min", 1, -np.inf), float).item()
    high = np.asarray(node.setting("max", 2, np.inf), float).item()
    return _clipped(node, node.view(), low, high)


def _extreme(node: Node) -> View:
    """Max or Min. With single numbers, that is a clip."""
    sign = 1.0 if node.op == "Max" else -1.0
    rank = max(len(value.shape) for value in node.inputs if value is not None)
    numbers = [v.item() for v in node.inputs if isinstance(v, np.ndarray) and v.size == 1]
    node.inputs = [v for v in node.inputs if not (isinstance(v, np.ndarray) and v.size == 1)]
    result, *others = _operands(node)
    if others:
        signed = [view.affine(sign) for view in (result, *others)]
        result = elementwise(node.neurons, node.name, signed, Update.MAX).affine(sign)
    if numbers:
        ends = (max(numbers), np.inf) if node.op == "Max" else (-np.inf, min(numbers))
        result = _clipped(node, result, *ends)
    return _with_rank(node, result, rank)


def _power(node: Node) -> View:
    exponents = np.unique(node.numbers(1))
    if len(exponents) > 1 or exponents[0] not in range(1, _HIGHEST_POWER + 1):
        raise SyncompError(f"the chip has only whole powers from 1 to {_HIGHEST_POWER}")
    base, exponent = _operands(node)
    base = plain(node.neurons, node.name, base).affine(np.ones(exponent.shape))
    if exponents[0] == 1:
        return base
    return elementwise(node.neurons, node.name, [base] * int(exponents[0]), Update.MULTIPLY)


def _with_rank(node: Node, view: View, rank: int) -> View:
    missing = rank - len(view.shape)
    if missing and node.batch > 1:
        raise MixesSamples
    return view.reshape(*[1] * missing, *view.shape)


def _leaky_relu(node: Node) -> View:
    return activate(node, node.view(), Nonlinearity(slope=node.attribute("alpha", 0.01)))


def _prelu(node: Node) -> View:
    slope = node.numbers(1)
    view = node.view()
    rank = len(view.shape)
    if node.opset < 7 and slope.ndim == 1:  # There is then one slope for each channel.
        slope = slope.reshape(-1, *[1] * (rank - 2))
    if node.batch > 1 and slope.ndim == rank and len(slope) > 1:
        raise MixesSamples
    return activate(node, view, Nonlinearity(slope=slope))


def _hard_sigmoid(node: Node) -> View:
    line = node.view().affine(node.attribute("alpha", 0.2), node.attribute("beta", 0.5))
    return activate(node, line, _ZERO_TO_ONE)


def _hard_swish(node: Node) -> View:
    view = plain(node.neurons, node.name, node.view())
    gate = activate(node, view.affine(1 / 6, 0.5), _ZERO_TO_ONE)
    return product(node, view, gate)


POINTWISE: dict[str, Handler] = {
    "Abs": lambda node: activate(node, node.view(), Nonlinearity(slope=-1.0)),
    "Add": _add,
    "BatchNormalization": _batch_normalization,
    "Clip": _clip,
    "Div": _divide,
    "HardSigmoid": _hard_sigmoid,
    "HardSwish": _hard_swish,
    "LeakyRelu": _leaky_relu,
    "Max": _extreme,
    "Mean": _add,
    "Min": _extreme,
    "Mul": _multiply,
    "Neg": lambda node: node.view().affine(-1.0),
    "Pow": _power,
    "PRelu": _prelu,
    "Relu": lambda node: _clipped(node, node.view(), 0.0, np.inf),
    "Sub": _add,
    "Sum": _add,
}
