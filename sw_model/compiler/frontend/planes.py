"""Finding out which feature maps a [C, H, W] view shows. A plane is one channel of a layer."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sw_model.compiler.frontend.views import NOTHING, Neurons
from sw_model.compiler.ir.graph import Layer
from sw_model.formats.numbers import Bools, Ints

FEW_PLANES = 64  # A layer may read so many, besides one from each of its sources.
_FEW_DESCRIPTORS = 4096


class Scrambled(Exception):
    """A view mixes its feature maps' rows, columns and channels, so it must be copied first."""


class Planes(NamedTuple):
    """Channel `view_channels[n]` of a view shows channel `channels[n]` of `layer`.

    The view's row y shows the layer's row `rows[y]`, or `NOTHING` of it. Columns are alike.
    """

    layer: Layer
    view_channels: Ints
    channels: Ints
    rows: Ints
    columns: Ints

    @property
    def channel_span(self) -> int:
        """A reader needs a descriptor for each channel from the first to the last."""
        return int(np.ptp(self.channels)) + 1


def planes_of(neurons: Neurons, index: Ints, most: int = FEW_PLANES) -> list[Planes]:
    """Take a [C, H, W] view apart. Raises Scrambled unless it is made of few planes."""
    planes = _taken_apart(neurons, neurons.through_input_layer(index), most, in_rows=False)
    repeats_a_layer = len(planes) > len({each.layer for each in planes})
    descriptors = sum(each.channel_span for each in planes)
    if repeats_a_layer and descriptors > max(_FEW_DESCRIPTORS, index.size):
        raise Scrambled
    return planes


def planes_in_rows(neurons: Neurons, index: Ints, most: int) -> list[Planes]:
    """As `planes_of`, but what is no plane is taken row by row."""
    return _taken_apart(neurons, index, most, in_rows=True)


def is_made_of_planes(neurons: Neurons, index: Ints) -> bool:
    try:
        planes_of(neurons, index)
    except Scrambled:
        return False
    return True


def _taken_apart(neurons: Neurons, index: Ints, most: int, in_rows: bool) -> list[Planes]:
    found: dict[tuple[Layer, bytes, bytes], list[Planes]] = {}
    layers = set()
    for view_channels, steps in _alike_channels(neurons, index):
        shown = _planes_in_channel(neurons, index[view_channels[0]], in_rows)
        for layer, channel, rows, columns in shown:
            planes = Planes(layer, view_channels, channel + steps, rows, columns)
            found.setdefault((layer, rows.tobytes(), columns.tobytes()), []).append(planes)
            layers.add(layer)
            if len(found) > most + len(layers):
                raise Scrambled
    return [_joined(alike) for alike in found.values()]


def _joined(alike: list[Planes]) -> Planes:
    """Join planes that have the same layer, rows and columns."""
    return alike[0]._replace(
        view_channels=np.concatenate([planes.view_channels for planes in alike]),
        channels=np.concatenate([planes.channels for planes in alike]),
    )


def _alike_channels(neurons: Neurons, index: Ints) -> list[tuple[Ints, Ints]]:
    """Group the view's channels that differ only in which channel of one layer they show.

    Each group then needs to be analysed only once. It comes with the number of the layer's
    channels by which each member lies beyond the first.
    """
    highest = index.max(axis=(1, 2))
    lowest = np.where(index < 0, highest[:, None, None], index).min(axis=(1, 2))
    owners = neurons.owner_of(highest)
    has_one_owner = neurons.owner_of(lowest) == owners
    shown = np.zeros(len(index), int)
    groups: dict[tuple[int, bytes], list[int]] = {}
    for channel in np.flatnonzero(highest >= 0).tolist():
        owner = owners[channel]
        _, h, w = neurons.layer_at(owner).shape
        if has_one_owner[channel]:
            shown[channel] = (highest[channel] - neurons.starts[owner]) // (h * w)
        in_channel_zero = index[channel] - shown[channel] * h * w
        pattern = np.where(index[channel] < 0, np.iinfo(np.int32).min, in_channel_zero)
        groups.setdefault((owner, pattern.tobytes()), []).append(channel)
    return [(np.array(group), shown[group] - shown[group[0]]) for group in groups.values()]


def _planes_in_channel(
    neurons: Neurons, index: Ints, in_rows: bool
) -> Iterator[tuple[Layer, int, Ints, Ints]]:
    """Yield the layer, channel, rows and columns of each plane in an [H, W] array of neurons."""
    owners = neurons.owner_of(index)
    for owner in neurons.owners_among(index):
        view_y, view_x = np.nonzero(owners == owner)
        layer, c, y, x = neurons.locate(owner, index[view_y, view_x])
        for channel in np.unique(c).tolist():
            own = c == channel
            in_view = view_y[own], view_x[own]
            for rows, columns in _grids(index.shape, in_view, (y[own], x[own]), in_rows):
                yield layer, channel, rows, columns


def _grids(
    shape: tuple[int, ...], in_view: tuple[Ints, Ints], in_layer: tuple[Ints, Ints], in_rows: bool
) -> Iterator[tuple[Ints, Ints]]:
    """Yield the rows and columns of grids that hold these pixels, given by their y and x."""

    def shown(axis: int, own: Bools | slice) -> Ints:
        positions = np.full(shape[axis], NOTHING)
        positions[in_view[axis][own]] = in_layer[axis][own]
        return positions

    rows, columns = shown(0, slice(None)), shown(1, slice(None))
    is_consistent = (rows[in_view[0]] == in_layer[0]) & (columns[in_view[1]] == in_layer[1])
    if is_consistent.all() and (rows >= 0).sum() * (columns >= 0).sum() == len(is_consistent):
        yield rows, columns
        return
    if not in_rows:
        raise Scrambled
    # What one row of the view shows of one row of the layer is always a grid.
    row_pairs = in_view[0] * (in_layer[0].max() + 1) + in_layer[0]
    for pair in np.unique(row_pairs):
        own = row_pairs == pair
        yield shown(0, own), shown(1, own)
