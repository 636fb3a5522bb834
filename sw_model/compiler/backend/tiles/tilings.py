"""Choosing, for each layer, into how many tiles and groups of channels it is cut.

Tiles copy a layer's weights, and groups multiply its axons. What an edge takes depends on the
tilings at both its ends, so each edge gets a table of cycles, with an entry for every such pair.
"""

from itertools import product

import numpy as np

from sw_model.compiler.backend.place import REACH
from sw_model.compiler.backend.tiles.edge_costs import EdgeCosts
from sw_model.compiler.backend.tiles.parts import Tiling, state_words_of
from sw_model.compiler.backend.workload import Workload
from sw_model.compiler.ir.graph import Edge, Graph, Layer
from sw_model.formats.numbers import WEIGHTS_PER_WORD, Floats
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
        own = self._candidates[layer]
        cycles = host_cycles(self._graph, layer, own, self._workload)
        words = (state_words_of(layer) + self._loaded[layer]) / np.maximum(own.fragments, 1)
        largest = core_words * (_LARGEST_OF_FEW if self._cores <= _FEW_CORES else _LARGEST_OF_MANY)
        return cycles + _NEVER * np.maximum(words / largest - 1, 0) * (1 - own.by_host)

    def _edge_cycles(self, edge: Edge, layer: Layer) -> Floats:
        """[the source's candidates, the layer's]"""
        source, reader = self._candidates[edge.source], self._candidates[layer]
        costs = EdgeCosts(edge, layer, source, reader, self._workload)
        if self._cores <= (REACH + 1) ** 2:
            return costs.cycles()
        return costs.cycles() + _NEVER * costs.is_out_of_reach()


def host_cycles(graph: Graph, layer: Layer, own: Tiling, workload: Workload) -> Floats:
    """What no edge accounts for: loading an input, and sending results to the host."""
    cycles = np.zeros(len(own.rows))
    if layer.is_input:
        full_words = layer.size // layer.depth * (layer.depth // QUAD)
        cycles += rules.loading(state_words_of(layer), full_words) * (1 - own.by_host)
    if layer in graph.results:
        scanning = workload.scan_cycles(layer) / np.maximum(own.fragments, 1)
        cycles += layer.size * np.maximum(scanning, workload.density(layer))
    return cycles


def fewest_loaded_words(layer: Layer) -> float:
    """An estimate for a layer that is not cut."""
    return float(_loaded_words(layer, Tiling(*np.array([[1], [1], [1], [0]])))[0])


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
