"""Finding out which feature maps a [C, H, W] view shows. A plane is one channel of a layer."""

from typing import NamedTuple

import numpy as np

from sw_model.compiler.frontend.views import NOTHING, Neurons
from sw_model.compiler.ir.graph import Layer
from sw_model.errors import SyncompError
from sw_model.formats.numbers import Ints

_MAX_PLANES = 64  # One channel of a view may be pieced together from so many.


class Scrambled(SyncompError):
    """A view does not keep its feature maps' rows and columns."""

    def __init__(self) -> None:
        super().__init__("its input was reshaped so that rows, columns and channels are mixed")


class Planes(NamedTuple):
    """Channel `view_channels[n]` of a view shows channel `channels[n]` of `layer`.

    The view's row y shows the layer's row `rows[y]`, or `NOTHING` of it. Columns are alike.
    """

    layer: Layer
    view_channels: Ints
    channels: Ints
    rows: Ints
    columns: Ints


def planes_of(neurons: Neurons, index: Ints) -> list[Planes]:
    """Take a [C, H, W] view apart. Raises Scrambled if it is not made of planes."""
    index = neurons.through_input_layer(index)
    found: dict[tuple[Layer, bytes, bytes], list[Planes]] = {}
    for view_channels, steps in _alike_channels(neurons, index):
        for layer, channel, rows, columns in _planes_in_channel(neurons, index[view_channels[0]]):
            planes = Planes(layer, view_channels, channel + steps, rows, columns)
            found.setdefault((layer, rows.tobytes(), columns.tobytes()), []).append(planes)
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


def _planes_in_channel(neurons: Neurons, index: Ints) -> list[tuple[Layer, int, Ints, Ints]]:
    """Return the layer, channel, rows and columns of each plane in an [H, W] array of neurons."""
    found = []
    owners = neurons.owner_of(index)
    for owner in neurons.owners_among(index):
        view_y, view_x = np.nonzero(owners == owner)
        layer, c, y, x = neurons.locate(owner, index[view_y, view_x])
        for channel in np.unique(c).tolist():
            own = c == channel
            rows = _positions_shown(index.shape[0], view_y[own], y[own])
            columns = _positions_shown(index.shape[1], view_x[own], x[own])
            is_grid = (rows >= 0).sum() * (columns >= 0).sum() == own.sum()
            if not is_grid or len(found) == _MAX_PLANES:
                raise Scrambled
            found.append((layer, channel, rows, columns))
    return found


def _positions_shown(size: int, in_view: Ints, in_layer: Ints) -> Ints:
    """Map one axis of the view to the layer's. Each position must show only one."""
    positions = np.full(size, NOTHING)
    positions[in_view] = in_layer
    if (positions[in_view] != in_layer).any():
        raise Scrambled
    return positions
