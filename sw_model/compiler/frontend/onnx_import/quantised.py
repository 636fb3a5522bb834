"""QuantizeLinear and DequantizeLinear on activations: the range is kept, the rounding is not."""

from dataclasses import replace

import numpy as np
from onnx import TensorProto, helper

from sw_model.compiler.frontend.elementwise import elementwise
from sw_model.compiler.frontend.finish import on_chip
from sw_model.compiler.frontend.onnx_import.node import Handler, Node
from sw_model.compiler.frontend.views import View
from sw_model.compiler.ir.graph import Layer
from sw_model.errors import SyncompError
from sw_model.formats.numbers import LARGEST, Floats
from sw_model.image import HostStep

_RANGES = {
    f"{'u' * (not signed)}int{bits}": (-signed << bits - 1, (1 << bits - signed) - 1)
    for bits in (4, 8, 16)
    for signed in (0, 1)
}


def _grid(node: Node, view: View) -> tuple[Floats, Floats]:
    """The scale and zero point, shaped to broadcast."""
    axis = node.attribute("axis", 1)
    if node.attribute("block_size", 0):
        raise SyncompError("activations that are quantised in blocks are not supported")
    scale, has_zero = node.numbers(1), len(node.inputs) > 2 and node.inputs[2] is not None
    if not (scale > 0).all():
        raise SyncompError("its scale is not positive")
    shape = () if scale.size == 1 else (-1, *[1] * (len(view.shape) - 1 - axis % len(view.shape)))
    return scale.reshape(shape), node.numbers(2).reshape(shape) if has_zero else np.zeros(())


def _clipped(node: Node, view: View, low: Floats, high: Floats, step: Floats) -> View:
    neurons = node.neurons
    owners = [neurons.owners[n] for n in np.unique(neurons.owner_of(view.index)) if n >= 0]
    if any(isinstance(owner, HostStep) for owner in owners):
        if low.size > 1:
            raise SyncompError("what the host computes can have only one range")
        index = on_chip(neurons, node.name, view)
        return neurons.add(
            HostStep("Clip", node.name, index, low=low.item(), high=high.item()), view.shape
        )
    bottom, top = np.max(low - step / 2), np.min(high + step / 2)
    within = (
        isinstance(o, Layer) and bottom <= o.low.min() and o.high.max() <= top for o in owners
    )
    if view.is_plain and all(within):
        return view
    return elementwise(neurons, node.name, [view], low=low, high=high)


def _quantise(node: Node) -> View:
    view, declared = node.view(), node.attribute("output_dtype", 0) or TensorProto.UINT8
    node.ignore("saturate", "precision")  # for float8; of the division
    scale, zero = _grid(node, view)
    kind = node.constant(2, np.zeros((), helper.tensor_dtype_to_np_dtype(declared))).dtype.name
    if kind not in _RANGES:
        raise SyncompError(f"quantising to {kind} is not supported")
    # Exporters fold a ReLU into this range, so it cannot be dropped.
    low, high = (np.clip((end - zero) * scale, -LARGEST, LARGEST) for end in _RANGES[kind])
    return replace(_clipped(node, view, low, high, scale).affine(1 / scale, zero), is_integer=True)


def _dequantise(node: Node) -> View:
    node.ignore("output_dtype")
    scale, zero = _grid(node, node.view())
    view = node.view().affine(scale, -zero * scale)
    undone = np.allclose(view.gain, 1, 0, 1e-9) and np.allclose(view.offset, 0, 0, 1e-9)
    return View.of(view.index) if undone else view


QUANTISED: dict[str, Handler] = {"QuantizeLinear": _quantise, "DequantizeLinear": _dequantise}
