"""The plans for hardware with windows: each core holds one tile of a layer, or some of its channels.

These plans choose each fragment's place on the mesh as they go, so that most events travel only
between neighbours.
"""

from bisect import bisect_right
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from math import ceil, sqrt

import numpy as np

from sw_model.compiler.backend.cutting.arena import lifetimes
from sw_model.compiler.backend.cutting.cores import CorePool, CoreSpace
from sw_model.compiler.backend.cutting.plan import CutPlan
from sw_model.compiler.backend.cutting.tiling import Tiling, TilingSearch
from sw_model.compiler.backend.fragments import Connection, Fragment
from sw_model.compiler.backend.place import REACH, squarest_mesh
from sw_model.compiler.backend.target import Target
from sw_model.compiler.backend.workload import Workload
from sw_model.compiler.ir.graph import Graph, Layer
from sw_model.errors import DoesNotFit
from sw_model.formats.config import MeshSize
from sw_model.formats.numbers import Floats
from sw_model.formats.offsets import Box
from sw_model.formats.words import HOST_ID, QUAD, quads

_PRICE_STEP = 1.6
_PRICES = 22
_FULLEST = 0.96  # of the cores' words, and of their populations
_LAYERS_AT_ONCE = 3  # if memory allows, so many layers fire together, and share no states

# What makes a core a poor choice for a fragment. A hop to the receivers of its events counts 1.
_FROM_HOME = 0.5  # for the square of its distance from where the tile belongs
_FILLED = 12.0  # for being full, of words or of populations
_JUST_USED = 2.0  # for holding one of the next layers, which then cannot work at the same time
_UNREACHABLE = 1e6


@dataclass(frozen=True, eq=False)
class Tiles(CutPlan):
    """Uses the first `cores` places of the mesh, row by row."""

    tilings: Mapping[Layer, Tiling]
    mesh: MeshSize
    cores: int
    share_states: bool
    layers_at_once: int = 1

    def core_pool(self, capacity: int) -> CorePool:
        return _PlacedCores(capacity, self)

    def shares_states(self) -> bool:
        return self.share_states

    def overlapping_layers(self) -> int:
        return self.layers_at_once - 1

    def row_cuts(self, layer: Layer) -> Sequence[int]:
        return _cuts(layer.shape[1], self.tilings[layer].rows)

    def column_cuts(self, layer: Layer) -> Sequence[int]:
        return _cuts(layer.shape[2], self.tilings[layer].columns)

    def channel_cuts(self, layer: Layer) -> Sequence[int]:
        return [quad * QUAD for quad in _cuts(quads(layer.depth), self.tilings[layer].groups)]

    def host_fires(self, layer: Layer) -> bool:
        return bool(self.tilings[layer].by_host)


