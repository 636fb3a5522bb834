"""Choosing, for each layer, into how many tiles and groups of channels it is cut.

Tiles copy a layer's weights, and groups multiply its axons. What an edge takes depends on the
tilings at both its ends, so each edge gets a table of cycles, with an entry for every such pair.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from sw_model.compiler.backend.place import REACH
from sw_model.compiler.backend.scheduling.zones import divide
from sw_model.compiler.backend.workload import Workload, is_reduction
from sw_model.compiler.ir.axes import Axis
from sw_model.compiler.ir.graph import Edge, Graph, Layer
from sw_model.formats.numbers import WEIGHTS_PER_WORD, Floats, Ints
from sw_model.formats.words import QUAD, quads
from sw_model.timing import rules

_TILE_COUNTS = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16)  # along one axis
_GROUP_COUNTS = (1, 2, 3, 4, 5, 6, 8, 9, 12, 16, 24, 32, 48, 64)
_LONGEST_TILE = 6  # times its shorter side, if it is cut from a grid
_ROUNDS = 3  # of choosing for the chain of layers, while the edges that skip layers stay put
_NEVER = 1e15  # cycles
# The share of a core that one part may fill. Large parts leave gaps that no other part fits.
_FEW_CORES = 16
_LARGEST_OF_FEW = 0.6
_LARGEST_OF_MANY = 0.35

# What tiles lose by waiting for each other: one part of a picture is busier than another, a
# window's number of events is a matter of chance, and a core that is sent its neighbour's events
# holds that neighbour up.
_UNEVEN_PICTURE = 0.3
_UNEVEN_CHANNELS = 0.2
_SIGMAS = 1.5
_HELD_UP = 0.25
_RETILING = 1.5  # Events between unlike tilings crowd some links, and leave some cores idle.
_PACKETS_A_SIDE = 0.7  # a cycle, for each core along the side of a square that exchanges them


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


class _Along(NamedTuple):
    """An edge along one axis, for each pair of tilings."""

    overlap: int  # see `divide`
    source_size: Floats  # of a tile
    pixels: Floats  # of the source, that reach one tile of the destination
    taps: Floats  # that land in it
    tiles_reached: Floats  # by one tile of the source
    is_crossed: np.ndarray  # events cross the borders of the source's tiles


class TilingSearch:
    def __init__(self, graph: Graph, workload: Workload, cores: int, core_words: int) -> None:
        self._graph = graph
        self._workload = workload
        self._cores = cores
        self._candidates = {layer: _candidates(layer, cores) for layer in graph.layers}
        self._loaded = {layer: _loaded_words(layer, own) for layer, own in self._candidates.items()}
        self._own_cycles = {layer: self._layer_cycles(layer, core_words) for layer in graph.layers}
        self._tables = [
            (edge.source, layer, self._edge_cycles(edge, layer)) for edge, layer in graph.edges()
        ]

    def best(
        self, word_price: float, fragment_price: float
    ) -> tuple[dict[Layer, Tiling], float, float]:
        """Minimise the cycles plus these prices. Also return the cycles and the words."""
        costs = {
            layer: cycles + word_price * self._loaded[layer] + fragment_price * own.fragments
            for layer, cycles in self._own_cycles.items()
            for own in [self._candidates[layer]]
        }
        choices = [self._best_chain(costs, None)]
        for _ in range(_ROUNDS - 1):
            choices.append(self._best_chain(costs, choices[-1]))
        choice = min(choices, key=lambda choice: self._total(costs, choice))
        tilings = {
            layer: Tiling(*(field[n] for field in self._candidates[layer]))
            for layer, n in choice.items()
        }
        words = sum(self._loaded[layer][n] for layer, n in choice.items())
        return tilings, self._total(self._own_cycles, choice), words

    def _total(self, costs: dict[Layer, Floats], choice: dict[Layer, int]) -> float:
        edges = sum(table[choice[source], choice[layer]] for source, layer, table in self._tables)
        return float(edges + sum(costs[layer][n] for layer, n in choice.items()))

    def _best_chain(
        self, costs: dict[Layer, Floats], last: dict[Layer, int] | None
    ) -> dict[Layer, int]:
        """Viterbi's algorithm. An edge that skips layers sees its other end as it was `last`."""
        layers, place = self._graph.layers, self._graph.places()
        costs = dict(costs)
        steps: dict[Layer, Floats | float] = dict.fromkeys(layers, 0.0)
        for source, layer, table in self._tables:
            if place[layer] == place[source] + 1:
                steps[layer] = steps[layer] + table
            elif last is None:
                costs[source] = costs[source] + table.min(axis=1)
                costs[layer] = costs[layer] + table.min(axis=0)
            else:
                costs[source] = costs[source] + table[:, last[layer]]
                costs[layer] = costs[layer] + table[last[source]]

        totals, best_before = np.zeros(1), []
        for layer in layers:
            through = totals[:, None] + steps[layer] + costs[layer]
            best_before.append(through.argmin(axis=0))
            totals = through.min(axis=0)
        choice, n = {}, int(totals.argmin())
        for layer, before in zip(reversed(layers), reversed(best_before), strict=True):
            choice[layer], n = n, int(before[n])
        return choice

    def _layer_cycles(self, layer: Layer, core_words: int) -> Floats:
        """What no edge accounts for: loading an input, and sending results to the host."""
        own = self._candidates[layer]
        cycles = np.zeros(len(own.rows))
        state_words = layer.size // layer.depth * quads(layer.depth) * layer.state_planes
        if layer.is_input:
            cycles += rules.loading(
                state_words, layer.size // layer.depth * (layer.depth // QUAD)
            ) * (1 - own.by_host)
        if layer in self._graph.results:
            scanning = self._workload.scan_cycles(layer) / np.maximum(own.fragments, 1)
            cycles += layer.size * np.maximum(scanning, self._workload.density(layer))
        words = (state_words + self._loaded[layer]) / np.maximum(own.fragments, 1)
        largest = core_words * (_LARGEST_OF_FEW if self._cores <= _FEW_CORES else _LARGEST_OF_MANY)
        return cycles + _NEVER * np.maximum(words / largest - 1, 0) * (1 - own.by_host)

    def _edge_cycles(self, edge: Edge, layer: Layer) -> Floats:
        """[the source's candidates, the layer's]"""
        workload, density = self._workload, self._workload.density(edge.source)
        source = Tiling(*(field[:, None] for field in self._candidates[edge.source]))
        own = self._candidates[layer]
        y, x = _along(edge.y, source.rows, own.rows), _along(edge.x, source.columns, own.columns)

        # The busiest receiver.
        depth = np.minimum(np.ceil(quads(layer.depth) / own.groups) * QUAD, layer.depth)
        kd = np.minimum(edge.kd, depth)
        channels = len(edge.channels) * np.clip((depth - kd + edge.kd) / layer.depth, 0, 1)
        # Depthwise events merge only if no other sender's come between them.
        merges = source.groups <= own.groups
        pixels, taps = y.pixels * x.pixels, y.taps * x.taps
        receiving = workload.lanes_cycles(edge, channels, kd, pixels, taps, merges)

        # One sender. Those of a team are rivals if their channels feed the same neurons.
        are_rivals = edge.kd > QUAD or is_reduction(edge) or layer.depth <= QUAD
        groups = own.groups if are_rivals else _parts_reached(source.groups, own.groups)
        rivals = source.groups if are_rivals else 1
        neurons = (
            y.source_size * x.source_size * np.ceil(quads(edge.source.depth) / source.groups) * QUAD
        )
        neurons = neurons * min(1, edge.source.depth / QUAD)
        by_host, by_core = (workload.scan_cycles(edge.source, own) for own in (True, False))
        axons = _axons_a_window(y, x, source) * groups
        own_sending = sending = neurons * np.maximum(
            np.where(source.by_host, by_host, by_core), workload.axon_cycles(edge.source, axons)
        )

        # A sender is at one pixel at a time, and so keeps only one tile's team busy.
        tiles_in_turn = np.maximum(own.rows / source.rows, 1) * np.maximum(
            own.columns / source.columns, 1
        )
        sending = np.maximum(
            sending,
            receiving
            * tiles_in_turn
            / rivals
            * np.where(are_rivals, 1, np.minimum(own.groups / source.groups, 1)),
        )

        wanted = np.clip(np.ceil(sending * rivals / np.maximum(receiving, 1) - 0.05), 1, rivals)
        columns = divide(x.source_size, x.overlap, wanted, source.columns > 1)
        rows = divide(y.source_size, y.overlap, np.ceil(wanted / columns.at_once), source.rows > 1)
        at_once = np.minimum(columns.at_once * rows.at_once, wanted)
        steps = columns.zones * rows.zones * rivals / at_once

        # The mesh. Where the tilings differ, events cross it from end to end.
        events = len(edge.channels) * edge.y.sources * edge.x.sources * density
        halo = (y.pixels * own.rows / edge.y.sources) * (x.pixels * own.columns / edge.x.sources)
        stays = (source.rows == own.rows) & (source.columns == own.columns)
        side = np.sqrt(np.maximum(source.fragments, own.fragments))
        team_side = np.sqrt(np.maximum(source.groups, own.groups))
        capacity = np.where(stays, own.tiles * team_side, 2 * side) * _PACKETS_A_SIDE
        is_local = stays & (source.groups == own.groups) & (groups == 1)
        routing = events * (halo * groups - is_local) / np.maximum(capacity, 1)

        events_a_window = np.maximum(
            events / source.tiles / steps * np.where(are_rivals, 1, 1 / source.groups), 1
        )
        chance = np.minimum(_SIGMAS * np.sqrt((1 - density) / events_a_window), 1)
        losses = (own.tiles > 1) * _UNEVEN_PICTURE * (1 - density) + _HELD_UP * np.clip(
            halo - 1, 0, 1
        )
        losses = losses + (source.tiles * at_once > 1) * (
            chance + _UNEVEN_CHANNELS * np.log2(rivals) * (1 - density)
        )
        cycles = _contending(receiving, own_sending * rivals / at_once, routing) * (1 + losses)
        cycles = np.maximum(cycles, sending * rivals / at_once * (1 + losses))
        cycles = cycles + steps * rules.STEP + columns.zones * rows.zones * source.fragments
        cycles = cycles * np.where(stays, 1, _RETILING)
        # A channel's neighbour in the next tile has the same place in its team.
        crosses_a_team = (y.is_crossed | x.is_crossed) & (are_rivals | ~stays)
        return cycles + _NEVER * self._is_out_of_reach(source, own, crosses_a_team)

    def _is_out_of_reach(self, source: Tiling, own: Tiling, is_crossed: np.ndarray) -> np.ndarray:
        """A layer lies in a square of cores, and each of its teams in a smaller square."""
        if self._cores <= (REACH + 1) ** 2:
            return np.zeros(1, bool)
        sides = [np.sqrt(each.fragments) for each in (source, own)]
        teams = [
            np.maximum(side / np.minimum(each.rows, each.columns), np.sqrt(each.groups))
            for side, each in zip(sides, (source, own), strict=True)
        ]
        across_teams = np.where(is_crossed, teams[0] + teams[1], np.maximum(*teams))
        distance = np.minimum(
            abs(sides[0] - sides[1]) / 2 + across_teams, (sides[0] + sides[1]) / 2
        )
        return (distance > REACH + 0.5) & (source.by_host == 0)


