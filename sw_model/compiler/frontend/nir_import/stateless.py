"""NIR's nodes without state. Each takes a view in NIR's layout, which has no batch axis."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sw_model.compiler.frontend.spatial import convolve, dense, pool
from sw_model.compiler.frontend.views import Neurons, View
from sw_model.compiler.ir.axes import SlidingWindow
from sw_model.errors import SyncompError
from sw_model.formats.numbers import Floats


def numbers(node: Any, name: str) -> Floats:
    values = np.asarray(getattr(node, name), np.float64)
    if not np.isfinite(values).all():
        raise SyncompError(f"its {name} holds NaN or infinity")
    return values


def reshaped(view: View, shape: Any) -> View:
    """Exporters differ on axes of size 1, and some leave a Flatten out."""
    shape = tuple(int(size) for size in shape)
    squeezed = [[size for size in own if size != 1] for own in (view.shape, shape)]
    if view.index.size != np.prod(shape) or (
        squeezed[0] != squeezed[1] and min(map(len, squeezed)) > 1
    ):
        raise SyncompError(f"it takes shape {list(shape)}, but is given {list(view.shape)}")
    return view.moved(lambda a: a.reshape(shape))


def _per_axis(value: Any, axes: int, lowest: int, what: str) -> list[int]:
    sizes = np.broadcast_to(np.asarray(value).astype(int), axes).tolist()
    if min(sizes) < lowest:
        raise SyncompError(f"its {what} is below {lowest}")
    return sizes


def _windows(node: Any, sides: Any, kernel: Any, averages: bool) -> list[SlidingWindow]:
    axes, padding = len(sides), node.padding
    padding = padding.decode() if isinstance(padding, bytes) else padding
    strides = _per_axis(node.stride, axes, 1, "stride")
    dilations = _per_axis(getattr(node, "dilation", 1), axes, 1, "dilation")
    pads = _per_axis(0 if isinstance(padding, str) else padding, axes, 0, "padding")
    windows = [SlidingWindow(1, 1, 1)] * (2 - axes)
    for side, k, stride, dilation, pad in zip(sides, kernel, strides, dilations, pads, strict=True):
        reach, both = (k - 1) * dilation, 2 * pad
        if isinstance(padding, str) and padding == "same":
            if stride > 1:
                raise SyncompError("padding 'same' with a stride is not defined; give numbers")
            pad, both = reach // 2, reach
        size = (side + both - reach - 1) // stride + 1
        if size < 1:
            raise SyncompError("its kernel is larger than its input")
        counted = (-pad, side + pad) if averages else None  # as PyTorch does
        windows.append(SlidingWindow(side, size, k, stride, dilation, pad, averages=counted))
    return windows


def _as_map(view: View, axes: int) -> View:
    shape = (1,) * (axes + 1) + view.shape
    view = reshaped(view, shape[-axes - 1 :])
    return view.moved(lambda a: a[:, None]) if axes == 1 else view


def _convolution(neurons: Neurons, name: str, node: Any, view: View) -> View:
    weights, groups = numbers(node, "weight"), int(node.groups)
    axes, (depth, each) = weights.ndim - 2, weights.shape[:2]
    view = _as_map(view, axes)
    if view.shape[0] != each * groups or depth % groups:
        raise SyncompError(f"it takes {each * groups} channels, but is given {view.shape[0]}")
    y, x = _windows(node, view.shape[-axes:], weights.shape[2:], False)
    by_source = weights.reshape(groups, depth // groups, each, y.taps, x.taps).swapaxes(1, 2)
    view = convolve(neurons, name, view, by_source.reshape(-1, *by_source.shape[2:]), groups, y, x)
    if node.bias is not None:
        view = view.affine(offset=numbers(node, "bias").reshape(-1, 1, 1))
    return view.moved(lambda a: a[:, 0]) if axes == 1 else view


def _pool(neurons: Neurons, name: str, node: Any, view: View) -> View:
    view, kernel = _as_map(view, 2), _per_axis(node.kernel_size, 2, 1, "kernel size")
    mean = pool(neurons, name, view, *_windows(node, view.shape[1:], kernel, True))
    return mean.affine(kernel[0] * kernel[1]) if type(node).__name__ == "SumPool2d" else mean


def _linear(neurons: Neurons, name: str, node: Any, view: View) -> View:
    weights = numbers(node, "weight")
    if np.prod(weights.shape[:-2]) != 1:
        raise SyncompError("a stack of weight matrices is not supported")
    weights = weights.reshape(weights.shape[-2:])
    view = dense(neurons, name, reshaped(view, weights.shape[1:]), weights.T)
    view = view.moved(lambda a: a.ravel())
    return view.affine(offset=numbers(node, "bias").ravel()) if hasattr(node, "bias") else view


def _scale(neurons: Neurons, name: str, node: Any, view: View) -> View:
    scale = numbers(node, "scale")
    return view.affine(scale.reshape(view.shape) if scale.size == view.index.size else scale)


def _flatten(neurons: Neurons, name: str, node: Any, view: View) -> View:
    declared = node.input_type.get("input")
    shape = view.shape if declared is None else reshaped(view, declared).shape
    start, end = (int(axis) + len(shape) * (axis < 0) for axis in (node.start_dim, node.end_dim))
    return view.moved(lambda a: a.reshape(*shape[:start], -1, *shape[end + 1 :]))


STATELESS: dict[str, Callable[[Neurons, str, Any, View], View]] = {
    "Affine": _linear,
    "AvgPool2d": _pool,
    "Conv1d": _convolution,
    "Conv2d": _convolution,
    "Flatten": _flatten,
    "Linear": _linear,
    "Scale": _scale,
    "SumPool2d": _pool,
}
