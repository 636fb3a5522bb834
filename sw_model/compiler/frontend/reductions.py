"""Means and maxima over whole axes of a tensor."""

from collections.abc import Collection, Iterator
from math import isqrt, prod
from typing import NamedTuple

import numpy as np

from sw_model.compiler.frontend import spatial
from sw_model.compiler.frontend.arrangements import arrangements
from sw_model.compiler.frontend.edges import Filter
from sw_model.compiler.frontend.planes import is_made_of_planes
from sw_model.compiler.frontend.views import MAX_SIDE, Neurons, View
from sw_model.compiler.ir.axes import Axis, SlidingWindow
from sw_model.compiler.ir.graph import Layer
from sw_model.formats.numbers import Ints
from sw_model.formats.words import Update


class _Plan(NamedTuple):
    """A reduction in the terms of one map, whose `positions` are [C, H, W] in the flat tensor.

    Channel c goes to channel `groups[c]` of the result. `results` is [groups, H or 1, W or 1], and
    holds each of its neurons' places among the reduced values.
    """

    positions: Ints
    groups: Ints
    results: Ints


def reduced(neurons: Neurons, name: str, view: View, axes: Collection[int], is_mean: bool) -> View:
    """Take the mean, or else the maximum, over these axes. They keep a size of 1."""
    shape = tuple(1 if axis in axes else size for axis, size in enumerate(view.shape))
    if shape == view.shape:
        return view
    result_of = np.broadcast_to(np.arange(prod(shape)).reshape(shape), view.shape).ravel()
    plans = [
        plan
        for positions in _candidates(neurons, view, result_of)
        if (plan := _plan(positions, result_of[positions], prod(shape)))
    ]
    # The last plan suits every reduction, but its input may have to be copied.
    cheap = (p for p in plans if is_made_of_planes(neurons, view.index.ravel()[p.positions]))
    plan = next(cheap, plans[-1])

    maps = _over_pixels(neurons, name, view.take(plan.positions), plan, is_mean)
    if len(plan.results) < len(plan.groups):
        maps = _over_channels(neurons, name, maps, plan.groups, is_mean)
    return maps.take(np.argsort(plan.results, axis=None).reshape(shape))


def _candidates(neurons: Neurons, view: View, result_of: Ints) -> Iterator[Ints]:
    """Yield ways to see the tensor as one map. In the last, no channel serves two results."""
    for arrangement in arrangements(neurons, [view], zeros_stay=False, is_maps=False):
        if len({positions.shape[1:] for positions in arrangement}) == 1:
            yield np.concatenate(arrangement)
    by_result = np.argsort(result_of, kind="stable").reshape(result_of.max() + 1, -1)
    count, length = by_result.shape
    if length <= MAX_SIDE:
        yield by_result[:, None]
    else:
        width = max(n for n in range(1, isqrt(length) + 1) if length % n == 0)
        yield by_result.reshape(count, -1, width) if width > 1 else by_result.reshape(-1, 1, 1)


def _plan(positions: Ints, results: Ints, count: int) -> _Plan | None:
    """`results` tells which of `count` results each position goes to. Rows must go whole, if at
    all, and so must columns."""
    if (results == results[:, :1]).all():
        results = results[:, :1]
    if (results == results[:, :, :1]).all():
        results = results[:, :, :1]
    distinct, groups = np.unique(results, axis=0, return_inverse=True)
    if distinct.size != count:
        return None
    if len(distinct) == len(results):  # No channels are joined, so they keep their order.
        return _Plan(positions, np.arange(len(results)), results)
    return _Plan(positions, groups.ravel(), distinct)


def _over_pixels(neurons: Neurons, name: str, maps: View, plan: _Plan, is_mean: bool) -> View:
    if maps.shape[1:] == plan.results.shape[1:]:
        return maps
    windows = [
        SlidingWindow(size, kept, taps=size // kept, averages=(0, size) if is_mean else None)
        for size, kept in zip(maps.shape[1:], plan.results.shape[1:], strict=True)
    ]
    return spatial.pool(neurons, name, maps, *windows)


def _over_channels(neurons: Neurons, name: str, maps: View, groups: Ints, is_mean: bool) -> View:
    d, h, w = maps.shape
    depth = int(groups.max()) + 1
    layer = Layer(name, (depth, h, w), update=Update.ADD if is_mean else Update.MAX)
    weights = np.full((d, 1, 1, 1), spatial.share_scale(layer, depth / d if is_mean else 1.0))
    through = Filter(groups, weights, Axis.identity(h), Axis.identity(w), exact=True)
    return spatial.connect(neurons, layer, maps, through)
