"""Layers that read a neighbourhood: convolution, pooling, resizing and dense layers.

Each takes a [C, H, W] view and returns one.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sw_model.compiler.frontend.edges import channel_gain, per_channel, read_flat, read_view
from sw_model.compiler.frontend.elementwise import plain, with_real_zeros
from sw_model.compiler.frontend.views import Neurons, Scrambled, View, check_size
from sw_model.compiler.ir.axes import Axis, SlidingWindow, run_counts
from sw_model.compiler.ir.graph import Layer
from sw_model.formats.numbers import Floats, Ints
from sw_model.formats.words import Update

_MANY_RUNS = 16  # more fragments than this are worth a second layer
_LARGE_POOL = 256  # a longer sum would stall in binary16


def _filter(
    neurons: Neurons,
    layer: Layer,
    view: View,
    first: Ints,
    weights: Floats,
    y: Axis,
    x: Axis,
    exact: bool,
) -> View:
    """Give `layer` its edges. The view's gain and offset fold in where that is exact."""
    check_size(layer.shape)
    if layer.update != Update.ADD:
        view = View.of(with_real_zeros(neurons, layer.name, plain(neurons, layer.name, view).index))
    gain, offset = channel_gain(view), per_channel(view.offset)
    totals = y.tap_totals(), x.tap_totals()
    unpadded = all(np.allclose(total, total[0]) for total in totals)
    if gain is None or offset is None or (offset.any() and not unpadded):
        view = plain(neurons, layer.name, view)
    else:
        if offset.any():
            shift = (weights @ totals[1][0] @ totals[0][0]) * offset[:, None]
            targets = first[:, None] + np.arange(weights.shape[1])
            np.add.at(layer.bias, targets, shift * layer.scale[targets])
        weights = weights * gain[:, None, None, None]
    try:
        layer.edges = read_view(neurons, view.index, first, weights, y, x, exact)
        return neurons.layer(layer)
    except Scrambled:
        # The model has swapped rows and columns, so the layer is built swapped too.
        layer.shape = (layer.shape[0], x.size, y.size)
        index, weights = view.index.swapaxes(1, 2), weights.swapaxes(2, 3)
        layer.edges = read_view(neurons, index, first, weights, x, y, exact)
        return neurons.layer(layer).moved(lambda a: a.swapaxes(1, 2))


def resample(
    neurons: Neurons,
    name: str,
    view: View,
    y: Axis,
    x: Axis,
    update: Update = Update.ADD,
    scale: float = 1.0,
) -> View:
    """The same filter on every channel; the axes' gains are its weights."""
    y, x = y.one_tap(), x.one_tap()
    rows, columns = run_counts(y, x)
    many_runs = min(rows, columns) > 1 and rows * columns > _MANY_RUNS
    lengths = [np.bincount(axis.dst, minlength=1).max() for axis in (y, x)]
    if many_runs or (min(lengths) > 1 and lengths[0] * lengths[1] > _LARGE_POOL):
        half = 2.0 ** round(np.log2(scale) / 2)
        view = resample(neurons, name, view, Axis.identity(y.sources), x, update, half)
        return resample(neurons, name, view, y, Axis.identity(x.size), update, scale / half)
    d = view.shape[0]
    # The weights take the scale's power of two, so that a long sum keeps about its true size.
    weight = 2.0 ** np.ceil(np.log2(scale))
    layer = Layer(name, (d, y.size, x.size), update=update, scale=np.array(scale / weight))
    return _filter(neurons, layer, view, np.arange(d), np.full((d, 1, 1, 1), weight), y, x, True)


def _strided(
    neurons: Neurons,
    name: str,
    y: SlidingWindow,
    x: SlidingWindow,
    build: Callable[[SlidingWindow, SlidingWindow], View],
) -> View:
    """Where a stride would need many thin fragments, use a smaller one and then drop neurons."""
    rows, columns = run_counts(y.axis().one_tap(), x.axis().one_tap())
    strides = [window.stride for window in (y, x) if window.size > 1]
    if rows * columns <= _MANY_RUNS or max(strides) == 1:
        return build(y, x)
    if all(stride % 2 == 0 for stride in strides) and max(strides) > 2:
        steps = [window.stride // 2 if window.size > 1 else 1 for window in (y, x)]
    elif min(rows, columns) > 1 and y.stride > 1 and strides != [2, 2]:
        steps = [y.stride, 1]
    else:
        return build(y, x)
    finer = [
        replace(window, size=(window.size - 1) * step + 1, stride=window.stride // step)
        for window, step in zip((y, x), steps, strict=True)
    ]
    view = _strided(neurons, name, finer[0], finer[1], build)
    picks = [
        SlidingWindow(f.size, w.size, 1, s) for f, w, s in zip(finer, (y, x), steps, strict=True)
    ]

    def pick(y: SlidingWindow, x: SlidingWindow) -> View:
        return resample(neurons, name, view, y.axis(), x.axis())

    return _strided(neurons, name, picks[0], picks[1], pick)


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
    if max(y.up, x.up) > 1 and np.prod(run_counts(y.axis(), x.axis())) > _MANY_RUNS:
        spread = [SlidingWindow(w.sources, (w.sources - 1) * w.up + 1, 1, up=w.up) for w in (y, x)]
        view = resample(neurons, name, view, spread[0].axis(), spread[1].axis())
        y, x = (replace(w, sources=s.size, up=1) for w, s in zip((y, x), spread, strict=True))

    def build(y: SlidingWindow, x: SlidingWindow) -> View:
        layer = Layer(name, (kd * groups, y.size, x.size))
        return _filter(neurons, layer, view, first, weights, y.axis(), x.axis(), False)

    return _strided(neurons, name, y, x, build)


def pool(neurons: Neurons, name: str, view: View, y: SlidingWindow, x: SlidingWindow) -> View:
    """A mean if the windows say what they average, else a maximum."""
    check_size((view.shape[0], y.size, x.size))
    update, scale = (Update.ADD, 1 / (y.taps * x.taps)) if y.averages else (Update.MAX, 1.0)

    def build(y: SlidingWindow, x: SlidingWindow) -> View:
        return resample(neurons, name, view, y.axis(), x.axis(), update, scale)

    return _strided(neurons, name, y, x, build)


def dense(neurons: Neurons, name: str, view: View, weights: Floats) -> View:
    """`view` is flat, and `weights` is [inputs, outputs]. Flattening needs no layer."""
    edges = read_flat(neurons, view.index, weights * view.gain[:, None], False)
    return neurons.layer(Layer(name, (weights.shape[1], 1, 1), edges, bias=view.offset @ weights))
