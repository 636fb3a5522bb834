"""Convolution and pooling operators, which slide a window over a 1-D or 2-D tensor."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from sw_model.compiler.frontend import spatial
from sw_model.compiler.frontend.onnx_import.node import Handler, Node
from sw_model.compiler.frontend.views import View
from sw_model.compiler.ir.axes import SlidingWindow
from sw_model.errors import SyncompError
from sw_model.formats.numbers import Floats

_WindowPair = tuple[SlidingWindow, SlidingWindow]  # y, x


class _Mean(Enum):
    """Which positions of its window a mean counts."""

    WITHOUT_PADDING = auto()
    WITH_PADDING = auto()


@dataclass(frozen=True)
class _AxisSettings:
    """A node's attributes for one spatial axis, which has `size` inputs."""

    size: int
    stride: int
    dilation: int
    pads: tuple[int, int]  # before, after
    auto_pad: str

    @property
    def pads_to_same(self) -> bool:
        return self.auto_pad.startswith("SAME")

    def shared_out(self, padding: int) -> tuple[int, int]:
        """Divide padding between the two ends, where `auto_pad` says which gets the odd one."""
        before = padding // 2 if self.auto_pad == "SAME_UPPER" else padding - padding // 2
        return before, padding - before


def on_maps(view: View, build: Callable[[View], View]) -> View:
    """Apply a [C, H, W] layer to each sample of a 1-D or 2-D tensor. A 1-D one is one row."""
    is_one_row = len(view.shape) != 4
    samples = [view[n, :, None] if is_one_row else view[n] for n in range(view.shape[0])]
    index = np.stack([build(sample).index for sample in samples])
    return View.of(index[:, :, 0] if is_one_row else index)


def _spatial_sizes(node: Node) -> tuple[int, ...]:
    sizes = node.view().shape[2:]
    if len(sizes) not in (1, 2):
        raise SyncompError(f"it is {len(sizes)}-D; only 1-D and 2-D layers are supported")
    return sizes


def _integers(node: Node, name: str, least: int, count: int) -> list[int]:
    """Read an attribute of so many integers, whose least value is also their default."""
    values = list(node.attribute(name) or [least] * count)
    if len(values) != count or min(values) < least:
        raise SyncompError(f"{name} = {values} is not valid")
    return values


def _axis_settings(node: Node) -> list[_AxisSettings]:
    sizes = _spatial_sizes(node)
    rank = len(sizes)
    strides = _integers(node, "strides", 1, rank)
    dilations = _integers(node, "dilations", 1, rank)
    pads = _integers(node, "pads", 0, 2 * rank)
    auto_pad = node.choice("auto_pad", "NOTSET", "", "VALID", "SAME_UPPER", "SAME_LOWER")
    if auto_pad == "VALID":
        pads = [0] * len(pads)
    return [
        _AxisSettings(sizes[n], strides[n], dilations[n], (pads[n], pads[rank + n]), auto_pad)
        for n in range(rank)
    ]


def _in_y_and_x(windows: Sequence[SlidingWindow]) -> _WindowPair:
    if any(window.size < 1 for window in windows):
        raise SyncompError("its kernel is larger than its padded input")
    if len(windows) == 1:
        one_row = SlidingWindow(1, 1, 1, averages=(0, 1) if windows[0].averages else None)
        return one_row, windows[0]
    return windows[0], windows[1]


