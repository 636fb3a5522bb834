"""Convolution, pooling and matrix operators."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import prod

import numpy as np

from sw_model.compiler.frontend import spatial
from sw_model.compiler.frontend.onnx_import.node import Handler, MixesSamples, Node
from sw_model.compiler.frontend.views import Scrambled, View
from sw_model.compiler.ir.axes import SlidingWindow
from sw_model.errors import SyncompError
from sw_model.formats.numbers import Floats

_MAX_ROWS = 64  # of a matrix product whose rows each need a layer of their own


def on_maps(view: View, build: Callable[[View], View]) -> View:
    """Apply a [C, H, W] layer to a 1-D or 2-D tensor; 1-D is one row."""
    maps = [
        view.moved(lambda a, n=n: a[n] if a.ndim == 4 else a[n, :, None])
        for n in range(view.shape[0])
    ]
    index = np.stack([build(one).index for one in maps])
    return View.of(index if len(view.shape) == 4 else index[:, :, 0])


def _sizes(node: Node) -> tuple[int, ...]:
    sizes = node.view().shape[2:]
    if len(sizes) not in (1, 2):
        raise SyncompError(f"it is {len(sizes)}-D; only 1-D and 2-D layers are supported")
    return sizes


def _per_axis(node: Node, name: str, default: int, count: int) -> list[int]:
    values = list(node.attribute(name) or [default] * count)
    if len(values) != count or min(values) < default:
        raise SyncompError(f"{name} = {values} is not valid")
    return values


def _pair(windows: Sequence[SlidingWindow]) -> tuple[SlidingWindow, SlidingWindow]:
    if any(window.size < 1 for window in windows):
        raise SyncompError("its kernel is larger than its padded input")
    one_row = SlidingWindow(1, 1, 1, averages=windows[0].averages and (0, 1))
    return (one_row, windows[0]) if len(windows) == 1 else (windows[0], windows[1])


def _windows(
    node: Node, kernel: Sequence[int], ceil: bool = False, counts_pads: bool | None = None
) -> tuple[SlidingWindow, SlidingWindow]:
    sizes = _sizes(node)
    rank = len(sizes)
    strides, dilations = (_per_axis(node, name, 1, rank) for name in ("strides", "dilations"))
    pads = _per_axis(node, "pads", 0, 2 * rank)
    auto_pad = node.choice("auto_pad", "NOTSET", "", "VALID", "SAME_UPPER", "SAME_LOWER")
    windows = []
    for n, (size, taps, stride, dilation) in enumerate(
        zip(sizes, kernel, strides, dilations, strict=True)
    ):
        extent = (taps - 1) * dilation + 1
        before, after = (0, 0) if auto_pad == "VALID" else pads[n::rank]
        if auto_pad.startswith("SAME"):
            total = max(0, (-(-size // stride) - 1) * stride + extent - size)
            before = total // 2 if auto_pad == "SAME_UPPER" else total - total // 2
            after = total - before
        count = (size + before + after - extent + (stride - 1) * ceil) // stride + 1
        if ceil and (count - 1) * stride >= size + before:
            count -= 1  # no window may start in the far padding
        averages = (
            None if counts_pads is None else (-before, size + after) if counts_pads else (0, size)
        )
        windows.append(
            SlidingWindow(size, count, taps, stride, dilation, before, averages=averages)
        )
    return _pair(windows)


def _kernel(node: Node) -> Floats:
    weights = node.numbers(1)
    shape = list(weights.shape[2:])
    if len(shape) != len(_sizes(node)) or list(node.attribute("kernel_shape", shape)) != shape:
        raise SyncompError(f"weights of shape {list(weights.shape)} do not match its kernel")
    return weights


def _convolve(
    node: Node, by_source: Floats, groups: int, windows: tuple[SlidingWindow, SlidingWindow]
) -> View:
    view = node.view()
    if len(by_source) != view.shape[1] or view.shape[1] % groups:
        raise SyncompError(f"its weights are for {len(by_source)} channels, not {view.shape[1]}")
    weights = by_source if by_source.ndim == 4 else by_source[:, :, None]
    result = on_maps(
        view, lambda v: spatial.convolve(node.neurons, node.name, v, weights, groups, *windows)
    )
    return result.affine(offset=node.numbers(2, 0.0).reshape(-1, *(1,) * len(_sizes(node))))


def _conv(node: Node) -> View:
    weights, groups = _kernel(node), node.attribute("group", 1)
    kernel = weights.shape[2:]
    grouped = weights.reshape(groups, -1, weights.shape[1], *kernel).swapaxes(1, 2)
    by_source = grouped.reshape(groups * weights.shape[1], -1, *kernel)
    return _convolve(node, by_source, groups, _windows(node, kernel))


def _conv_transpose(node: Node) -> View:
    weights, sizes = _kernel(node), _sizes(node)
    rank = len(sizes)
    strides, dilations = (_per_axis(node, name, 1, rank) for name in ("strides", "dilations"))
    pads, extra = _per_axis(node, "pads", 0, 2 * rank), _per_axis(node, "output_padding", 0, rank)
    auto_pad = node.choice("auto_pad", "NOTSET", "", "VALID", "SAME_UPPER", "SAME_LOWER")
    wanted = node.attribute("output_shape")
    windows = []
    for n, size in enumerate(sizes):
        taps = weights.shape[2 + n]
        reach = (taps - 1) * dilations[n]
        full = strides[n] * (size - 1) + extra[n] + reach + 1
        before, after = (0, 0) if auto_pad == "VALID" else pads[n::rank]
        count = full - before - after
        if wanted or auto_pad.startswith("SAME"):
            count = wanted[n - rank] if wanted else min(full, size * strides[n])
            total = max(0, full - count)
            before = total // 2 if auto_pad == "SAME_UPPER" else total - total // 2
        windows.append(
            SlidingWindow(size, count, taps, 1, dilations[n], reach - before, strides[n])
        )
    flipped = np.flip(weights, tuple(range(2, weights.ndim)))
    return _convolve(node, flipped, node.attribute("group", 1), _pair(windows))


def _pool(node: Node) -> View:
    averages = node.proto.op_type == "AveragePool"
    counts_pads = bool(node.attribute("count_include_pad", 0)) if averages else None
    node.attribute("storage_order")  # concerns only the indices, which are refused if used
    kernel = _per_axis(node, "kernel_shape", 1, len(_sizes(node)))
    windows = _windows(node, kernel, bool(node.attribute("ceil_mode", 0)), counts_pads)
    return on_maps(node.view(), lambda v: spatial.pool(node.neurons, node.name, v, *windows))


def _reduce_maps(node: Node, view: View, axes: set[int]) -> View:
    """Pool over whole axes of an [N, C, ...] view, keeping them."""
    averages = "Max" not in node.proto.op_type
    windows = []
    for axis, size in enumerate(view.shape[2:], 2):
        window = SlidingWindow(size, 1, size) if axis in axes else SlidingWindow(size, size, 1)
        windows.append(replace(window, averages=(0, size)) if averages else window)
    return on_maps(view, lambda v: spatial.pool(node.neurons, node.name, v, *_pair(windows)))


def _global_pool(node: Node) -> View:
    return _reduce_maps(node, node.view(), set(range(2, 2 + len(_sizes(node)))))


def _reduce(node: Node) -> View:
    view, keep = node.view(), node.attribute("keepdims", 1)
    rank = len(view.shape)
    axes = {int(axis) % rank for axis in node.setting("axes", 1, [])}
    if node.attribute("noop_with_empty_axes", 0) and not axes:
        return view
    if not axes or 0 in axes or rank not in (3, 4) or {1, rank - 1} <= axes:
        raise SyncompError("only a reduction over X and Y is supported")
    try:
        if 1 in axes:
            raise Scrambled
        result = _reduce_maps(node, view, axes)
    except Scrambled:
        if rank - 1 in axes:
            raise
        channels_first = view.moved(lambda a: np.moveaxis(a, -1, 1))
        result = _reduce_maps(node, channels_first, {axis + 1 for axis in axes})
        result = result.moved(lambda a: np.moveaxis(a, 1, -1))
    return result if keep else result.moved(lambda a: a.squeeze(tuple(axes)))


def _times(node: Node, view: View, weights: Floats) -> View:
    """view @ weights."""
    if weights.ndim == 1:
        return _times(node, view, weights[:, None]).moved(lambda a: a[..., 0])
    if weights.ndim != 2:
        raise SyncompError("a stack of weight matrices is not supported")
    *rows, depth = view.shape
    if depth != len(weights):
        raise SyncompError(f"its weights are for {len(weights)} inputs, not {depth}")
    if prod(rows) > 1:
        # With channels last, this is a 1x1 convolution.
        maps = view.moved(lambda a: np.moveaxis(a.reshape(-1, *a.shape[-2:]), -1, 0))
        y, x = (SlidingWindow(size, size, 1) for size in maps.shape[1:])
        try:
            result = spatial.convolve(
                node.neurons, node.name, maps, weights[..., None, None], 1, y, x
            )
            return result.moved(lambda a: np.moveaxis(a, 0, -1).reshape(*rows, -1))
        except Scrambled:
            if prod(rows) > _MAX_ROWS:
                raise
    lines = [view.moved(lambda a, n=n: a.reshape(-1, depth)[n]) for n in range(prod(rows))]
    results = [spatial.dense(node.neurons, node.name, line, weights).index for line in lines]
    return View.of(np.stack(results).reshape(*rows, -1))


def _matmul(node: Node) -> View:
    if isinstance(node.inputs[0], View):
        return _times(node, node.view(), node.numbers(1))
    view, weights = node.view(1), node.numbers(0)
    if node.batch > 1 and len(view.shape) < 3:
        raise MixesSamples
    if len(view.shape) == 1:
        return _times(node, view, weights.T)
    result = _times(node, view.moved(lambda a: a.swapaxes(-1, -2)), weights.T)
    return result if weights.ndim == 1 else result.moved(lambda a: a.swapaxes(-1, -2))


def _gemm(node: Node) -> View:
    node.attribute("broadcast")  # before opset 7; the bias broadcasts either way
    for n, name in enumerate(("transA", "transB")):
        if node.attribute(name, 0):
            value = node.inputs[n]
            if isinstance(value, View) and node.batch > 1:
                raise MixesSamples
            node.inputs[n] = value.moved(np.transpose) if isinstance(value, View) else value.T
    bias = node.numbers(2, 0.0) * node.attribute("beta", 1.0)
    return _matmul(node).affine(node.attribute("alpha", 1.0), bias)


WINDOWS: dict[str, Handler] = {
    "AveragePool": _pool,
    "Conv": _conv,
    "ConvTranspose": _conv_transpose,
    "Gemm": _gemm,
    "GlobalAveragePool": _global_pool,
    "GlobalMaxPool": _global_pool,
    "MatMul": _matmul,
    "MaxPool": _pool,
    "ReduceMax": _reduce,
    "ReduceMean": _reduce,
}
