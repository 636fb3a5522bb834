"""When a floorplan is worth a search, and how it is handed to the cutter."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import cycle, islice

import numpy as np

from sw_model.compiler.backend.cutting.arena import Lifetime, lifetimes
from sw_model.compiler.backend.floorplans.tables import (
    CELL_SIDE,
    CORES_A_CELL,
    Tabulator,
    tiling_of,
)
from sw_model.compiler.backend.pieces import Encoder
from sw_model.compiler.backend.place import squarest_mesh
from sw_model.compiler.backend.target import Target
from sw_model.compiler.backend.tiles.parts import Parts
from sw_model.compiler.backend.tiles.plans import Tiles, most_states_in_use
from sw_model.compiler.backend.tiles.tilings import fewest_loaded_words
from sw_model.compiler.backend.workload import Workload
from sw_model.compiler.ir.graph import Graph, Layer
from sw_model.formats.numbers import Ints
from sw_model.formats.words import HOST_ID, TABLE_WORDS

_Stays = Mapping[Layer, Lifetime]

_FEWEST_CELLS = 16
_CROWDED = 0.35  # of the chip's words. A network that needs fewer can copy its weights into tiles
_FULLEST = 0.85  # of the chip's words, with the copies that strips make
_STRIP_COUNTS = (5, 4, 3, 2)  # of the widest layer
_SEARCHES = 4
_CLOSE = 1.1  # The forecast is too rough to choose among plans within this factor of the best.
# A step's length is a core's equal share of a frame's work, divided by this.
_STEPS = 450
_SHORTEST_STEP = 1_000  # cycles
_SPARE = 0.004  # of a core's words, for what the tables miss
_SMALL_LACK = 0.1  # of a core's words. The cutter may find room for so few on other cores


@dataclass(frozen=True)
class Floorplanner:
    graph: Graph
    target: Target
    workload: Workload
    encoder: Encoder

    def plans(self, cores: int, share_states: bool) -> Iterator[Tiles]:
        """Yield plans for at most so many cores. All of them are worth scheduling."""
        places = self._cell_places(cores)
        stays = lifetimes(self.graph, share_states)
        if not self._is_worth_a_search(len(places), stays):
            return
        # These load Numba, which few compilations need.
        from sw_model.compiler.backend.floorplans.floor import bare_floor
        from sw_model.compiler.backend.floorplans.forecast import blank_slate
        from sw_model.compiler.backend.floorplans.search import anneal

        graph, core_words = self.graph, (1 - _SPARE) * self.target.core_words - TABLE_WORDS
        tabulator = Tabulator(graph, self.workload, self.encoder, stays)
        step_length = max(self._lanes_cycles() / cores / _STEPS, _SHORTEST_STEP)
        found = []
        for seed, strips in enumerate(self._strips_to_try(len(places), stays)):
            tables = tabulator.layers(strips, len(places), core_words), tabulator.links(strips)
            floor = bare_floor(*tables, places)
            outlook = anneal(floor, blank_slate(floor, core_words, step_length), seed)
            if not outlook.excess and outlook.lacking_words <= _SMALL_LACK * core_words:
                found.append((outlook.cycles, floor.strip_at))

        core_places, cores_of_cells = _cores(places)
        least = min((cycles for cycles, _ in found), default=0)
        for strip_at in (own for cycles, own in found if cycles <= _CLOSE * least):
            parts, given = {}, {}
            for layer, own in zip(graph.layers, strip_at, strict=True):
                parts[layer], given[layer] = _parts_and_cores(layer, own, cores_of_cells)
            yield Tiles(parts, core_places, stays, self.encoder, given, step_length)

    def _cell_places(self, cores: int) -> Ints:
        """They need no larger a mesh than other plans for so many cores do."""
        columns, rows = (side // CELL_SIDE for side in squarest_mesh(cores, self.target.rtl_mesh))
        cells = min(cores // CORES_A_CELL, columns * rows)
        return np.array([(cell % columns, cell // columns) for cell in range(cells)])

    def _is_worth_a_search(self, cells: int, stays: _Stays) -> bool:
        graph = self.graph
        if cells < _FEWEST_CELLS or graph.recurrent_edges() or len(graph.layers) > cells * HOST_ID:
            return False
        has_edges = any(layer.edges for layer in graph.layers)
        return has_edges and _CROWDED < self._fill(_strips(graph, 1), cells, stays) < 1

    def _strips_to_try(self, cells: int, stays: _Stays) -> Iterator[Mapping[Layer, int]]:
        """The most that may fit come first. If few do, each gets several searches."""
        several = (_strips(self.graph, count) for count in _STRIP_COUNTS)
        fitting = [own for own in several if self._fill(own, cells, stays) <= _FULLEST]
        return islice(cycle([*fitting, _strips(self.graph, 1)]), _SEARCHES)

    def _fill(self, strips: Mapping[Layer, int], cells: int, stays: _Stays) -> float:
        """The share of the cells' words that the network needs at least."""
        loaded = sum(count * fewest_loaded_words(layer) for layer, count in strips.items())
        states = most_states_in_use(stays)
        return (loaded + states) / (cells * CORES_A_CELL * self.target.core_words)

    def _lanes_cycles(self) -> float:
        """Of a frame, if one core did all the work."""
        return sum(
            float(
                self.workload.lanes_cycles(
                    edge,
                    channels=len(edge.channels),
                    kd=edge.kd,
                    pixels=edge.y.sources * edge.x.sources,
                    taps=len(edge.y.dst) * len(edge.x.dst),
                )
            )
            for edge, _ in self.graph.edges()
        )


def _strips(graph: Graph, most: int) -> Mapping[Layer, int]:
    """They are about as wide in all layers, as narrow layers tend to have the most weights."""
    widest = max(layer.shape[2] for layer in graph.layers if not layer.is_input)
    return {
        layer: int(np.clip(round(most * layer.shape[2] / widest), 1, min(most, layer.shape[2])))
        for layer in graph.layers
    }


def _cores(cell_places: Ints) -> tuple[Ints, Ints]:
    """The cores' places, row by row, and the cores of each cell."""
    within = np.array([(n % CELL_SIDE, n // CELL_SIDE) for n in range(CORES_A_CELL)])
    places = (CELL_SIDE * cell_places[:, None] + within).reshape(-1, 2)
    order = np.lexsort(places.T)
    return places[order], np.argsort(order).reshape(-1, CORES_A_CELL)


def _parts_and_cores(layer: Layer, strip_at: Ints, cores_of_cells: Ints) -> tuple[Parts, Ints]:
    """`strip_at` is the layer's row of a Floor's."""
    teams = np.array([np.flatnonzero(strip_at == strip) for strip in range(strip_at.max() + 1)])
    strips, size = teams.shape
    tiling = tiling_of(layer, strips, size)
    cores = cores_of_cells[teams].reshape(strips, -1)
    return Parts(layer, tiling), cores[:, : int(tiling.groups)].ravel()
