"""Layers that read a neighbourhood: convolution, pooling, resizing and dense layers.

All but `dense` take a [C, H, W] view, and all return one.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from math import prod

import numpy as np

from sw_model.compiler.frontend import strides
from sw_model.compiler.frontend.arrangements import as_one_stored_map
from sw_model.compiler.frontend.copies import MANY_KERNELS, MANY_REPEATS, copied, with_real_zeros
from sw_model.compiler.frontend.edges import Filter, channel_gain, read_flat, read_planes
from sw_model.compiler.frontend.elementwise import plain
from sw_model.compiler.frontend.folding import foldable, foldable_maps
from sw_model.compiler.frontend.planes import FEW_PLANES, Planes, Scrambled, planes_of
from sw_model.compiler.frontend.views import Move, Neurons, View, check_size
from sw_model.compiler.ir.axes import Axis, SlidingWindow, run_counts
from sw_model.compiler.ir.graph import Layer
from sw_model.errors import SyncompError
from sw_model.formats.numbers import LARGEST, Floats, Ints
from sw_model.formats.words import MAX_KERNEL, Update

_LARGE_POOL = 128  # A longer sum drifts in binary16.
_REPEATED_WEIGHTS = 1 << 18  # Each plane has its own copy of them. With more, the input is copied.


def convolve(
    neurons: Neurons,
    name: str,
    view: View,
    weights: Floats,
    groups: int,
    y: SlidingWindow,
    x: SlidingWindow,
) -> View:
    """`weights` is [source channels, destination channels of a group, KH, KW]."""
    kd = weights.shape[1]
    check_size((kd * groups, y.size, x.size))
    if not strides.is_native(y, x) and view.index.max() < neurons.input_count:
        view, weights, y = strides.in_phases(view, weights, y, axis=1)
        view, weights, x = strides.in_phases(view, weights, x, axis=2)
    if max(y.up, x.up) > 1 and prod(run_counts(y.axis(), x.axis())) > strides.MANY_RUNS:
        # The axons cannot upsample by this factor, so a layer of its own inserts the zeros.
        spread_y = _zeros_between(y)
        spread_x = _zeros_between(x)
        view = resample(neurons, name, view, spread_y.axis(), spread_x.axis())
        y = replace(y, sources=spread_y.size, up=1)
        x = replace(x, sources=spread_x.size, up=1)
    sources = len(weights)
    first = np.arange(sources) // (sources // groups) * kd

    def build(y: SlidingWindow, x: SlidingWindow) -> View:
        through = Filter(first, weights, y.axis(), x.axis(), exact=False)
        return connect(neurons, Layer(name, (kd * groups, y.size, x.size)), view, through)

    return strides.strided(y, x, build, _dropping(neurons, name))


def pool(neurons: Neurons, name: str, view: View, y: SlidingWindow, x: SlidingWindow) -> View:
    """Take a mean if the windows say what they average, and otherwise a maximum."""
    check_size((view.shape[0], y.size, x.size))
    update = Update.ADD if y.averages else Update.MAX
    scale = 1 / (y.taps * x.taps) if y.averages else 1.0
    if update == Update.MAX and view.compact_offset.min() <= -LARGEST:
        view, y, x = _without_lowest_padding(view, y, x)

    def build(y: SlidingWindow, x: SlidingWindow) -> View:
        return resample(neurons, name, view, y.axis(), x.axis(), update, scale)

    return strides.strided(y, x, build, _dropping(neurons, name))


def resample(
    neurons: Neurons,
    name: str,
    view: View,
    y: Axis,
    x: Axis,
    update: Update = Update.ADD,
    scale: float = 1.0,
) -> View:
    """Apply the same filter to every channel. The axes' gains are its weights."""
    y = y.one_tap()
    x = x.one_tap()
    if _is_better_in_two_layers(y, x, update):
        first_scale = 2.0 ** round(np.log2(scale) / 2)
        view = resample(neurons, name, view, Axis.identity(y.sources), x, update, first_scale)
        return resample(neurons, name, view, y, Axis.identity(x.size), update, scale / first_scale)
    depth = view.shape[0]
    layer = Layer(name, (depth, y.size, x.size), update=update)
    weights = np.full((depth, 1, 1, 1), share_scale(layer, scale))
    return connect(neurons, layer, view, Filter(np.arange(depth), weights, y, x, exact=True))


def share_scale(layer: Layer, scale: float) -> float:
    """Return the power of two that the weights take, so that a long sum keeps about its true size.

    The layer's activation takes the rest of the scale.
    """
    weight = 2.0 ** np.ceil(np.log2(scale))
    layer.activation.scale[:] = scale / weight
    return weight


def dense(neurons: Neurons, name: str, view: View, weights: Floats) -> View:
    """`view` is flat, and `weights` is [inputs, outputs]. Flattening needs no layer."""
    view = foldable(neurons, name, view)
    edges = read_flat(neurons, view.index, weights * view.gain[:, None])
    return neurons.add_layer(Layer(name, (weights.shape[1], 1, 1), edges))


