"""Operators that only move values."""

import numpy as np
from onnx import TensorProto

from sw_model.compiler.frontend.onnx_import.model import is_integer
from sw_model.compiler.frontend.onnx_import.node import (
    Handler,
    MixesSamples,
    Node,
    Unusable,
    Value,
)
from sw_model.compiler.frontend.views import MAX_TENSOR, NOTHING, View, check_size
from sw_model.errors import SyncompError


def _by_onnx(node: Node, data_inputs: int = 1) -> list[Value]:
    """Let ONNX move the neuron numbers, and the gains and offsets with them.

    The first `data_inputs` inputs are moved, and the others say how.
    """
    views = [node.view(position) for position in range(data_inputs)]
    settings = [node.optional_constant(n) for n in range(data_inputs, len(node.inputs))]

    def move(arrays: list[np.ndarray]) -> list[np.ndarray]:
        doubles = [array.astype(np.float64) for array in arrays]
        return [np.asarray(moved) for moved in node.evaluate([*doubles, *settings], MAX_TENSOR)]

    indices = move([view.index for view in views])

    def follow(arrays: list[np.ndarray]) -> list[np.ndarray]:
        value = arrays[0].flat[0]
        if all(not any(array.strides) and array.flat[0] == value for array in arrays):
            return [np.asarray(value)] * len(indices)  # One value needs no memory.
        return move(arrays)

    gains = follow([view.gain for view in views])
    offsets = follow([view.offset for view in views])
    # A tensor of no values depends on nothing, so it is a constant.
    return [
        View.of(index.astype(np.int32), gain, offset) if index.size else index
        for index, gain, offset in zip(indices, gains, offsets, strict=True)
    ]


def _along_axis(node: Node) -> list[Value]:
    node.keep_batch(node.attribute("axis", 0))
    return _by_onnx(node)


def _concat(node: Node) -> list[Value]:
    node.keep_batch(node.attribute("axis", 0))
    node.inputs = [v for v in node.inputs if not (isinstance(v, np.ndarray) and v.size == 0)]
    node.share_constants()
    return _by_onnx(node, data_inputs=len(node.inputs))


def _expand(node: Node) -> View:
    view = node.view()
    wanted = node.constant(1).tolist()
    if node.batch > 1 and len(wanted) > len(view.shape):
        raise MixesSamples
    if node.batch > 1 and len(wanted) == len(view.shape):
        wanted[0] = 1
    shape = np.broadcast_shapes(view.shape, tuple(wanted))
    check_size(shape)
    return view.moved(lambda array: np.broadcast_to(array, shape))


def _transpose(node: Node) -> list[Value]:
    # Without `perm`, the axes are reversed.
    if node.batch > 1 and node.attribute("perm", [-1])[0] != 0:
        raise MixesSamples
    return _by_onnx(node)


def _reshape(node: Node) -> list[Value]:
    shape = node.constant(1)
    if node.batch > 1 and shape[0] == node.batch:
        node.inputs[1] = np.array([1, *shape[1:]])
    elif node.batch > 1:
        # The first size must be left open, and the fixed sizes must fit within one sample.
        fixed_sizes = shape[1:][shape[1:] > 0]
        if shape[0] > 0 or node.view().index.size % np.prod(fixed_sizes):
            raise MixesSamples
    return _by_onnx(node)


def _flatten(node: Node) -> list[Value]:
    node.keep_batch(node.attribute("axis", 1))
    return _by_onnx(node)


def _slice(node: Node) -> list[Value]:
    node.keep_batch(*node.setting("axes", 3, [0]))
    return _by_onnx(node)


def _squeeze(node: Node) -> View:
    view = node.view()
    axes = node.setting("axes", 1)
    if axes is None:
        first = 1 if node.batch > 1 else 0  # A batch only seems to have size 1.
        axes = [axis for axis in range(first, len(view.shape)) if view.shape[axis] == 1]
    node.keep_batch(*axes)
    return view.moved(lambda array: np.squeeze(array, tuple(int(axis) for axis in axes)))


def _unsqueeze(node: Node) -> View:
    view = node.view()
    axes = tuple(int(axis) for axis in np.ravel(node.setting("axes", 1)))
    new_rank = len(view.shape) + len(axes)
    if node.batch > 1 and any(axis % new_rank == 0 for axis in axes):
        raise MixesSamples
    return view.moved(lambda array: np.expand_dims(array, axes))


def _pad(node: Node) -> View:
    view = node.view()
    rank = len(view.shape)
    mode = node.choice("mode", "constant", "reflect", "edge", "wrap")
    value = float(np.ravel(node.setting("value", 2, 0.0))[0])
    axes = list(node.constant(3, range(rank)))
    widths = np.zeros((rank, 2), int)  # Each axis has one before it and one after it.
    widths[axes] = np.reshape(node.setting("pads", 1), (2, -1)).T
    node.keep_batch(*np.flatnonzero(widths.any(axis=1)).tolist())
    # A negative width crops. The limit holds for the result, and for the array before its crop.
    added = widths.clip(0)
    check_size((view.shape + widths.sum(axis=1)).tolist())
    check_size((view.shape + added.sum(axis=1)).tolist())
    crop = tuple(slice(max(0, -before), min(0, after) or None) for before, after in widths)

    def padded(array: np.ndarray, fill: float) -> np.ndarray:
        if mode in ("reflect", "edge", "wrap"):
            return np.pad(array[crop], added, mode)
        # A crop may pass the last value, and take from the padding of the other side.
        return np.pad(array, added, constant_values=fill)[crop]

    index = padded(view.index, NOTHING)
    return View(index, padded(view.gain, 1), padded(view.offset, value))


def _dropout(node: Node) -> View:
    node.ignore("seed")
    ratio = node.setting("ratio", 1, 0.5)
    trains = not node.attribute("is_test", 0) if node.opset < 7 else node.constant(2, False)
    if trains and ratio:
        raise Unusable("it is in training mode; export the model for inference")
    return node.view()


def _cast(node: Node) -> View:
    to = node.attribute("to")
    if is_integer(to):
        raise SyncompError(f"a cast to {TensorProto.DataType.Name(to)} is not supported")
    node.ignore("saturate", "round_mode")  # Both concern only 8-bit floats.
    return node.view()


MOVES: dict[str, Handler] = {
    "Cast": _cast,
    "Concat": _concat,
    "DepthToSpace": _by_onnx,
    "Dropout": _dropout,
    "Expand": _expand,
    "Flatten": _flatten,
    "Gather": _along_axis,
    "Identity": Node.view,
    "Pad": _pad,
    "Reshape": _reshape,
    "Slice": _slice,
    "SpaceToDepth": _by_onnx,
    "Split": _along_axis,
    "Squeeze": _squeeze,
    "Tile": _by_onnx,
    "Transpose": _transpose,
    "Unsqueeze": _unsqueeze,
}