def _cuts(size: int, parts: np.ndarray) -> list[int]:
    return [size * part // int(parts) for part in range(int(parts))]


def tile_plans(
    graph: Graph,
    target: Target,
    workload: Workload,
    cores: int,
    share_states: bool,
    least_price: float,
) -> Iterator[Tiles]:
    """Yield plans for at most so many cores, at ever higher prices for memory.

    At the `least_price`, filling all those cores costs that share of the fastest plan's cycles.
    """
    search = TilingSearch(graph, workload, cores, target.core_words)
    room = _FULLEST * cores * target.core_words
    _, fastest, _ = search.best(0, 0)
    # Where a core cannot hold a part of every layer, populations are as scarce as words.
    words_a_fragment = target.core_words / HOST_ID / (1 if len(graph.layers) > HOST_ID else 16)
    sharings = [(False, 1)] + [(True, _LAYERS_AT_ONCE), (True, 1)] * (
        share_states and graph.time == "frames"
    )
    state_words = [_most_state_words(graph, *sharing) for sharing in sharings]

    last = None
    for step in range(_PRICES):
        price = least_price * _PRICE_STEP**step * min(fastest, 1e10) / room
        tilings, _, words = search.best(price, price * words_a_fragment)
        counts = [int(tiling.fragments) for tiling in tilings.values()]
        fitting = [
            own for own, states in zip(sharings, state_words, strict=True) if words + states <= room
        ]
        if tilings == last or not fitting or sum(counts) > HOST_ID * cores:
            continue
        last = tilings
        # A small network keeps to a corner of a large mesh.
        needed = 2 * max(
            *counts, (words + state_words[0]) / target.core_words, sum(counts) / HOST_ID
        )
        used = min(cores, ceil(needed)) if max(counts) > 1 or needed > 2 else 1
        mesh = squarest_mesh(used, target.mesh)
        for sharing in fitting[:2]:
            yield Tiles(tilings, mesh, min(cores, mesh[0] * mesh[1]), *sharing)


def _most_state_words(graph: Graph, share_states: bool, layers_at_once: int) -> int:
    in_use = np.zeros(len(graph.layers) + layers_at_once + 2, int)
    for layer, (first, last) in lifetimes(graph, share_states, layers_at_once - 1).items():
        words = layer.size // layer.depth * quads(layer.depth) * layer.state_planes
        in_use[first + 1 : last + 2] += 0 if layer.is_input else words
    return int(in_use.max())


class _PlacedCores(CorePool):
    """Before a layer is cut, it gives each tile's each group a core, by the least total cost."""

    def __init__(self, capacity: int, plan: Tiles) -> None:
        super().__init__(capacity)
        self.cores = [CoreSpace(capacity) for _ in range(plan.cores)]
        self._plan = plan
        self._places = np.stack(np.divmod(np.arange(plan.cores), plan.mesh[0])[::-1], axis=1)
        self._distances = abs(self._places[:, None] - self._places)
        self._just_used: deque[np.ndarray] = deque(maxlen=_LAYERS_AT_ONCE - 1)
        self._choices: dict[tuple[int, ...], list[int]] = {}

    def place_of(self, number: int) -> tuple[int, int]:
        x, y = self._places[number].tolist()
        return x, y

    def begin_layer(self, layer: Layer, connections: list[Connection]) -> None:
        from scipy.optimize import linear_sum_assignment  # It is slow to load.

        if self._plan.host_fires(layer):
            return
        parts = self._parts(layer)
        receivers = np.array(list(self._receivers(parts.values(), connections)))
        hops = (
            receivers @ self._distances.sum(axis=2) / np.maximum(receivers.sum(axis=1), 1)[:, None]
        )
        too_far = (receivers > 0) @ (self._distances.max(axis=2) > REACH)
        of_cores = self._costs_of_cores()
        costs = hops + of_cores + _UNREACHABLE * too_far
        costs += _FROM_HOME * self._distances_from_home(layer, list(parts), costs)

        _, chosen = linear_sum_assignment(costs)
        if (costs[np.arange(len(parts)), chosen] >= _UNREACHABLE).any():
            raise DoesNotFit(f"the tiles of layer {layer.name!r} cannot all reach their readers")
        is_used = np.isin(np.arange(len(self.cores)), chosen)
        self._just_used.append(is_used)
        self._choices = {}
        for key, first, own in zip(parts, chosen.tolist(), costs, strict=True):
            others = np.argsort(own + _FILLED * is_used, kind="stable")
            self._choices[key] = [first, *others[own[others] < _UNREACHABLE].tolist()]

    def candidates(self, patch: Fragment, channel: int) -> Iterator[int]:
        plan, layer = self._plan, patch.layer
        cuts = plan.row_cuts(layer), plan.column_cuts(layer), plan.channel_cuts(layer)
        corner = patch.box.y0, patch.box.x0, channel
        key = tuple(bisect_right(own, at) - 1 for own, at in zip(cuts, corner, strict=True))
        return iter(self._choices[key])

    def _parts(self, layer: Layer) -> dict[tuple[int, ...], Box]:
        """By row, column and group."""
        plan, (d, h, w) = self._plan, layer.shape
        axes = [
            (plan.row_cuts(layer), h),
            (plan.column_cuts(layer), w),
            (plan.channel_cuts(layer), d),
        ]
        spans = [enumerate(pairwise([*cuts, size])) for cuts, size in axes]
        return {
            (row, column, group): Box(c0, y0, x0, c1 - c0, y1 - y0, x1 - x0)
            for (row, (y0, y1)), (column, (x0, x1)), (group, (c0, c1)) in product(*spans)
        }

    def _receivers(self, boxes: Iterable[Box], connections: list[Connection]) -> Iterator[Floats]:
        """For each box, the share of its events that each core gets."""
        nearby: dict[tuple[int, int], list[tuple[Connection, int]]] = {}
        for box in boxes:
            if (box.y0, box.x0) not in nearby:
                reached = (each for each in connections if each.reads_pixels_of(box))
                nearby[box.y0, box.x0] = [(each, each.pixels_read_of(box)) for each in reached]
            pixels = np.zeros(len(self.cores))
            for connection, count in nearby[box.y0, box.x0]:
                if connection.reads_channels_of(box):
                    pixels[connection.destination.core] += count + 0.01
            yield pixels

    def _costs_of_cores(self) -> Floats:
        words = np.array([1 - core.free / core.capacity for core in self.cores])
        populations = np.array([core.populations / HOST_ID for core in self.cores])
        filled = np.maximum(words, populations)
        return _FILLED * (filled + filled**4) + _JUST_USED * sum(self._just_used)

    def _distances_from_home(
        self, layer: Layer, keys: list[tuple[int, ...]], costs: Floats
    ) -> Floats:
        """Squared. The tiles lie in a square just large enough, wherever its cores cost least."""
        tiling, mesh = self._plan.tilings[layer], np.array(self._plan.mesh)
        count = len(keys)
        sides = np.minimum(sqrt(count), mesh)
        sides = np.minimum(count / sides[::-1], mesh)
        tiles = np.array([(column, row) for row, column, _ in keys])
        homes = ((tiles + 0.5) / [tiling.columns, tiling.rows] - 0.5) * sides

        typical = costs.min(axis=0) if tiling.tiles > 1 else costs.mean(axis=0)
        margins = (sides - 1) / 2
        lines = (
            np.arange(margin, size - 1 - margin + 0.01, 0.5)
            for margin, size in zip(margins, mesh, strict=True)
        )
        centres = np.array(list(product(*lines)))
        around = np.square(self._places - centres[:, None]).sum(axis=2) * _FROM_HOME + typical
        centre = centres[np.sort(around, axis=1)[:, :count].sum(axis=1).argmin()]
        return np.square(self._places - (centre + homes)[:, None]).sum(axis=2)
