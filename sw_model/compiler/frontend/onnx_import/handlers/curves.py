"""Smooth activations. The chip has Tanh and Sigmoid, and the others are made of those.

docs/compiler.md states the error of each.
"""

from dataclasses import replace
from math import sqrt, tanh
from typing import NamedTuple

from sw_model.compiler.frontend.elementwise import Nonlinearity, elementwise, plain
from sw_model.compiler.frontend.onnx_import.handlers.pointwise import RELU, activate, product
from sw_model.compiler.frontend.onnx_import.node import Handler, Node
from sw_model.compiler.frontend.views import View
from sw_model.errors import SyncompError
from sw_model.formats.words import Activation

_SIGMOID = Nonlinearity(low=0.0, high=1.0, curve=Activation.SIGMOID)
_TANH = Nonlinearity(low=-1.0, high=1.0, curve=Activation.TANH)


class _Fit(NamedTuple):
    """A function as tanh(slope * x + depth * (tanh(rate * x + shift) - tanh(shift))).

    The numbers were fitted for the least largest error.
    """

    slope: float
    depth: float
    rate: float
    shift: float = 0.0


_ERF = _Fit(2.0, -1.2721, 0.6933)
_EXP_MINUS_ONE = _Fit(0.5351, 0.6631, 1.0967, -0.75)  # for x <= 0


def _fitted(node: Node, x: View, fit: _Fit, outer: Nonlinearity, gain: float = 1.0) -> View:
    """Build the fit, with `outer` of `gain` times the argument in the place of its outer tanh."""
    inner = activate(node, x.affine(fit.rate, fit.shift), _TANH).affine(offset=-tanh(fit.shift))
    terms = [x.affine(gain * fit.slope), inner.affine(gain * fit.depth)]
    return elementwise(node.neurons, node.name, terms, then=outer)


def _plain_input(node: Node) -> View:
    """Several layers will read it, so its gain and offset are applied once."""
    return plain(node.neurons, node.name, node.view())


def _erf(node: Node) -> View:
    view = node.view()
    x = _plain_input(node) if view.compact_offset.any() else view
    return _fitted(node, x, _ERF, _TANH)


def _gelu(node: Node) -> View:
    node.choice("approximate", "none", "tanh")  # The two differ by less than our own error.
    x = _plain_input(node)
    # (1 + tanh(z)) / 2 is sigmoid(2z).
    gate = _fitted(node, x.affine(1 / sqrt(2)), _ERF, _SIGMOID, gain=2)
    return product(node, x, gate)


def _exponential_unit(node: Node, alpha: float, rate: float = 1.0) -> View:
    """Build x where that is positive, and alpha * (exp(rate * x) - 1) elsewhere."""
    x = _plain_input(node)
    below = _fitted(node, x.affine(rate), _EXP_MINUS_ONE, replace(_TANH, high=0.0))
    return elementwise(node.neurons, node.name, [activate(node, x, RELU), below.affine(alpha)])


def _celu(node: Node) -> View:
    alpha = node.attribute("alpha", 1.0)
    if not alpha > 0:
        raise SyncompError(f"alpha = {alpha!r} is not supported")
    return _exponential_unit(node, alpha, 1 / alpha)


def _selu(node: Node) -> View:
    unit = _exponential_unit(node, node.attribute("alpha", 1.6732632423543772))
    return unit.affine(node.attribute("gamma", 1.0507009873554805))


def _swish(node: Node) -> View:
    x = _plain_input(node)
    return product(node, x, activate(node, x.affine(node.attribute("alpha", 1.0)), _SIGMOID))


CURVES: dict[str, Handler] = {
    "Celu": _celu,
    "Elu": lambda node: _exponential_unit(node, node.attribute("alpha", 1.0)),
    "Erf": _erf,
    "Gelu": _gelu,
    "Selu": _selu,
    "Sigmoid": lambda node: activate(node, node.view(), _SIGMOID),
    "Swish": _swish,
    "Tanh": lambda node: activate(node, node.view(), _TANH),
}
