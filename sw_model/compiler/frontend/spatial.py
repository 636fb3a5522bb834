"""Layers that read a neighbourhood: convolution, pooling, resizing and dense layers.

All but `dense` take a [C, H, W] view, and all return one.
"""

from collections.abc import Callable
from dataclasses import replace
from math import prod

import numpy as np

from sw_model.compiler.frontend.edges import Filter, channel_gain, per_channel, read_flat, read_maps
from sw_model.compiler.frontend.elementwise import plain, with_real_zeros
from sw_model.compiler.frontend.planes import Scrambled
from sw_model.compiler.frontend.views import Neurons, View, check_size
from sw_model.compiler.ir.axes import Axis, SlidingWindow, run_counts
from sw_model.compiler.ir.graph import Layer
from sw_model.formats.numbers import Floats
from sw_model.formats.words import Update

_MANY_RUNS = 16  # Avoiding more fragments than this is worth a second layer.
_LARGE_POOL = 256  # A longer sum would stall in binary16.

_Build = Callable[[SlidingWindow, SlidingWindow], View]  # It makes a layer for windows in y and x.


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
    sources, kd = weights.shape[:2]
    first = np.arange(sources) // (sources // groups) * kd
    check_size((kd * groups, y.size, x.size))
    if max(y.up, x.up) > 1 and prod(run_counts(y.axis(), x.axis())) > _MANY_RUNS:
        # The axons cannot upsample by this factor, so a layer of its own inserts the zeros.
        spread_y = _zeros_between(y)
        spread_x = _zeros_between(x)
        view = resample(neurons, name, view, spread_y.axis(), spread_x.axis())
        y = replace(y, sources=spread_y.size, up=1)
        x = replace(x, sources=spread_x.size, up=1)

    def build(y: SlidingWindow, x: SlidingWindow) -> View:
        layer = Layer(name, (kd * groups, y.size, x.size))
        through = Filter(first, weights, y.axis(), x.axis(), exact=False)
        return _connect(neurons, layer, view, through)

    return _strided(neurons, name, y, x, build)


def pool(neurons: Neurons, name: str, view: View, y: SlidingWindow, x: SlidingWindow) -> View:
    """Take a mean if the windows say what they average, and otherwise a maximum."""
    check_size((view.shape[0], y.size, x.size))
    update = Update.ADD if y.averages else Update.MAX
    scale = 1 / (y.taps * x.taps) if y.averages else 1.0

    def build(y: SlidingWindow, x: SlidingWindow) -> View:
        return resample(neurons, name, view, y.axis(), x.axis(), update, scale)

    return _strided(neurons, name, y, x, build)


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
    if _is_better_in_two_layers(y, x):
        first_scale = 2.0 ** round(np.log2(scale) / 2)
        view = resample(neurons, name, view, Axis.identity(y.sources), x, update, first_scale)
        return resample(neurons, name, view, y, Axis.identity(x.size), update, scale / first_scale)
    depth = view.shape[0]
    # The weights take the scale's power of two, so that a long sum keeps about its true size.
    weight = 2.0 ** np.ceil(np.log2(scale))
    layer = Layer(name, (depth, y.size, x.size), update=update)
    layer.activation.scale[:] = scale / weight
    through = Filter(np.arange(depth), np.full((depth, 1, 1, 1), weight), y, x, exact=True)
    return _connect(neurons, layer, view, through)


def dense(neurons: Neurons, name: str, view: View, weights: Floats) -> View:
    """`view` is flat, and `weights` is [inputs, outputs]. Flattening needs no layer."""
    edges = read_flat(neurons, view.index, weights * view.gain[:, None], exact=False)
    layer = Layer(name, (weights.shape[1], 1, 1), edges)
    layer.activation.bias[:] = view.offset @ weights
    return neurons.add_layer(layer)


def _zeros_between(window: SlidingWindow) -> SlidingWindow:
    """Return the window that does only the upsampling of this one."""
    size = (window.sources - 1) * window.up + 1
    return SlidingWindow(window.sources, size, taps=1, up=window.up)


