"""Resize and Upsample: nearest and bilinear."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from sw_model.compiler.frontend import spatial
from sw_model.compiler.frontend.onnx_import.evaluate import run_node
from sw_model.compiler.frontend.onnx_import.handlers.windows import on_maps
from sw_model.compiler.frontend.onnx_import.node import Handler, Node
from sw_model.compiler.frontend.views import View, check_side, check_size
from sw_model.compiler.ir.axes import Axis
from sw_model.errors import SyncompError
from sw_model.formats.numbers import Floats
from sw_model.onnx_runtime import RuntimeFailure

# In both tables, the first entry is ONNX's default.
_ROUNDINGS = {
    "round_prefer_floor": lambda positions: np.ceil(positions - 0.5),
    "round_prefer_ceil": lambda positions: np.floor(positions + 0.5),
    "floor": np.floor,
    "ceil": np.ceil,
}
_TRANSFORMS = (
    "half_pixel",
    "half_pixel_symmetric",
    "pytorch_half_pixel",
    "align_corners",
    "asymmetric",
    "tf_half_pixel_for_nn",
)

_SizesAndScales = tuple[list[int], list[np.float32]]  # Each has an entry for every axis.


@dataclass(frozen=True)
class _Method:
    """How a node samples its input. Before opset 11, there is no choice of the last two."""

    nearest: bool
    transform: str = "asymmetric"
    rounding: str | None = None

    def axis(self, size: int, new_size: int, scale: np.float32) -> Axis:
        if scale == 1 and new_size == size:
            return Axis.identity(size)
        check_side(new_size)
        if self.transform == "align_corners" and abs(size * scale - new_size) > 1e-3:
            raise SyncompError(
                "runtimes disagree on align_corners at a fractional size; give `sizes`"
            )
        positions = self._positions(size, new_size, scale)
        if self.nearest:
            rounding = self.rounding or ("floor" if scale >= 1 else "ceil")
            return Axis.pick(size, _ROUNDINGS[rounding](positions).astype(int))
        left = np.floor(positions).astype(int)[:, None]
        right_share = positions[:, None] - left
        return Axis.table(size, left + np.arange(2), np.hstack([1 - right_share, right_share]))

    def _positions(self, size: int, new_size: int, scale: np.float32) -> Floats:
        """Find where each output lies in the input. It uses float32, to round as runtimes do."""
        outputs = np.arange(new_size, dtype=np.float32)
        if self.transform == "asymmetric":
            positions = outputs / scale
        elif self.transform == "align_corners":
            positions = outputs * (size - 1) / max(1, new_size - 1)
        elif self.transform == "tf_half_pixel_for_nn":
            positions = (outputs + 0.5) / scale
        elif self.transform == "pytorch_half_pixel" and new_size == 1:
            positions = outputs
        else:
            positions = (outputs + 0.5) / scale - 0.5
            if self.transform == "half_pixel_symmetric":
                positions += size / 2 * (1 - new_size / (scale * size))
        return np.clip(positions.astype(np.float64), 0, size - 1)


def _is_modern(node: Node) -> bool:
    return node.op == "Resize" and node.opset > 10


def _method(node: Node) -> _Method:
    nearest = node.choice("mode", "nearest", "linear", "bilinear") == "nearest"
    if not _is_modern(node):
        return _Method(nearest)
    transform = node.choice("coordinate_transformation_mode", *_TRANSFORMS)
    rounding = node.choice("nearest_mode", *_ROUNDINGS)
    node.choice("antialias", 0)
    # These change only the modes that are refused above.
    node.ignore("cubic_coeff_a", "exclude_outside", "extrapolation_value")
    return _Method(nearest, transform, rounding)


def _sizes_and_scales(node: Node, shape: tuple[int, ...]) -> _SizesAndScales:
    """A node gives either its output's sizes or its scales, and the others follow."""
    axes = list(node.attribute("axes", range(len(shape))))
    policy = node.choice("keep_aspect_ratio_policy", "stretch", "not_larger", "not_smaller")
    old_sizes = np.array(shape, np.float32)
    scales = np.ones(len(shape), np.float32)
    wanted = list(node.constant(3, []))
    if not wanted:
        if node.opset < 7:
            scales[2:] = [node.attribute("height_scale"), node.attribute("width_scale")]
        else:
            scales[axes] = node.setting("scales", 2 if _is_modern(node) else 1)
        return [int(size) for size in old_sizes * scales], list(scales)

    if node.batch > 1 and 0 in axes and wanted[axes.index(0)] == node.batch:
        wanted[axes.index(0)] = 1  # The view shows one sample.
    sizes = np.array(shape)
    sizes[axes] = wanted
    scales[axes] = sizes[axes].astype(np.float32) / old_sizes[axes]
    if policy != "stretch":
        scales[axes] = scales[axes].min() if policy == "not_larger" else scales[axes].max()
        sizes = np.floor(old_sizes * scales + 0.5).astype(int)
    return sizes.tolist(), list(scales)


def _nearest_axes(node: Node, order: list[int]) -> list[Axis]:
    """Ask ONNX Runtime which values it picks. At a tie, that hangs on its last bit of rounding."""
    shape = node.view().shape_in_batch(node.batch)
    sides = [shape[axis] for axis in order[2:]]
    places = np.arange(np.prod(sides), dtype=np.float32).reshape(1, 1, *sides)
    numbered = np.broadcast_to(places.transpose(np.argsort(order)), shape)
    settings = [node.optional_constant(n) for n in range(1, len(node.inputs))]
    proto, arrays = node.with_inputs([numbered, *settings])
    resized = np.asarray(run_node(proto, node.opset, arrays)[0])
    picked = resized.transpose(order)[0, 0].astype(int)
    if len(sides) == 1:
        return [Axis.pick(sides[0], picked)]
    return [
        Axis.pick(sides[0], picked[:, 0] // sides[1]),
        Axis.pick(sides[1], picked[0] % sides[1]),
    ]


def _resize(node: Node) -> View:
    view = node.view()
    method = _method(node)
    sizes, scales = _sizes_and_scales(node, view.shape)
    check_size(sizes)
    rank = len(sizes)
    # This order of the axes has the batch first, and then the channels.
    order = list(range(rank))
    if rank >= 3 and scales[1] != 1:
        order.insert(1, order.pop())
    if rank not in (3, 4) or any(scales[axis] != 1 for axis in order[:2]):
        raise SyncompError("only X and Y can be resized")
    if all(view.shape[axis] == 1 for axis in order[2:]):
        return view.moved(lambda array: np.broadcast_to(array, sizes))
    axes = [method.axis(view.shape[axis], sizes[axis], scales[axis]) for axis in order[2:]]
    if method.nearest:
        with suppress(RuntimeFailure):
            axes = _nearest_axes(node, order)
    y = axes[0] if rank == 4 else Axis.identity(1)
    x = axes[-1]
    result = on_maps(
        view.moved(lambda array: array.transpose(order)),
        lambda maps: spatial.resample(node.neurons, node.name, maps, y, x),
    )
    return result.moved(lambda array: array.transpose(np.argsort(order)))


RESIZES: dict[str, Handler] = {"Resize": _resize, "Upsample": _resize}
