"""Operators that only move values."""

from typing import Any

import numpy as np
from onnx import TensorProto

from sw_model.compiler.frontend.onnx_import.model import is_integer
from sw_model.compiler.frontend.onnx_import.node import Handler, MixesSamples, Node
from sw_model.compiler.frontend.views import NOTHING, View, check_size
from sw_model.errors import SyncompError


def _by_reference(node: Node, data_inputs: int = 1) -> list[View]:
    """Let ONNX move the neuron numbers, and the gains and offsets with them."""
    views = [node.view(n) for n in range(data_inputs)]
    settings = [node.constant(n) for n in range(data_inputs, len(node.inputs))]
    indices = [view.index.astype(np.float64) for view in views] + settings
    run = node.evaluator(indices)
    moved = [np.asarray(result).astype(np.int32) for result in run(indices)]
    if all(view.is_plain for view in views):
        results = [View.of(index) for index in moved]
    else:
        gains = run([view.gain for view in views] + settings)
        offsets = run([view.offset for view in views] + settings)
        results = [View.of(*parts) for parts in zip(moved, gains, offsets, strict=True)]
    return [View(r.index, r.gain, r.offset, views[0].is_integer) for r in results]


def _along_axis(node: Node) -> list[View]:
    node.keep_batch(node.attribute("axis", 0))
    return _by_reference(node, len(node.inputs) if node.proto.op_type == "Concat" else 1)


def _transpose(node: Node) -> list[View]:
    if node.batch > 1 and node.attribute("perm", [-1])[0] != 0:
        raise MixesSamples
    return _by_reference(node)


def _reshape(node: Node) -> list[View]:
    shape = np.array(node.constant(1))
    if node.batch > 1 and shape[0] == node.batch:
        node.inputs[1] = np.array([1, *shape[1:]])
    elif node.batch > 1:
        rest = np.prod(shape[1:][shape[1:] > 0])
        if shape[0] > 0 or node.view().index.size % rest:
            raise MixesSamples
    return _by_reference(node)


def _flatten(node: Node) -> list[View]:
    node.keep_batch(node.attribute("axis", 1))
    return _by_reference(node)


def _slice(node: Node) -> list[View]:
    node.keep_batch(*node.setting("axes", 3, [0]))
    return _by_reference(node)


def _squeeze(node: Node) -> View:
    view, axes = node.view(), node.setting("axes", 1)
    if axes is None:
        axes = [n for n, size in enumerate(view.shape) if size == 1 and (n or node.batch == 1)]
    node.keep_batch(*axes)
    return view.moved(lambda a: np.squeeze(a, tuple(int(axis) for axis in axes)))


def _unsqueeze(node: Node) -> View:
    view, axes = node.view(), tuple(int(axis) for axis in np.ravel(node.setting("axes", 1)))
    if node.batch > 1 and any(axis % (len(view.shape) + len(axes)) == 0 for axis in axes):
        raise MixesSamples
    return view.moved(lambda a: np.expand_dims(a, axes))


def _pad(node: Node) -> View:
    view, mode = node.view(), node.choice("mode", "constant", "reflect", "edge", "wrap")
    value = float(np.ravel(node.setting("value", 2, 0.0))[0])
    axes = node.constant(3, range(len(view.shape)))
    widths = np.zeros((len(view.shape), 2), int)
    widths[list(axes)] = np.reshape(node.setting("pads", 1), (2, -1)).T
    node.keep_batch(*np.flatnonzero(widths.any(axis=1)).tolist())
    check_size([size + int(pair.sum()) for size, pair in zip(view.shape, widths, strict=True)])
    crop = tuple(slice(max(0, -before), min(0, after) or None) for before, after in widths)

    def padded(array: Any, fill: float) -> Any:
        options: dict[str, Any] = {"constant_values": fill} if mode == "constant" else {}
        return np.pad(array[crop], widths.clip(0), mode, **options)

    arrays = padded(view.index, NOTHING), padded(view.gain, 1), padded(view.offset, value)
    return View(*arrays, view.is_integer)


def _dropout(node: Node) -> View:
    ratio, _ = node.setting("ratio", 1, 0.5), node.attribute("seed")
    trains = not node.attribute("is_test", 0) if node.opset < 7 else node.constant(2, False)
    if trains and ratio:
        raise SyncompError("it is in training mode; export the model for inference")
    return node.view()


def _cast(node: Node) -> View:
    to = node.attribute("to")
    if is_integer(to):
        raise SyncompError(f"a cast to {TensorProto.DataType.Name(to)} is not supported")
    node.ignore("saturate", "round_mode")  # both concern 8-bit floats only
    view = node.view()
    return View(view.index, view.gain, view.offset)


MOVES: dict[str, Handler] = {
    "Cast": _cast,
    "Concat": _along_axis,
    "DepthToSpace": _by_reference,
    "Dropout": _dropout,
    "Flatten": _flatten,
    "Gather": _along_axis,
    "Identity": Node.view,
    "Pad": _pad,
    "Reshape": _reshape,
    "Slice": _slice,
    "SpaceToDepth": _by_reference,
    "Split": _along_axis,
    "Squeeze": _squeeze,
    "Transpose": _transpose,
    "Unsqueeze": _unsqueeze,
}
