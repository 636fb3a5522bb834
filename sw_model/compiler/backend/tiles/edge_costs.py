"""About how many cycles one edge takes, for each pair of tilings at its two ends.

All arrays are [the source's tilings, the reader's]. Three stages work at once: the senders, the
mesh and the receivers. The constants were fitted by eye to profiles of the public models.
"""

from typing import NamedTuple

import numpy as np

from sw_model.compiler.backend.place import REACH
from sw_model.compiler.backend.portable_math import cube_root, log2_of_count, power
from sw_model.compiler.backend.scheduling.zones import divide
from sw_model.compiler.backend.tiles.parts import Tiling
from sw_model.compiler.backend.workload import Workload, is_reduction
from sw_model.compiler.ir.axes import Axis
from sw_model.compiler.ir.graph import Edge, Layer
from sw_model.formats.numbers import Bools, Floats, Ints
from sw_model.formats.words import QUAD, quads
from sw_model.timing import rules

# What tiles lose by waiting for each other, as shares of their cycles.
_UNEVEN_PICTURE = 0.3  # One part of a picture is busier than another.
_UNEVEN_CHANNELS = 0.2  # So is one group of channels. This is for each doubling of their number.
_SIGMAS = 1.5  # A window's number of events is a matter of chance.
_HELD_UP = 0.25  # A core that is sent its neighbour's events holds that neighbour up.
_RETILING = 1.5  # Events between unlike tilings crowd some links, and leave some cores idle.
_PACKETS_A_SIDE = 0.7  # a cycle, for each core along the side of a square that exchanges them
_NEARLY = 0.05  # of a sender, for which no further one is wanted


class _Along(NamedTuple):
    """The edge along one axis."""

    overlap: int  # see `divide`
    source_size: Floats  # of a tile
    pixels: Floats  # of the source, that reach one tile of the reader
    taps: Floats  # that land in it
    tiles_reached: Floats  # by one tile of the source
    is_crossed: Bools  # events cross the borders of the source's tiles


class _Turns(NamedTuple):
    """How the senders of one tile share the steps."""

    at_once: Floats
    zones: Floats  # of each sender
    steps: Floats