def _contending(*cycles: Floats) -> Floats:
    """Short queues let the stages of a pipeline overlap only in part, if they are about as slow."""
    return np.cbrt(sum(own**3 for own in cycles))


def _candidates(layer: Layer, cores: int) -> Tiling:
    _, h, w = layer.shape
    found = [(1, 1, 1, 1)] * layer.is_input
    for rows, columns in product(_useful(_TILE_COUNTS, h), _useful(_TILE_COUNTS, w)):
        sides = sorted((h / rows, w / columns))
        if rows == 1 or sides[1] <= _LONGEST_TILE * sides[0]:
            groups = _useful(_GROUP_COUNTS, quads(layer.depth))
            found += [(rows, columns, n, 0) for n in groups if rows * columns * n <= cores]
    return Tiling(*np.array(found).T)


def _useful(counts: tuple[int, ...], size: int) -> list[int]:
    """Those that make the largest part smaller than any lesser count does."""
    return sorted({-(-size // count): count for count in reversed(counts)}.values())


def _loaded_words(layer: Layer, own: Tiling) -> Floats:
    """An estimate, for all its fragments."""
    words = np.full(len(own.rows), float(layer.depth * layer.channel_words))
    for edge in layer.edges:
        alike = len(edge.channels) if edge.exact and edge.kd == 1 else 1
        words += edge.weights.size / alike / WEIGHTS_PER_WORD[edge.format]
        # A source channel has a descriptor in each group that its own group reaches.
        reached = np.ceil(own.groups * min(1, edge.kd / layer.depth)) + 1
        words += len(edge.channels) * np.minimum(reached, own.groups)
    return np.where(own.by_host, 0, words * own.tiles)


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


def _axons_a_window(y: _Along, x: _Along, source: Tiling) -> Floats:
    """Axons lie row by row, and half a tile leaves out those that lead to its other side."""

    def of_a_half(along: _Along, tiles: Ints) -> Floats:
        is_halved = (tiles > 1) & (along.overlap > 0)
        return np.where(is_halved, np.floor(along.tiles_reached / 2) + 1, along.tiles_reached)

    return (of_a_half(y, source.rows) - 1) * x.tiles_reached + of_a_half(x, source.columns)
