"""NIR's nodes without state. Each takes a view in NIR's layout, which has no batch axis."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sw_model.compiler.frontend.nir_import.model import kind_of, parameter
from sw_model.compiler.frontend.nir_import.shapes import for_each_neuron, reshaped
from sw_model.compiler.frontend.spatial import convolve, dense, pool
from sw_model.compiler.frontend.views import Neurons, View
from sw_model.compiler.ir.axes import SlidingWindow
from sw_model.errors import SyncompError

if TYPE_CHECKING:
    from nir import Affine, AvgPool2d, Conv1d, Conv2d, Flatten, Linear, Scale, SumPool2d


def _per_axis(value: ArrayLike, axes: int, lowest: int, what: str) -> list[int]:
    sizes = np.broadcast_to(np.asarray(value).astype(int), axes).tolist()
    if min(sizes) < lowest:
        raise SyncompError(f"its {what} is below {lowest}")
    return sizes


def _windows(
    node: Conv1d | Conv2d | AvgPool2d | SumPool2d,
    sides: Sequence[int],
    kernel: Sequence[int],
    averages: bool,
) -> list[SlidingWindow]:
    """Return the windows in y and x. A 1-D layer is one row."""
    axes = len(sides)
    padding = node.padding.decode() if isinstance(node.padding, bytes) else node.padding
    pads_to_same_size = isinstance(padding, str) and padding == "same"
    strides = _per_axis(node.stride, axes, 1, "stride")
    dilations = _per_axis(getattr(node, "dilation", 1), axes, 1, "dilation")
    pads = _per_axis(0 if isinstance(padding, str) else padding, axes, 0, "padding")
    windows = [SlidingWindow(1, 1, 1)] * (2 - axes)
    settings = zip(sides, kernel, strides, dilations, pads, strict=True)
    for side, taps, stride, dilation, pad in settings:
        reach = (taps - 1) * dilation
        both_pads = 2 * pad
        if pads_to_same_size:
            if stride > 1:
                raise SyncompError("padding 'same' with a stride is not defined; give numbers")
            pad = reach // 2
            both_pads = reach
        size = (side + both_pads - reach - 1) // stride + 1
        if size < 1:
            raise SyncompError("its kernel is larger than its input")
        counted = (-pad, side + pad) if averages else None  # PyTorch's mean counts the padding.
        windows.append(SlidingWindow(side, size, taps, stride, dilation, pad, averages=counted))
    return windows


def _as_map(view: View, axes: int) -> View:
    """See the input of a layer that has so many spatial axes as [C, H, W]."""
    rank = axes + 1
    padded_shape = (1,) * rank + view.shape
    view = reshaped(view, padded_shape[-rank:])
    return view[:, None] if axes == 1 else view


def _convolution(neurons: Neurons, name: str, node: Conv1d | Conv2d, view: View) -> View:
    weights = parameter(node, "weight")
    groups = int(node.groups)
    axes = weights.ndim - 2
    depth, sources_a_group = weights.shape[:2]
    sources = sources_a_group * groups
    view = _as_map(view, axes)
    if view.shape[0] != sources or depth % groups:
        raise SyncompError(f"it takes {sources} channels, but is given {view.shape[0]}")
    y, x = _windows(node, view.shape[-axes:], weights.shape[2:], averages=False)
    grouped = weights.reshape(groups, depth // groups, sources_a_group, y.taps, x.taps)
    by_source = grouped.swapaxes(1, 2).reshape(-1, depth // groups, y.taps, x.taps)
    view = convolve(neurons, name, view, by_source, groups, y, x)
    if node.bias is not None:
        view = view.affine(offset=parameter(node, "bias").reshape(-1, 1, 1))
    return view[:, 0] if axes == 1 else view


def _pool(neurons: Neurons, name: str, node: AvgPool2d | SumPool2d, view: View) -> View:
    view = _as_map(view, axes=2)
    kernel = _per_axis(node.kernel_size, 2, 1, "kernel size")
    y, x = _windows(node, view.shape[1:], kernel, averages=True)
    mean = pool(neurons, name, view, y, x)
    return mean.affine(y.taps * x.taps) if kind_of(node) == "SumPool2d" else mean


def _linear(neurons: Neurons, name: str, node: Affine | Linear, view: View) -> View:
    weights = parameter(node, "weight")
    if np.prod(weights.shape[:-2]) != 1:
        raise SyncompError("a stack of weight matrices is not supported")
    weights = weights.reshape(weights.shape[-2:])
    view = dense(neurons, name, reshaped(view, weights.shape[1:]), weights.T).reshape(-1)
    if hasattr(node, "bias"):
        view = view.affine(offset=parameter(node, "bias").ravel())
    return view


def _scale(neurons: Neurons, name: str, node: Scale, view: View) -> View:
    scale = parameter(node, "scale")
    if scale.size == view.index.size:
        return view.affine(scale.reshape(view.shape))
    if scale.ndim == 1 and scale.size not in (1, view.shape[-1]):  # It has a value a channel.
        return view.affine(for_each_neuron({"scale": scale}, view.shape)[1]["scale"])
    return view.affine(scale)


def _flatten(neurons: Neurons, name: str, node: Flatten, view: View) -> View:
    declared = node.input_type.get("input")
    # An exporter copies this shape from the neurons before, whose parameters may be scalars.
    shape = view.shape
    if declared is not None and np.size(declared) and np.prod(declared) == view.index.size:
        shape = reshaped(view, declared).shape

    def from_the_start(axis: int) -> int:
        return int(axis) + len(shape) if axis < 0 else int(axis)

    before = shape[: from_the_start(node.start_dim)]
    after = shape[from_the_start(node.end_dim) + 1 :]
    return view.reshape(*before, -1, *after)


# Each takes the neurons, the node's name, the node and the view of its input.
STATELESS: dict[str, Callable[..., View]] = {
    "Affine": _linear,
    "AvgPool2d": _pool,
    "Conv1d": _convolution,
    "Conv2d": _convolution,
    "Flatten": _flatten,
    "Linear": _linear,
    "Scale": _scale,
    "SumPool2d": _pool,
}
