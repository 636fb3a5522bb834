"""What each layer and each edge takes, for every size that a team may have.

A *cell* is a square of 2x2 cores. A layer is cut into *strips* of columns, and each strip's team is
some whole cells. Two layers that share even one core must take turns, and with cells they share
either much or nothing. A team's *size* is its number of cells. A *link* joins two layers,
as in `tiles/placing.py`: it stands for all the edges from one to the other.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sw_model.compiler.backend.cutting.arena import Lifetime
from sw_model.compiler.backend.pieces import Encoder
from sw_model.compiler.backend.tiles.edge_costs import EdgeCosts
from sw_model.compiler.backend.tiles.parts import Parts, Tiling, traffic
from sw_model.compiler.backend.tiles.placing import ARENA_GAPS
from sw_model.compiler.backend.tiles.tilings import host_cycles
from sw_model.compiler.backend.workload import Workload
from sw_model.compiler.ir.graph import Edge, Graph, Layer
from sw_model.formats.numbers import Floats, Ints
from sw_model.formats.words import quads

CELL_SIDE = 2
CORES_A_CELL = CELL_SIDE**2
LARGEST_TEAM = 12  # cells
_SIZES = np.arange(LARGEST_TEAM + 1)  # Tables have a column for size 0, which no team has.
_AXONS = 32  # a guess for each part, as its readers' teams are not yet known
_SOURCE_GROUPS = 8  # and one for the source of an edge that keeps its channels apart


class LayerTables(NamedTuple):
    """Layers are in firing order. Words are those of a team's fullest core."""

    strips: Ints
    smallest: Ints  # size. The parts of a smaller team would not fit even an empty core
    largest: Ints
    first: Ints  # of its Lifetime
    last: Ints
    by_first: Ints  # the layers, in the order in which they need their states
    loaded: Floats  # [layers, size]
    states: Floats  # [layers, size]
    host_cycles: Floats  # [layers, size]


class LinkTables(NamedTuple):
    """Links are sorted by their source."""

    source: Ints
    reader: Ints
    lead: Floats  # the share of its rows that the source must fire before the reader can start
    shares: Floats  # [links, the source's strips, the reader's]: of the link's events
    cycles: Floats  # [links, the source's size, the reader's]
    packets: Floats  # [links, the source's size, the reader's]: that reach one strip


def tiling_of(layer: Layer, strips: int, size: Ints | int) -> Tiling:
    groups = np.clip(CORES_A_CELL * np.asarray(size), 1, quads(layer.depth))
    one = np.ones_like(groups)
    return Tiling(rows=one, columns=strips * one, groups=groups, by_host=0 * one)


class Tabulator:
    def __init__(
        self,
        graph: Graph,
        workload: Workload,
        encoder: Encoder,
        lifetimes: Mapping[Layer, Lifetime],
    ) -> None:
        self._graph = graph
        self._workload = workload
        self._lifetimes = np.array([lifetimes[layer] for layer in graph.layers])
        self._loaded = np.array([_words_by_size(layer, encoder) for layer in graph.layers])

    def layers(self, strips: Mapping[Layer, int], cells: int, core_words: float) -> LayerTables:
        smallest, largest, states, cycles = [], [], [], []
        for layer, loaded in zip(self._graph.layers, self._loaded, strict=True):
            tilings = tiling_of(layer, strips[layer], _SIZES)
            _, h, w = layer.shape
            a_pixel = np.ceil(quads(layer.depth) / tilings.groups) * layer.state_planes
            states.append(ARENA_GAPS * h * np.ceil(w / strips[layer]) * a_pixel)
            cycles.append(host_cycles(self._graph, layer, tilings, self._workload))
            largest.append(min(_largest_team(layer), cells // strips[layer]))
            fitting = np.flatnonzero(loaded + states[-1] <= core_words)
            smallest.append(fitting.min(initial=largest[-1]))
        first, last = self._lifetimes.T.copy()
        return LayerTables(
            strips=np.array([strips[layer] for layer in self._graph.layers]),
            smallest=np.array(smallest),
            largest=np.array(largest),
            first=first,
            last=last,
            by_first=np.argsort(first, kind="stable"),
            loaded=self._loaded,
            states=np.array(states),
            host_cycles=np.array(cycles),
        )

    def links(self, strips: Mapping[Layer, int]) -> LinkTables:
        place, most_strips = self._graph.places(), max(strips.values())
        edges: dict[tuple[int, int], list[Edge]] = defaultdict(list)
        for edge, layer in self._graph.edges():
            edges[place[edge.source], place[layer]].append(edge)
        ends = sorted(edges)
        sources, readers = np.array(ends).T.copy()
        links = LinkTables(
            source=sources,
            reader=readers,
            lead=np.array([max(map(_lead, edges[pair])) for pair in ends]),
            shares=np.zeros((len(ends), most_strips, most_strips)),
            cycles=np.zeros((len(ends), len(_SIZES), len(_SIZES))),
            packets=np.zeros((len(ends), len(_SIZES), len(_SIZES))),
        )
        for link, pair in enumerate(ends):
            source, reader = (self._graph.layers[number] for number in pair)
            tilings = [tiling_of(layer, strips[layer], _SIZES) for layer in (source, reader)]
            parts = [Parts(layer, tiling_of(layer, strips[layer], 0)) for layer in (source, reader)]
            for edge in edges[pair]:
                costs = EdgeCosts(edge, reader, tilings[0], tilings[1], self._workload)
                links.cycles[link] += costs.cycles()
                links.packets[link] += costs.packets() / strips[reader]
            events = np.sum([traffic(edge, *parts) for edge in edges[pair]], axis=0)
            links.shares[link, : strips[source], : strips[reader]] = events / max(events.sum(), 1)
        return links


def _largest_team(layer: Layer) -> int:
    """Each of its cores needs a quad. A shallow layer leaves some cores of its one cell out."""
    return int(np.clip(quads(layer.depth) // CORES_A_CELL, 1, LARGEST_TEAM))


def _words_by_size(layer: Layer, encoder: Encoder) -> Floats:
    """Those that are loaded into a team's fullest core. Every strip has a copy of them."""
    cuts = {
        edge.source: range(0, edge.source.depth, -(-edge.source.depth // _SOURCE_GROUPS))
        for edge in layer.edges
    }
    words = np.full(len(_SIZES), np.inf)
    for size in range(1, _largest_team(layer) + 1):
        parts = Parts(layer, tiling_of(layer, 1, size))
        words[size] = parts.loaded_words(encoder, cuts).max() + _AXONS
    return words


def _lead(edge: Edge) -> float:
    read_by_first_row = edge.y.src[edge.y.dst == 0]
    return float(read_by_first_row.max(initial=0) + 1) / edge.y.sources
