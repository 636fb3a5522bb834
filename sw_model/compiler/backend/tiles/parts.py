"""A tiled layer's parts: what each asks of its core, and which ones exchange events.

A *part* is one group of channels of one tile. As a rule it becomes one fragment.
"""

from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sw_model.compiler.backend.cutting.cores import loaded_words
from sw_model.compiler.backend.fragments import Fragment
from sw_model.compiler.backend.pieces import Encoder
from sw_model.compiler.backend.scheduling.zones import equal_parts
from sw_model.compiler.ir.axes import Axis
from sw_model.compiler.ir.graph import Edge, Layer
from sw_model.formats.numbers import Floats, Ints
from sw_model.formats.offsets import Box
from sw_model.formats.words import QUAD, quads


class Tiling(NamedTuple):
    """Each field is a number, or an array with one for each candidate."""

    rows: Ints
    columns: Ints
    groups: Ints
    by_host: Ints  # an input that the host fires, and that so takes no core

    @property
    def tiles(self) -> Ints:
        return self.rows * self.columns

    @property
    def fragments(self) -> Ints:
        return self.tiles * self.groups * (1 - self.by_host)


class Parts:
    """They are numbered by row, then by column, then by group of channels."""

    def __init__(self, layer: Layer, tiling: Tiling) -> None:
        d, h, w = layer.shape
        self.layer = layer
        self.tiling = tiling
        self.row_cuts = _cuts(h, int(tiling.rows))
        self.column_cuts = _cuts(w, int(tiling.columns))
        self.channel_cuts = [quad * QUAD for quad in _cuts(quads(d), int(tiling.groups))]

        heights, widths = np.diff([*self.row_cuts, h]), np.diff([*self.column_cuts, w])
        depths = np.diff([*self.channel_cuts, quads(d) * QUAD]) // QUAD
        self.state_words: Ints = _by_part(heights, widths, depths) * layer.state_planes

    def __len__(self) -> int:
        return len(self.state_words)

    def loaded_words(self, encoder: Encoder, cuts: Mapping[Layer, Sequence[int]]) -> Ints:
        """Of each part, but for its axons. Every tile is taken to be like the middle one."""
        layer, (d, h, w) = self.layer, self.layer.shape
        box = Box(0, h // 2, w // 2, d, 1, 1)
        tile = Fragment(layer, box, encoder.pieces_of(layer, box), [], cuts)
        groups = (tile.channels(c0, stop - c0) for c0, stop in pairwise([*self.channel_cuts, d]))
        return np.tile([loaded_words(group, axons=0) for group in groups], int(self.tiling.tiles))

    def number_at(self, c: int, y: int, x: int) -> int:
        row, column = _part_of(self.row_cuts, y), _part_of(self.column_cuts, x)
        tile = row * len(self.column_cuts) + column
        return int(tile * len(self.channel_cuts) + _part_of(self.channel_cuts, c))

    def layout(self, sides: Floats) -> Floats:
        """[parts, 2]: each one's x and y in a rectangle with these sides, from its centre.

        A group has the same place in every tile, so its neighbours are all one tile away.
        """
        rows, columns, groups = len(self.row_cuts), len(self.column_cuts), len(self.channel_cuts)
        width, height = sides / (columns, rows)
        lines = int(np.clip(round(np.sqrt(groups * height / width)), 1, groups))
        row, column, group = np.indices((rows, columns, groups)).reshape(3, -1)
        line, along = np.divmod((group + 0.5) * lines / groups, 1)
        x = (column + np.where(line % 2, 1 - along, along)) * width
        y = (row + (line + 0.5) / lines) * height
        return np.stack([x, y], axis=1) - sides / 2


def state_words_of(layer: Layer) -> int:
    """Of all its parts together."""
    return layer.size // layer.depth * quads(layer.depth) * layer.state_planes


def traffic(edge: Edge, source: Parts, reader: Parts) -> Floats:
    """[the source's parts, the reader's]: the packets, if every neuron sends."""
    # An axon takes all of a fragment's channels, even if its reader has a use for only one.
    first = _part_of(reader.channel_cuts, edge.first)
    last = _part_of(reader.channel_cuts, edge.first + edge.kd - 1)
    groups = np.arange(len(reader.channel_cuts))
    is_fed = np.zeros((len(source.channel_cuts), len(groups)), bool)
    feeds = (first[:, None] <= groups) & (groups <= last[:, None])
    np.logical_or.at(is_fed, _part_of(source.channel_cuts, edge.channels), feeds)
    depths = np.diff([*source.channel_cuts, source.layer.depth])
    rows = _senders_along(edge.y, source.row_cuts, reader.row_cuts)
    columns = _senders_along(edge.x, source.column_cuts, reader.column_cuts)
    return _by_part(rows, columns, is_fed * depths[:, None]).astype(float)


def _senders_along(axis: Axis, source_cuts: Sequence[int], cuts: Sequence[int]) -> Ints:
    reaches = np.zeros((axis.sources, len(cuts)), np.int64)
    reaches[axis.src, _part_of(cuts, axis.dst)] = 1
    return np.add.reduceat(reaches, source_cuts)


def _by_part(rows: Ints, columns: Ints, groups: Ints) -> Ints:
    return reduce(np.kron, (rows, columns, groups))


def _part_of(cuts: Sequence[int], at: Ints | int) -> Ints:
    return np.asarray(np.searchsorted(cuts, at, side="right") - 1)


def _cuts(size: int, parts: int) -> list[int]:
    return [part.start for part in equal_parts(size, parts)]