def _window(
    axis: _AxisSettings, taps: int, round_up: bool = False, mean: _Mean | None = None
) -> SlidingWindow:
    extent = (taps - 1) * axis.dilation + 1
    before, after = axis.pads
    if axis.pads_to_same:
        outputs = -(-axis.size // axis.stride)
        before, after = axis.shared_out(max(0, (outputs - 1) * axis.stride + extent - axis.size))
    travel = axis.size + before + after - extent
    if round_up:
        outputs = -(-travel // axis.stride) + 1
        if (outputs - 1) * axis.stride >= axis.size + before:
            outputs -= 1  # No window may start in the far padding.
    else:
        outputs = travel // axis.stride + 1
    counted = None
    if mean == _Mean.WITH_PADDING:
        counted = (-before, axis.size + after)
    elif mean == _Mean.WITHOUT_PADDING:
        counted = (0, axis.size)
    return SlidingWindow(
        axis.size, outputs, taps, axis.stride, axis.dilation, pad=before, averages=counted
    )


def _transposed_window(
    axis: _AxisSettings, taps: int, output_padding: int, wanted: int | None
) -> SlidingWindow:
    """A transposed convolution is a plain one, of its input with zeros between the values."""
    reach = (taps - 1) * axis.dilation
    uncropped = axis.stride * (axis.size - 1) + output_padding + reach + 1
    before, after = axis.pads
    outputs = uncropped - before - after
    if wanted is not None or axis.pads_to_same:
        outputs = min(uncropped, axis.size * axis.stride) if wanted is None else wanted
        before, _ = axis.shared_out(max(0, uncropped - outputs))
    return SlidingWindow(
        axis.size, outputs, taps, dilation=axis.dilation, pad=reach - before, up=axis.stride
    )


def _convolution_weights(node: Node) -> Floats:
    weights = node.numbers(1)
    kernel = list(weights.shape[2:])
    rank = len(_spatial_sizes(node))
    if len(kernel) != rank or list(node.attribute("kernel_shape", kernel)) != kernel:
        raise SyncompError(f"weights of shape {list(weights.shape)} do not match its kernel")
    return weights


def _convolve(node: Node, by_source: Floats, groups: int, windows: list[SlidingWindow]) -> View:
    """`by_source` is [source channels, destination channels of a group, *kernel]."""
    y, x = _in_y_and_x(windows)
    view = node.view()
    if len(by_source) != view.shape[1] or view.shape[1] % groups:
        raise SyncompError(f"its weights are for {len(by_source)} channels, not {view.shape[1]}")
    weights = by_source if by_source.ndim == 4 else by_source[:, :, None]
    result = on_maps(
        view, lambda maps: spatial.convolve(node.neurons, node.name, maps, weights, groups, y, x)
    )
    bias = node.numbers(2, 0.0)
    return result.affine(offset=bias.reshape(-1, *[1] * len(windows)))


def _conv(node: Node) -> View:
    weights = _convolution_weights(node)
    groups = node.attribute("group", 1)
    _, sources_a_group, *kernel = weights.shape
    grouped = weights.reshape(groups, -1, sources_a_group, *kernel)
    by_source = grouped.swapaxes(1, 2).reshape(groups * sources_a_group, -1, *kernel)
    windows = [_window(*pair) for pair in zip(_axis_settings(node), kernel, strict=True)]
    return _convolve(node, by_source, groups, windows)


def _conv_transpose(node: Node) -> View:
    weights = _convolution_weights(node)
    axes = _axis_settings(node)
    output_padding = _integers(node, "output_padding", 0, len(axes))
    output_shape = node.attribute("output_shape")
    windows = []
    for n, axis in enumerate(axes):
        # Some exporters put the batch and the channels first, so this counts from the end.
        wanted = output_shape[n - len(axes)] if output_shape else None
        windows.append(_transposed_window(axis, weights.shape[2 + n], output_padding[n], wanted))
    flipped = np.flip(weights, tuple(range(2, weights.ndim)))
    return _convolve(node, flipped, node.attribute("group", 1), windows)


def _pool(node: Node) -> View:
    node.ignore("storage_order")  # It concerns only the indices, which are refused if used.
    mean = None
    if node.op == "AveragePool":
        counts_padding = node.attribute("count_include_pad", 0)
        mean = _Mean.WITH_PADDING if counts_padding else _Mean.WITHOUT_PADDING
    kernel = _integers(node, "kernel_shape", 1, len(_spatial_sizes(node)))
    round_up = bool(node.attribute("ceil_mode", 0))
    pairs = zip(_axis_settings(node), kernel, strict=True)
    windows = [_window(axis, taps, round_up, mean) for axis, taps in pairs]
    y, x = _in_y_and_x(windows)
    return on_maps(node.view(), lambda maps: spatial.pool(node.neurons, node.name, maps, y, x))


WINDOWS: dict[str, Handler] = {
    "AveragePool": _pool,
    "Conv": _conv,
    "ConvTranspose": _conv_transpose,
    "MaxPool": _pool,
}
