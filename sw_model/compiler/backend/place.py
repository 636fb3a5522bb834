"""Placing: numbered cores get places on the mesh, with every axon within reach."""

from collections import Counter
from collections.abc import Iterator
from math import isqrt

import numpy as np

from sw_model.compiler.backend.fragments import Fragment, core_count
from sw_model.compiler.backend.target import Target
from sw_model.errors import DoesNotFit
from sw_model.formats.config import MAX_MESH, MeshSize
from sw_model.formats.numbers import Floats, Ints
from sw_model.formats.words import Axon, WeightFormat

REACH = Axon.fields()["ad_x"].highest
_HOST_REACH = 2 * REACH + 1  # From its corner, the host's addresses are unsigned.
_HOPS_A_CROSSING = 16  # A bridge between two chips is that much dearer.
_SEARCH_STEPS = 4000
_SNAKE_WIDTHS = (8, 7, 6, 5, 4)

Places = list[tuple[int, int]]


def place(fragments: list[Fragment], target: Target) -> Places:
    """Return the (x, y) of each core."""
    count = core_count(fragments)
    if count > target.core_count:
        columns, rows = target.mesh
        side = _side_of_square(count)
        larger_mesh = [f"--mesh {side}x{side}"] * (side <= MAX_MESH)
        raise DoesNotFit(
            f"the network needs {count} cores of {target.core_kb} kB, and a {columns}x{rows} mesh "
            f"has {target.core_count}; layer {_largest_layer(fragments)!r} is on the most"
            + target.advice(*larger_mesh, *_narrower_weights(fragments))
        )
    if chosen := _chosen_places(fragments):
        return chosen
    for mesh in dict.fromkeys([squarest_mesh(count, target.mesh), target.mesh]):
        if places := within_reach(fragments, mesh):
            return places
    larger_mesh = ["a squarer or larger --mesh"] * (min(target.mesh) < MAX_MESH)
    raise DoesNotFit(
        f"the network's {count} cores cannot be placed so that every axon spans at most {REACH} "
        f"rows and columns; layer {_largest_layer(fragments)!r} is on the most"
        + target.advice(*larger_mesh, *_narrower_weights(fragments))
    )


def mesh_around(places: Places) -> MeshSize:
    return 1 + max(x for x, _ in places), 1 + max(y for _, y in places)


