"""QuantizeLinear and DequantizeLinear on activations: the range is kept, the rounding is not."""

import numpy as np
from onnx import TensorProto, helper

from sw_model.compiler.frontend.elementwise import Nonlinearity, elementwise
from sw_model.compiler.frontend.onnx_import.node import Handler, Node, Value
from sw_model.compiler.frontend.views import Owner, View
from sw_model.compiler.ir.graph import Layer
from sw_model.errors import SyncompError
from sw_model.formats.numbers import LARGEST, Floats

_CODE_RANGES = {
    "uint4": (0, 15),
    "int4": (-8, 7),
    "uint8": (0, 255),
    "int8": (-128, 127),
    "uint16": (0, 65535),
    "int16": (-32768, 32767),
}


def _scale_and_zero_point(node: Node, view: View) -> tuple[Floats, Floats]:
    """Both are shaped to broadcast against the view."""
    axis = node.attribute("axis", 1)
    if node.attribute("block_size", 0):
        raise SyncompError("activations that are quantised in blocks are not supported")
    scale = node.numbers(1)
    if not (scale > 0).all():
        raise SyncompError("its scale is not positive")
    shape = ()
    if scale.size != 1:
        rank = len(view.shape)
        shape = (-1, *[1] * (rank - 1 - axis % rank))
    if node.optional_constant(2) is None:
        return scale.reshape(shape), np.zeros(())
    return scale.reshape(shape), node.numbers(2).reshape(shape)


def _clipped(node: Node, view: View, low: Floats, high: Floats, step: Floats) -> View:
    neurons = node.neurons
    # Values within half a step of the range would be rounded into it, so they need no clip.
    bottom = np.max(low - step / 2)
    top = np.min(high + step / 2)
    owners = [neurons.owners[owner] for owner in neurons.owners_among(view.index)]
    if view.is_plain and all(_stays_within(owner, bottom, top) for owner in owners):
        return view
    return elementwise(neurons, node.name, [view], then=Nonlinearity(low=low, high=high))


def _stays_within(owner: Owner, bottom: float, top: float) -> bool:
    if not isinstance(owner, Layer):
        return False
    return bottom <= owner.activation.low.min() and owner.activation.high.max() <= top


def _quantise(node: Node) -> View:
    node.ignore("saturate")  # It concerns only 8-bit floats.
    node.ignore("precision")  # It concerns only the rounding.
    view = node.view()
    declared = node.attribute("output_dtype", 0) or TensorProto.UINT8
    scale, zero_point = _scale_and_zero_point(node, view)
    # The codes have the zero point's type, if there is one.
    code_type = node.constant(2, np.zeros((), helper.tensor_dtype_to_np_dtype(declared))).dtype.name
    if code_type not in _CODE_RANGES:
        raise SyncompError(f"quantising to {code_type} is not supported")
    # Exporters fold a ReLU into this range, so it cannot be dropped.
    lowest_code, highest_code = _CODE_RANGES[code_type]
    low = np.clip((lowest_code - zero_point) * scale, -LARGEST, LARGEST)
    high = np.clip((highest_code - zero_point) * scale, -LARGEST, LARGEST)
    return _clipped(node, view, low, high, scale).affine(1 / scale, zero_point)


def _dequantise(node: Node) -> View:
    node.ignore("output_dtype")
    scale, zero_point = _scale_and_zero_point(node, node.view())
    view = node.view().affine(scale, -zero_point * scale)
    gain_is_one = np.allclose(view.gain[view.index >= 0], 1, rtol=0, atol=1e-9)
    offset_is_zero = np.allclose(view.offset, 0, rtol=0, atol=1e-9)
    # As a rule it just undoes a quantiser, and float64's rounding must not hide that.
    return View.of(view.index) if gain_is_one and offset_is_zero else view


def code_units(view: View) -> tuple[float, float] | None:
    """Return the gain and offset that turn neurons into codes, if one rising pair serves all."""
    gains = view.gain[view.index >= 0]
    if not gains.size or np.ptp(gains) or gains[0] <= 0 or np.ptp(view.compact_offset):
        return None
    return float(gains[0]), float(view.offset.flat[0])


def on_codes(node: Node, handler: Handler) -> View | list[Value]:
    """Let an operator that picks among codes pick among their neurons, which saves two layers."""
    units = code_units(node.view())
    if units is None:
        return handler(node)
    node.inputs[0] = View.of(node.view().index)
    result = handler(node)
    assert isinstance(result, View)
    return result.affine(*units)


QUANTISED: dict[str, Handler] = {"QuantizeLinear": _quantise, "DequantizeLinear": _dequantise}
