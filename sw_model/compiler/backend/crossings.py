"""Placing for joined chips: cores change places until few packets cross from chip to chip."""

from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from sw_model.compiler.backend.fragments import Fragment
from sw_model.compiler.backend.place import (
    Places,
    distances,
    excess_between,
    linked_cores,
    mesh_around,
    within_reach,
)
from sw_model.compiler.backend.target import Target
from sw_model.compiler.backend.workload import Workload
from sw_model.compiler.ir.axes import Axis
from sw_model.compiler.ir.graph import Graph, Layer
from sw_model.formats.config import MeshSize, chips_for
from sw_model.formats.numbers import Ints
from sw_model.formats.words import quads

_SWAPS_A_CORE = 12
_SHAPES_TRIED = 2
# The costs are whole numbers, so that every machine finds the same places.
_ALL_PACKETS = 1 << 20
_TOO_FAR = 1 << 32


class _Traffic(NamedTuple):
    """The packets of a frame, both ways."""

    between: Ints  # [cores, cores]
    with_host: Ints


def with_few_crossings(
    graph: Graph, fragments: list[Fragment], places: Places, target: Target, workload: Workload
) -> Places:
    """Return places on the fewest chips, starting from some that have every axon within reach."""
    assert target.chip is not None
    chip, traffic = target.chip, _traffic(fragments, len(places), workload, graph.results)
    linked = linked_cores(fragments)[0].astype(np.int64)
    found = []
    for mesh, start in _starts(fragments, places, chip, target.mesh):
        cost, better = _SwapSearch(traffic, linked, mesh, chip).run(start)
        columns, rows = chips_for(mesh_around(better), chip)
        found.append((columns * rows, cost, better))
    return min(found)[2]


def _starts(
    fragments: list[Fragment], places: Places, chip: MeshSize, limit: MeshSize
) -> Iterator[tuple[MeshSize, Places]]:
    """The given places, and others on the smallest and squarest boards that have no more chips."""

    def mesh_of(chips: MeshSize) -> MeshSize:
        return min(chips[0] * chip[0], limit[0]), min(chips[1] * chip[1], limit[1])

    given = chips_for(mesh_around(places), chip)
    yield mesh_of(given), places
    columns, rows = chips_for(limit, chip)
    boards = product(range(1, columns + 1), range(1, rows + 1))
    by_size = sorted(boards, key=lambda chips: (chips[0] * chips[1], sum(mesh_of(chips))))
    meshes = [mesh_of(own) for own in by_size if own[0] * own[1] <= given[0] * given[1]]
    for mesh in [own for own in meshes if own[0] * own[1] >= len(places)][:_SHAPES_TRIED]:
        if start := within_reach(fragments, mesh):
            yield mesh, start


def _traffic(
    fragments: list[Fragment], count: int, workload: Workload, results: list[Layer]
) -> _Traffic:
    @cache
    def senders(axis: Axis, first: int, size: int, first_fed: int, size_fed: int) -> int:
        sends = (first <= axis.src) & (axis.src < first + size)
        is_fed = (first_fed <= axis.dst) & (axis.dst < first_fed + size_fed)
        return len(np.unique(axis.src[sends & is_fed]))

    host = count  # as a row and a column
    packets = np.zeros((count + 1, count + 1))
    for fragment in fragments:
        box, layer = fragment.box, fragment.layer
        source = host if fragment.core is None else fragment.core
        per_pixel = box.d * workload.density(layer)
        for destination, piece, _ in fragment.connections:
            edge, fed = destination.pieces[piece].edge, destination.box
            rows = senders(edge.y, box.y0, box.h, fed.y0, fed.h)
            columns = senders(edge.x, box.x0, box.w, fed.x0, fed.w)
            packets[source, destination.core] += rows * columns * per_pixel
        if layer.is_input:
            packets[source, host] += box.h * box.w * quads(box.d)
        if layer in results:
            packets[source, host] += box.h * box.w * per_pixel
    packets += packets.T
    np.fill_diagonal(packets, 0)
    whole = np.ceil(packets * (_ALL_PACKETS / max(packets.max(), 1))).astype(np.int64)
    return _Traffic(whole[:count, :count], whole[:count, host])


class _SwapSearch:
    """Makes the best swap of two cores again and again, even if it is for the worse.

    A core may not go back for a while to a place that it has left, which leads the search out of
    local minima. Places are numbered row by row, and idle cores fill the spare ones.
    """

    def __init__(self, traffic: _Traffic, linked: Ints, mesh: MeshSize, chip: MeshSize) -> None:
        self._columns, self._count = mesh[0], len(linked)
        self._cores = np.arange(mesh[0] * mesh[1])
        spots = np.stack([self._cores % mesh[0], self._cores // mesh[0]], axis=1)
        distance = distances(spots, chip)
        idle = (0, len(spots) - self._count)
        # Each term is what two cores have between them, and what that costs between two places.
        self._terms = [
            (np.pad(traffic.between, idle), distance),
            (np.pad(linked, idle) * _TOO_FAR, excess_between(spots)),
        ]
        self._from_host = np.outer(np.pad(traffic.with_host, idle), distance[0])

    def run(self, start: Places) -> tuple[int, Places]:
        taken = [y * self._columns + x for x, y in start]
        places = np.concatenate([taken, np.setdiff1d(self._cores, taken)]).astype(np.int64)
        # What each core would cost at each place, while the others stay.
        costs = self._from_host + sum(flow @ price[places] for flow, price in self._terms)
        total = int((costs + self._from_host)[self._cores, places].sum()) // 2
        best = total, places.copy()
        barred_until = np.zeros(costs.shape, np.int64)
        random = np.random.RandomState(0)  # This generator is promised never to change.
        for turn in range(1, _SWAPS_A_CORE * self._count * (len(places) > 1)):
            growth = self._cost_of_swaps(places, costs)
            is_barred = barred_until[:, places] >= turn
            is_out = (is_barred | is_barred.T)[: self._count] & (total + growth >= best[0])
            is_out[np.diag_indices(self._count)] = True
            if is_out.all():
                continue
            choice = np.argmin(np.where(is_out, np.iinfo(np.int64).max, growth))
            core, other = divmod(int(choice), len(places))
            total += int(growth[core, other])
            for flow, price in self._terms:
                moved = price[places[other]] - price[places[core]]
                costs += np.outer(flow[core] - flow[other], moved)
            pair = [core, other]
            barred_until[pair, places[pair]] = turn + random.randint(1, len(places) + 1, 2)
            places[pair] = places[pair[::-1]]
            if total < best[0]:
                best = total, places.copy()
        rows, columns = np.divmod(best[1][: self._count], self._columns)
        return best[0], list(zip(columns.tolist(), rows.tolist(), strict=True))

    def _cost_of_swaps(self, places: Ints, costs: Ints) -> Ints:
        """[the network's cores, all cores]: how much the total would grow."""
        moves = costs[:, places] - costs[self._cores, places][:, None]
        growth = (moves + moves.T)[: self._count]
        # What two cores have between them keeps its cost, but both moves count it as gone.
        for flow, price in self._terms:
            growth += 2 * flow[: self._count] * price[np.ix_(places[: self._count], places)]
        return growth