def connect(neurons: Neurons, layer: Layer, view: View, through: Filter) -> View:
    """Give `layer` the edges that read the view through a filter, and add it to the neurons."""
    check_size(layer.shape)
    if layer.update == Update.ADD:
        mixes_channels = not through.exact and len(np.unique(through.first)) < len(through.first)
        view = foldable_maps(neurons, layer.name, view, mixes_channels)
        gain = channel_gain(view)
        assert gain is not None
        index = view.index
        if (gain != 1).any():
            through = through._replace(weights=through.weights * gain[:, None, None, None])
    else:
        view = plain(neurons, layer.name, view, is_maps=True)
        index = with_real_zeros(neurons, layer.name, view.index)

    most_planes = int(np.clip(_REPEATED_WEIGHTS // through.weights.size, 4, FEW_PLANES))
    for arranged, own_filter, restore in _layouts(neurons, index, through):
        with suppress(Scrambled):
            planes = planes_of(neurons, arranged, most_planes)
            if any(_repeats_too_often(each, own_filter) for each in planes):
                break
            layer.edges = read_planes(planes, own_filter)
            layer.shape = (layer.depth, own_filter.y.size, own_filter.x.size)
            return neurons.add_layer(layer).moved(restore)
    layer.edges = read_planes(planes_of(neurons, copied(neurons, layer.name, index)), through)
    return neurons.add_layer(layer)


def _repeats_too_often(planes: Planes, through: Filter) -> bool:
    """A row or column may be shown many times, as in a wide padding or a broadcast.

    Each of its readers could then need a fragment of its own, or the source too many axons.
    """
    repeats = [np.bincount(shown[shown >= 0]).max() for shown in (planes.rows, planes.columns)]
    pairs = zip(repeats, (through.y, through.x), strict=True)
    if any(count > MANY_REPEATS and axis.read_counts.max() > 1 for count, axis in pairs):
        return True
    return prod(-(-count // MAX_KERNEL) for count in repeats) > MANY_KERNELS


def _layouts(neurons: Neurons, index: Ints, through: Filter) -> Iterator[tuple[Ints, Filter, Move]]:
    """Yield ways to build a layer: its input, its filter, and the move that restores its result."""
    d, h, w = index.shape
    if through.y.is_identity and through.x.is_identity:
        # Such a filter treats every pixel alike, so the layer can have its source's shape.
        pixels = as_one_stored_map(neurons, View.of(index[0]))
        if pixels is not None and len(pixels) == 1 and pixels.shape[1:] != (h, w):
            y, x = (Axis.identity(size) for size in pixels.shape[1:])
            order = np.argsort(pixels, axis=None).reshape(h, w)
            yield (
                index.reshape(d, -1)[:, pixels[0]],
                through._replace(y=y, x=x),
                lambda result: result.reshape(len(result), -1)[:, order],
            )
    yield index, through, lambda result: result
    swapped = through._replace(weights=through.weights.swapaxes(2, 3), y=through.x, x=through.y)
    yield index.swapaxes(1, 2), swapped, lambda result: result.swapaxes(1, 2)


def _dropping(neurons: Neurons, name: str) -> Callable[[View, SlidingWindow, SlidingWindow], View]:
    return lambda view, y, x: resample(neurons, name, view, y.axis(), x.axis())


def _zeros_between(window: SlidingWindow) -> SlidingWindow:
    """Return the window that does only the upsampling of this one."""
    size = (window.sources - 1) * window.up + 1
    return SlidingWindow(window.sources, size, taps=1, up=window.up)


def _without_lowest_padding(
    view: View, y: SlidingWindow, x: SlidingWindow
) -> tuple[View, SlidingWindow, SlidingWindow]:
    """Turn a border of -inf into the windows' own padding, which a maximum also passes over."""
    is_present = (view.index >= 0) | (view.offset > -LARGEST)
    windows = []
    inside = [slice(None)]
    for window, others in ((y, (0, 2)), (x, (0, 1))):
        kept = np.flatnonzero(is_present.any(axis=others))
        start, stop = (int(kept[0]), int(kept[-1]) + 1) if len(kept) else (0, 1)
        inside.append(slice(start, stop))
        windows.append(replace(window, sources=stop - start, pad=window.pad + start))
    view = view[tuple(inside)]
    has_empty_window = not all(window.axis().read_counts.all() for window in windows)
    if has_empty_window or view.offset.min() <= -LARGEST:
        raise SyncompError(f"some of its results may be below binary16's -{LARGEST:g}")
    return view, windows[0], windows[1]


def _is_better_in_two_layers(y: Axis, x: Axis, update: Update) -> bool:
    """Tell whether to filter along the rows first, and then along the columns."""
    if y.is_identity or x.is_identity:
        return False
    rows, columns = run_counts(y, x)
    if min(rows, columns) > 1 and rows * columns > strides.MANY_RUNS:
        return True
    kernels = [-(-np.bincount(axis.src, minlength=1).max() // MAX_KERNEL) for axis in (y, x)]
    if min(kernels) > 1 and prod(kernels) > MANY_KERNELS:
        return True
    longest_sums = [axis.read_counts.max() for axis in (y, x)]
    longest_allowed = _LARGE_POOL if update == Update.ADD else MAX_KERNEL**2
    return min(longest_sums) > 1 and prod(longest_sums) > longest_allowed
