"""Resize and Upsample: nearest and bilinear."""

from functools import partial

import numpy as np

from sw_model.compiler.frontend import spatial
from sw_model.compiler.frontend.onnx_import.node import Node
from sw_model.compiler.frontend.onnx_import.windows import on_maps
from sw_model.compiler.frontend.views import MAX_SIDE, View, check_size
from sw_model.compiler.ir.axes import Axis
from sw_model.errors import SyncompError
from sw_model.formats.numbers import Floats

_ROUNDINGS = {
    "round_prefer_floor": lambda at: np.ceil(at - 0.5),
    "round_prefer_ceil": lambda at: np.floor(at + 0.5),
    "floor": np.floor,
    "ceil": np.ceil,
}
_TRANSFORMS = (
    *("half_pixel", "half_pixel_symmetric", "pytorch_half_pixel"),
    *("align_corners", "asymmetric", "tf_half_pixel_for_nn"),
)


def _coordinates(transform: str, size: int, count: int, scale: np.float32) -> Floats:
    """Where each output lies in the input. Float32, as runtimes round that way."""
    i = np.arange(count, dtype=np.float32)
    if transform == "asymmetric":
        at = i / scale
    elif transform == "align_corners":
        at = i * (size - 1) / max(1, count - 1)
    elif transform == "tf_half_pixel_for_nn":
        at = (i + 0.5) / scale
    elif transform == "pytorch_half_pixel" and count == 1:
        at = i
    else:
        at = (i + 0.5) / scale - 0.5
        if transform == "half_pixel_symmetric":
            at += size / 2 * (1 - count / (scale * size))
    return np.clip(at.astype(np.float64), 0, size - 1)


def _axis(transform: str, rounding: str | None, size: int, count: int, scale: np.float32) -> Axis:
    if scale == 1 and count == size:
        return Axis.identity(size)
    if count > MAX_SIDE:
        raise SyncompError(f"a feature map's side is above the limit of {MAX_SIDE:,}")
    if transform == "align_corners" and abs(size * scale - count) > 1e-3:
        raise SyncompError("runtimes disagree on align_corners at a fractional size; give `sizes`")
    at = _coordinates(transform, size, count, scale)
    if rounding == "simple":
        rounding = "floor" if scale >= 1 else "ceil"
    if rounding:
        return Axis.pick(size, _ROUNDINGS[rounding](at).astype(int))
    left = np.floor(at).astype(int)[:, None]
    share = at[:, None] - left
    return Axis.table(size, left + np.arange(2), np.hstack([1 - share, share]))


def _targets(node: Node, shape: tuple[int, ...]) -> tuple[list[int], list[np.float32]]:
    """The output's size and the scale, on every axis."""
    modern = node.proto.op_type == "Resize" and node.opset > 10
    axes = list(node.attribute("axes", range(len(shape))))
    policy = node.choice("keep_aspect_ratio_policy", "stretch", "not_larger", "not_smaller")
    scales, old = np.ones(len(shape), np.float32), np.array(shape, np.float32)
    wanted = node.constant(3, [])
    if not len(wanted):
        if node.opset < 7:
            scales[2:] = node.attribute("height_scale"), node.attribute("width_scale")
        else:
            scales[axes] = node.setting("scales", 2 if modern else 1)
        return [int(size) for size in old * scales], list(scales)
    counts = np.array(shape)
    if node.batch > 1 and 0 in axes and wanted[axes.index(0)] == node.batch:
        wanted = [1 if axis == 0 else size for axis, size in zip(axes, wanted, strict=True)]
    counts[axes] = wanted
    scales[axes] = counts[axes].astype(np.float32) / old[axes]
    if policy != "stretch":
        scales[axes] = scales[axes].min() if policy == "not_larger" else scales[axes].max()
        counts = np.floor(old * scales + 0.5).astype(int)
    return counts.tolist(), list(scales)


def resize(node: Node) -> View:
    view = node.view()
    nearest = node.choice("mode", "nearest", "linear", "bilinear") == "nearest"
    transform, rounding = "asymmetric", "simple"
    if node.proto.op_type == "Resize" and node.opset > 10:
        transform = node.choice("coordinate_transformation_mode", *_TRANSFORMS)
        rounding = node.choice("nearest_mode", *_ROUNDINGS)
    node.choice("antialias", 0)
    for name in ("cubic_coeff_a", "exclude_outside", "extrapolation_value"):
        node.attribute(name)  # these change only the modes that are refused above
    counts, scales = _targets(node, view.shape)
    check_size(counts)
    rank = len(counts)
    order = list(range(rank)) if rank < 3 or scales[1] == 1 else [0, rank - 1, *range(1, rank - 1)]
    if rank not in (3, 4) or any(scales[n] != 1 for n in order[:2]):
        raise SyncompError("only X and Y can be resized")
    axis = partial(_axis, transform, rounding if nearest else None)
    y, x = [Axis.identity(1), *(axis(view.shape[n], counts[n], scales[n]) for n in order[2:])][-2:]
    result = on_maps(
        view.moved(lambda a: a.transpose(order)),
        lambda maps: spatial.resample(node.neurons, node.name, maps, y, x),
    )
    return result.moved(lambda a: a.transpose(np.argsort(order)))