def distances(places: Ints, chip: MeshSize | None) -> Ints:
    """What a packet costs between any two of these [places, 2], counted in hops."""
    hops = abs(places[:, None] - places).sum(axis=2)
    if chip is None:
        return hops
    return hops + _HOPS_A_CROSSING * abs(places[:, None] // chip - places // chip).sum(axis=2)


def excess_between(places: Ints) -> Ints:
    """The rows and columns by which an axon between any two of these [places, 2] is too long."""
    return np.maximum(abs(places[:, None] - places) - REACH, 0).sum(axis=2)


def within_reach(fragments: list[Fragment], mesh: MeshSize) -> Places | None:
    """Return any places on this mesh at which no axon is too long, if the search finds some."""
    linked, fed_by_host = linked_cores(fragments)
    places = _PlaceSearch(linked, fed_by_host, mesh).run()
    if places is None:
        return None
    return [(int(at % mesh[0]), int(at // mesh[0])) for at in places[: len(linked)]]


def _chosen_places(fragments: list[Fragment]) -> Places | None:
    """Return those that the plan has chosen, moved into the mesh's corner, if they will do."""
    by_core = {fragment.core: fragment.place for fragment in fragments if fragment.place}
    if not by_core:
        return None
    linked, _ = linked_cores(fragments)
    places = np.array([by_core[core] for core in range(len(linked))])
    places -= places.min(axis=0)
    too_far = abs(places[:, None] - places).max(axis=2) > REACH
    return None if linked[too_far].any() else [(x, y) for x, y in places.tolist()]


def _largest_layer(fragments: list[Fragment]) -> str:
    on_cores = dict.fromkeys((fragment.layer.name, fragment.core) for fragment in fragments)
    return Counter(name for name, _ in on_cores).most_common(1)[0][0]


def _narrower_weights(fragments: list[Fragment]) -> list[str]:
    """Offer that remedy, if there are narrower ones."""
    edges = (edge for fragment in fragments for edge in fragment.layer.edges)
    can_narrow = any(not edge.exact and edge.format != WeightFormat.INT4 for edge in edges)
    return ["narrower --weights"] * can_narrow


def _side_of_square(cores: int) -> int:
    return isqrt(cores - 1) + 1


def squarest_mesh(cores: int, limit: MeshSize) -> MeshSize:
    fewest_columns = -(-cores // limit[1])
    columns = min(limit[0], max(_side_of_square(cores), fewest_columns))
    return columns, -(-cores // columns)


def linked_cores(fragments: list[Fragment]) -> tuple[Floats, Floats]:
    """Mark with a 1 the pairs of cores that an axon joins, and the cores that the host feeds."""
    count = core_count(fragments)
    linked = np.zeros((count, count))
    fed_by_host = np.zeros(count)
    for fragment in fragments:
        for connection in fragment.connections:
            destination = connection.destination.core
            if fragment.core is None:
                fed_by_host[destination] = 1
            elif fragment.core != destination:
                linked[fragment.core, destination] = 1
                linked[destination, fragment.core] = 1
    return linked, fed_by_host


def _snake(mesh: MeshSize, width: int) -> Iterator[int]:
    """Yield every place, down and up bands of `width` columns, so that neighbours stay close."""
    columns, rows = mesh
    for band, left in enumerate(range(0, columns, width)):
        xs = range(left, min(left + width, columns))
        ys = reversed(range(rows)) if band % 2 else range(rows)
        for turn, y in enumerate(ys):
            for x in reversed(xs) if turn % 2 else xs:
                yield y * columns + x


class _PlaceSearch:
    """Starts from the best snake, and swaps cores until no axon is too long.

    Places are numbered row by row. Idle cores fill those that the network does not need.
    """

    def __init__(self, linked: Floats, fed_by_host: Floats, mesh: MeshSize) -> None:
        self._mesh = mesh
        self._cores = np.arange(mesh[0] * mesh[1])
        idle = len(self._cores) - len(linked)
        self._linked = np.pad(linked, (0, idle))
        self._fed_by_host = np.pad(fed_by_host, (0, idle))
        spots = np.stack(np.divmod(self._cores, mesh[0]), axis=1)
        self._excess = excess_between(spots).astype(float)
        self._excess_from_host = np.maximum(spots - _HOST_REACH, 0).sum(axis=1)

    def run(self) -> Ints | None:
        """Return the place of each core, or None if the search finds no way."""
        widths = (self._mesh[0], *_SNAKE_WIDTHS)
        snakes = [np.array(list(_snake(self._mesh, width))) for width in widths]
        places = min(snakes, key=lambda snake: self._costs(snake)[self._cores, snake].sum())
        costs = self._costs(places)
        random = np.random.RandomState(0)  # This generator is promised never to change.
        for _ in range(_SEARCH_STEPS):
            present = costs[self._cores, places]
            if not present.any():
                return places
            core = random.choice(np.flatnonzero(present))
            # The noise lets the search climb out of a local minimum.
            noise = random.random_sample(len(places)) * 2
            other = np.argmin(self._cost_of_swaps(core, places, costs) + noise)
            costs += np.outer(
                self._linked[core] - self._linked[other],
                self._excess[places[other]] - self._excess[places[core]],
            )
            places[[core, other]] = places[[other, core]]
        return None

    def _costs(self, places: Ints) -> Floats:
        """Sum the excess that each core would have at each place, while the others stay."""
        from_host = self._fed_by_host[:, None] * self._excess_from_host
        return self._linked @ self._excess[places] + from_host

    def _cost_of_swaps(self, core: int, places: Ints, costs: Floats) -> Floats:
        """Return how much the total excess would grow if `core` swapped with each other core."""
        present = costs[self._cores, places]
        growth = costs[core, places] + costs[:, places[core]] - present[core] - present
        # A link between the two keeps its length, but both terms above count it as gone.
        growth += 2 * self._linked[core] * self._excess[places[core], places]
        growth[core] = np.inf
        return growth
