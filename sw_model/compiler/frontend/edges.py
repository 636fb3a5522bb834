"""From a view and the weights that read it to edges."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sw_model.compiler.frontend.views import Neurons, View
from sw_model.compiler.ir.axes import Axis
from sw_model.compiler.ir.graph import Edge
from sw_model.formats.numbers import Floats, Ints


def per_channel(values: Floats, where: Any = True) -> Floats | None:
    """One value for each channel of a [C, H, W] array, if that describes it at `where`."""
    mask = np.broadcast_to(where, values.shape).astype(bool)
    top = values.max(axis=(1, 2), where=mask, initial=-np.inf)
    bottom = values.min(axis=(1, 2), where=mask, initial=np.inf)
    return None if (top > bottom).any() else np.where(mask.any(axis=(1, 2)), top, 0.0)


def channel_gain(view: View) -> Floats | None:
    return per_channel(view.gain, view.index >= 0)


def _distinct(channels: Ints, first: Ints, weights: Floats) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Regroup rows of weights so that no source channel occurs twice in a group."""
    order = np.lexsort((first, channels))
    channels, first, weights = channels[order], first[order], weights[order]
    unique, starts, owner, counts = np.unique(
        channels, return_index=True, return_inverse=True, return_counts=True
    )
    kd, shift = weights.shape[1], first - first[starts][owner]
    if counts.max() == 1:
        yield channels, first, weights
    elif (
        (counts == counts[0]).all()
        and (shift.reshape(len(unique), -1) == shift[: counts[0]]).all()
        and (shift.max() < 2 * counts[0] * kd)
    ):
        # A broadcast over channels: one deeper kernel serves all the copies.
        merged = np.zeros((len(unique), shift.max() + kd, *weights.shape[2:]))
        np.add.at(merged, (owner[:, None], shift[:, None] + np.arange(kd)), weights)
        yield unique, first[starts], merged
    else:
        copy = np.arange(len(channels)) - starts[owner]
        for n in range(counts.max()):
            yield channels[copy == n], first[copy == n], weights[copy == n]


def read_view(
    neurons: Neurons, index: Ints, first: Ints, weights: Floats, y: Axis, x: Axis, exact: bool
) -> list[Edge]:
    """Edges by which channel n of a [C, H, W] view feeds `first[n]` on, through `weights[n]`."""
    edges = []
    for layer, at, channels, rows, columns in neurons.planes(index):
        axes = y.after(rows, layer.shape[1]), x.after(columns, layer.shape[2])
        if len(axes[0].dst) and len(axes[1].dst):
            groups = _distinct(channels, first[at], weights[at])
            edges += [Edge(layer, *group, *axes, exact) for group in groups]
    return edges


def read_flat(neurons: Neurons, index: Ints, weights: Floats, exact: bool) -> list[Edge]:
    """Edges into a 1x1 layer from any neurons: `weights` is [len(index), depth]."""
    index = neurons.fed(index[:, None, None]).ravel()
    edges, owners = [], neurons.owner_of(index)
    for owner in np.unique(owners[owners >= 0]).tolist():
        layer, c, y, x = neurons.locate(owner, index[owners == owner])
        (channels, c), (rows, y), (columns, x) = (
            np.unique(v, return_inverse=True) for v in (c, y, x)
        )
        kernels = np.zeros((len(channels), weights.shape[1], len(rows), len(columns)))
        np.add.at(np.moveaxis(kernels, 1, -1), (c, y, x), weights[owners == owner])
        axes = Axis.table(layer.shape[1], rows[None]), Axis.table(layer.shape[2], columns[None])
        edges.append(Edge(layer, channels, np.zeros_like(channels), kernels, *axes, exact))
    return edges