class EdgeCosts:
    def __init__(
        self, edge: Edge, layer: Layer, source: Tiling, reader: Tiling, workload: Workload
    ) -> None:
        self._edge = edge
        self._layer = layer
        self._source = source = Tiling(*(field[:, None] for field in source))
        self._reader = reader
        self._workload = workload
        self._density = workload.density(edge.source)
        self._events = len(edge.channels) * edge.y.sources * edge.x.sources * self._density
        self._y = _along(edge.y, source.rows, reader.rows)
        self._x = _along(edge.x, source.columns, reader.columns)
        self._same_tiles = (source.rows == reader.rows) & (source.columns == reader.columns)

        # Where the channels mix, each of a team's senders feeds the same neurons. Those senders
        # are rivals: no two may be at one pixel in the same step.
        self._mixes = edge.kd > QUAD or is_reduction(edge) or layer.depth <= QUAD
        self._rivals = source.groups if self._mixes else 1
        self._groups_reached = (
            reader.groups if self._mixes else _parts_reached(source.groups, reader.groups)
        )
        # How many tiles an event goes to, on average.
        rows = self._y.pixels * reader.rows / edge.y.sources
        self._copies = rows * (self._x.pixels * reader.columns / edge.x.sources)

    def cycles(self) -> Floats:
        receiving, sending = self._receiving(), self._sending()
        held_back = np.maximum(sending, self._held_by_receivers(receiving))
        turns = self._turns(held_back, receiving)
        in_turn = self._rivals / turns.at_once

        # Short queues let the stages overlap only in part, if they are about as slow.
        cubes = power(receiving, 3) + power(sending * in_turn, 3) + power(self._routing(), 3)
        work = np.maximum(cube_root(cubes), held_back * in_turn) * (1 + self._losses(turns))
        triggers = turns.zones * self._source.fragments
        total = work + turns.steps * rules.STEP + triggers
        return total * np.where(self._same_tiles, 1, _RETILING)

    def packets(self) -> Floats:
        """That enter the mesh, if a core that holds both ends keeps its own."""
        source, reader = self._source, self._reader
        on_own_core = (
            self._same_tiles & (source.groups == reader.groups) & (self._groups_reached == 1)
        )
        return self._events * (self._copies * self._groups_reached - on_own_core)

    def is_out_of_reach(self) -> Bools:
        """A layer lies in a square of cores, and each of its teams in a smaller square."""
        sides, team_sides = [], []
        for tiling in (self._source, self._reader):
            side = np.sqrt(tiling.fragments)
            longer_side_of_a_tile = side / np.minimum(tiling.rows, tiling.columns)
            sides.append(side)
            team_sides.append(np.maximum(longer_side_of_a_tile, np.sqrt(tiling.groups)))

        # An event for the next tile may have to cross both teams. But a channel that feeds only
        # itself finds its neighbour at the same place in that team.
        is_crossed = self._y.is_crossed | self._x.is_crossed
        crosses_two = is_crossed & (self._mixes | ~self._same_tiles)
        across_teams = np.where(crosses_two, team_sides[0] + team_sides[1], np.maximum(*team_sides))
        # The two squares have one centre.
        between_corners = abs(sides[0] - sides[1]) / 2
        distance = np.minimum(between_corners + across_teams, (sides[0] + sides[1]) / 2)
        return (distance > REACH + 0.5) & (self._source.by_host == 0)

    def _receiving(self) -> Floats:
        """The busiest receiver's cycles."""
        edge, layer, y, x = self._edge, self._layer, self._y, self._x
        depth = np.minimum(np.ceil(quads(layer.depth) / self._reader.groups) * QUAD, layer.depth)
        kd = np.minimum(edge.kd, depth)
        # All source channels reach it if kernels are as deep as the layer, and else its share.
        share_of_sources = np.clip((depth - kd + edge.kd) / layer.depth, 0, 1)
        channels = len(edge.channels) * share_of_sources
        # Depthwise events merge only if no other sender's come between them.
        merges = self._source.groups <= self._reader.groups
        pixels, taps = y.pixels * x.pixels, y.taps * x.taps
        return self._workload.lanes_cycles(edge, channels, kd, pixels, taps, merges)

    def _sending(self) -> Floats:
        """One sender's cycles, if nothing holds it up."""
        layer, source, workload = self._edge.source, self._source, self._workload
        depth = np.ceil(quads(layer.depth) / source.groups) * min(QUAD, layer.depth)
        neurons = self._y.source_size * self._x.source_size * depth
        by_host, by_core = (workload.scan_cycles(layer, is_host) for is_host in (True, False))
        scanning = np.where(source.by_host, by_host, by_core)
        axons = self._tiles_a_window() * self._groups_reached
        return neurons * np.maximum(scanning, workload.axon_cycles(layer, axons))

    def _tiles_a_window(self) -> Floats:
        """A window runs one range of axons, which lie row by row.

        Half a tile cannot reach the tiles on its other side. So a window leaves out whole rows of
        those, and the far end of its last row.
        """

        def reached_by_a_half(along: _Along, tiles: Ints) -> Floats:
            is_halved = (tiles > 1) & (along.overlap > 0)
            return np.where(is_halved, np.floor(along.tiles_reached / 2) + 1, along.tiles_reached)

        rows = reached_by_a_half(self._y, self._source.rows)
        in_last_row = reached_by_a_half(self._x, self._source.columns)
        return (rows - 1) * self._x.tiles_reached + in_last_row

    def _held_by_receivers(self, receiving: Floats) -> Floats:
        """A sender is at one pixel at a time, and so keeps only one tile's team busy."""
        source, reader = self._source, self._reader
        rows = np.maximum(reader.rows / source.rows, 1)
        tiles_in_turn = rows * np.maximum(reader.columns / source.columns, 1)
        own_share = (
            1 / source.groups if self._mixes else np.minimum(reader.groups / source.groups, 1)
        )
        return receiving * tiles_in_turn * own_share

    def _turns(self, sending: Floats, receiving: Floats) -> _Turns:
        """As many rivals send at once as keep the receivers busy, if the tile has room for them."""
        source, y, x = self._source, self._y, self._x
        needed = np.ceil(sending * self._rivals / np.maximum(receiving, 1) - _NEARLY)
        wanted = np.clip(needed, 1, self._rivals)
        columns = divide(x.source_size, x.overlap, wanted, source.columns > 1)
        rows = divide(y.source_size, y.overlap, np.ceil(wanted / columns.at_once), source.rows > 1)
        at_once = np.minimum(columns.at_once * rows.at_once, wanted)
        zones = columns.zones * rows.zones
        return _Turns(at_once, zones, steps=zones * self._rivals / at_once)

    def _routing(self) -> Floats:
        """Between like tilings, events stay within each team. Others cross the whole layer's
        square, in both directions.
        """
        source, reader = self._source, self._reader
        within_teams = reader.tiles * np.sqrt(np.maximum(source.groups, reader.groups))
        across_layer = 2 * np.sqrt(np.maximum(source.fragments, reader.fragments))
        packets_a_cycle = np.where(self._same_tiles, within_teams, across_layer) * _PACKETS_A_SIDE
        return self.packets() / np.maximum(packets_a_cycle, 1)

    def _losses(self, turns: _Turns) -> Floats:
        source, silent = self._source, 1 - self._density
        by_tiles = (self._reader.tiles > 1) * _UNEVEN_PICTURE * silent
        by_neighbours = _HELD_UP * np.clip(self._copies - 1, 0, 1)

        senders = source.tiles * (1 if self._mixes else source.groups)
        events_a_window = np.maximum(self._events / senders / turns.steps, 1)
        by_chance = np.minimum(_SIGMAS * np.sqrt(silent / events_a_window), 1)
        by_channels = _UNEVEN_CHANNELS * log2_of_count(self._rivals) * silent
        has_company = source.tiles * turns.at_once > 1
        return by_tiles + by_neighbours + has_company * (by_chance + by_channels)