def _is_better_in_two_layers(y: Axis, x: Axis) -> bool:
    """Tell whether to filter along the rows first, and then along the columns."""
    rows, columns = run_counts(y, x)
    if min(rows, columns) > 1 and rows * columns > _MANY_RUNS:
        return True
    longest_sums = [np.bincount(axis.dst, minlength=1).max() for axis in (y, x)]
    return min(longest_sums) > 1 and prod(longest_sums) > _LARGE_POOL


def _connect(neurons: Neurons, layer: Layer, view: View, through: Filter) -> View:
    """Give `layer` the edges that read the view through a filter, and add it to the neurons."""
    check_size(layer.shape)
    if layer.update != Update.ADD:
        view = plain(neurons, layer.name, view)
        view = View.of(with_real_zeros(neurons, layer.name, view.index))
    folded = _fold(view, through, layer)
    if folded is None:
        view = plain(neurons, layer.name, view)
    else:
        through = folded
    try:
        layer.edges = read_maps(neurons, view.index, through)
        return neurons.add_layer(layer)
    except Scrambled:
        # The model may have swapped rows and columns, so the layer is built swapped too.
        swapped = through._replace(weights=through.weights.swapaxes(2, 3), y=through.x, x=through.y)
        layer.shape = (layer.depth, swapped.y.size, swapped.x.size)
        layer.edges = read_maps(neurons, view.index.swapaxes(1, 2), swapped)
        return neurons.add_layer(layer).swapaxes(1, 2)


def _fold(view: View, through: Filter, layer: Layer) -> Filter | None:
    """Fold the view's gain into the filter, and its offset into the layer's bias.

    Returns None, and changes nothing, where that would not be exact.
    """
    gain = channel_gain(view)
    offset = per_channel(view.offset)
    if gain is None or offset is None:
        return None
    if offset.any():
        y_totals = through.y.tap_totals()
        x_totals = through.x.tap_totals()
        # Padding has no offset, so neurons at a border would need a bias of their own.
        if not (np.allclose(y_totals, y_totals[0]) and np.allclose(x_totals, x_totals[0])):
            return None
        added = (through.weights @ x_totals[0] @ y_totals[0]) * offset[:, None]
        destinations = through.first[:, None] + np.arange(through.weights.shape[1])
        activation = layer.activation
        np.add.at(activation.bias, destinations, added * activation.scale[destinations])
    return through._replace(weights=through.weights * gain[:, None, None, None])


def _strided(
    neurons: Neurons, name: str, y: SlidingWindow, x: SlidingWindow, build: _Build
) -> View:
    """Where a stride would need many thin fragments, use a smaller one and then drop neurons."""
    factors = _strides_to_put_off(y, x)
    if factors is None:
        return build(y, x)
    fine_y, pick_y = _in_two_steps(y, factors[0])
    fine_x, pick_x = _in_two_steps(x, factors[1])
    fine = _strided(neurons, name, fine_y, fine_x, build)

    def pick(y: SlidingWindow, x: SlidingWindow) -> View:
        return resample(neurons, name, fine, y.axis(), x.axis())

    return _strided(neurons, name, pick_y, pick_x, pick)


def _strides_to_put_off(y: SlidingWindow, x: SlidingWindow) -> tuple[int, int] | None:
    """Return the factors of the strides in y and x that are better left to a later layer."""
    rows, columns = run_counts(y.axis().one_tap(), x.axis().one_tap())
    strides = [window.stride for window in (y, x) if window.size > 1]
    if rows * columns <= _MANY_RUNS or max(strides) == 1:
        return None
    if all(stride % 2 == 0 for stride in strides) and max(strides) > 2:
        # The hardware has a stride of 2, which this layer keeps.
        return (y.stride // 2 if y.size > 1 else 1, x.stride // 2 if x.size > 1 else 1)
    if min(rows, columns) > 1 and y.stride > 1 and strides != [2, 2]:
        # One axis at a time needs rows + columns fragments, and not rows * columns.
        return (y.stride, 1)
    return None


def _in_two_steps(window: SlidingWindow, factor: int) -> tuple[SlidingWindow, SlidingWindow]:
    """Return a window whose stride is `factor` times smaller, and one that drops the surplus."""
    fine = replace(window, size=(window.size - 1) * factor + 1, stride=window.stride // factor)
    return fine, SlidingWindow(fine.size, window.size, taps=1, stride=factor)
