"""Making the edges by which a layer reads a view through its weights."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sw_model.compiler.frontend.planes import Planes
from sw_model.compiler.frontend.views import Neurons, View
from sw_model.compiler.ir.axes import Axis
from sw_model.compiler.ir.graph import Edge
from sw_model.formats.numbers import Bools, Floats, Ints


class Filter(NamedTuple):
    """An Edge that has no source yet: channel n of a view feeds the channels from `first[n]` on."""

    first: Ints
    weights: Floats
    y: Axis
    x: Axis
    exact: bool


def per_channel(
    values: Floats, where: Bools | bool = True, otherwise: float = 0.0
) -> Floats | None:
    """Return one value for each channel of a [C, H, W] array, or None if a channel has several.

    Only the values at `where` count. A channel that has none there gets `otherwise`.
    """
    mask = np.broadcast_to(where, values.shape).astype(bool)
    highest = values.max(axis=(1, 2), where=mask, initial=-np.inf)
    lowest = values.min(axis=(1, 2), where=mask, initial=np.inf)
    if (highest > lowest).any():
        return None
    return np.where(mask.any(axis=(1, 2)), highest, otherwise)


def channel_gain(view: View) -> Floats | None:
    """Return each channel's gain, or None if it varies among the channel's neurons."""
    if view.compact_gain.size == 1:
        return np.full(view.shape[0], view.compact_gain.item())
    # A channel of padding alone keeps a gain, as a product would take 0 for no synapse.
    return per_channel(view.gain, where=view.index >= 0, otherwise=1.0)


def read_planes(planes: list[Planes], through: Filter) -> list[Edge]:
    """Make the edges that read the planes of a view through a filter."""
    edges = []
    for source, view_channels, channels, rows, columns in planes:
        y = through.y.after(rows, source.shape[1])
        x = through.x.after(columns, source.shape[2])
        if len(y.dst) == 0 or len(x.dst) == 0:
            continue
        first = through.first[view_channels]
        weights = through.weights[view_channels]
        for group in _without_repeats(channels, first, weights):
            edges.append(Edge(source, *group, y, x, through.exact))
    return edges


def _without_repeats(
    channels: Ints, first: Ints, weights: Floats
) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Sort the kernels by source channel, and group them so that no group has a channel twice."""
    order = np.lexsort((first, channels))
    channels = channels[order]
    first = first[order]
    weights = weights[order]
    distinct, starts, which, counts = np.unique(
        channels, return_index=True, return_inverse=True, return_counts=True
    )
    copies = counts.max()
    if copies == 1:
        yield channels, first, weights
        return

    kd = weights.shape[1]
    shift = first - first[starts][which]  # Each copy lies so far beyond its channel's first.
    is_regular = (counts == copies).all() and (shift.reshape(-1, copies) == shift[:copies]).all()
    if is_regular and shift.max() < 2 * copies * kd:
        # This is a broadcast over channels, so one deeper kernel serves all the copies.
        merged = np.zeros((len(distinct), shift.max() + kd, *weights.shape[2:]))
        np.add.at(merged, (which[:, None], shift[:, None] + np.arange(kd)), weights)
        yield distinct, first[starts], merged
        return

    copy_number = np.arange(len(channels)) - starts[which]
    for copy in range(copies):
        own = copy_number == copy
        yield channels[own], first[own], weights[own]


def read_flat(neurons: Neurons, index: Ints, weights: Floats) -> list[Edge]:
    """Make the edges from any neurons into a 1x1 layer. `weights` is [len(index), depth]."""
    index = neurons.through_input_layer(index[:, None, None]).ravel()
    owners = neurons.owner_of(index)
    edges = []
    for owner in neurons.owners_among(index):
        own = owners == owner
        source, c, y, x = neurons.locate(owner, index[own])
        # The kernels have a tap for each row and column that is read at all.
        channels, kernel = np.unique(c, return_inverse=True)
        rows, tap_y = np.unique(y, return_inverse=True)
        columns, tap_x = np.unique(x, return_inverse=True)
        kernels = np.zeros((len(channels), weights.shape[1], len(rows), len(columns)))
        np.add.at(np.moveaxis(kernels, 1, -1), (kernel, tap_y, tap_x), weights[own])
        y_axis = Axis.table(source.shape[1], rows[None])
        x_axis = Axis.table(source.shape[2], columns[None])
        first = np.zeros_like(channels)
        edges.append(Edge(source, channels, first, kernels, y_axis, x_axis))
    return edges