def _along(axis: Axis, source_tiles: Ints, tiles: Ints) -> _Along:
    lowest, highest = np.full(axis.size, axis.sources), np.full(axis.size, -1)
    np.minimum.at(lowest, axis.dst, axis.src)
    np.maximum.at(highest, axis.dst, axis.src)
    overlap = max(int((highest - lowest).max()), 0)
    stride = axis.sources / axis.size
    size = np.ceil(axis.size / tiles)
    pixels = np.minimum(size * stride + max(overlap + 1 - stride, 0), axis.sources)
    # A tile that lies inside its layer loses no tap at a border.
    taps = size * np.where(tiles > 2, axis.read_counts.max(), len(axis.dst) / axis.size)
    is_nested = (source_tiles % tiles == 0) | (tiles % source_tiles == 0)
    is_crossed = ((overlap >= stride) | ~is_nested) & (source_tiles > 1) & (tiles > 1)
    borders = np.where(overlap >= 2 * stride, 2, 1) * is_crossed
    reached = np.minimum(np.ceil(tiles / source_tiles) + borders, tiles)
    return _Along(overlap, np.ceil(axis.sources / source_tiles), pixels, taps, reached, is_crossed)


def _parts_reached(source_parts: Ints, parts: Ints) -> Ints:
    is_nested = (source_parts % parts == 0) | (parts % source_parts == 0)
    return np.minimum(-(-parts // source_parts) + ~is_nested, parts)
