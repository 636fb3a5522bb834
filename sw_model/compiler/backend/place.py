"""The place pass: numbered cores get places on the mesh, with every axon within reach."""

from collections.abc import Iterator
from math import isqrt

import numpy as np

from sw_model.compiler.backend.fragments import DoesNotFit, Fragment
from sw_model.formats.config import MeshSize
from sw_model.formats.numbers import Ints
from sw_model.formats.words import Axon

REACH = Axon.fields()["ad_x"].highest
HOST_REACH = 2 * REACH + 1  # from its corner, the host's addresses are unsigned
_SEARCH_STEPS = 4000


def squarest_mesh(cores: int, limit: MeshSize) -> MeshSize:
    columns = min(limit[0], max(isqrt(cores - 1) + 1, -(-cores // limit[1])))
    return columns, -(-cores // columns)


def _snake(mesh: MeshSize, width: int) -> Iterator[int]:
    """Every place, down and up strips of `width` columns, so that neighbours stay close."""
    columns, rows = mesh
    for strip, left in enumerate(range(0, columns, width)):
        for turn, y in enumerate(range(rows)[:: -1 if strip % 2 else 1]):
            for x in range(left, min(left + width, columns))[:: -1 if turn % 2 else 1]:
                yield y * columns + x


def _search(linked: Ints, fed: Ints, mesh: MeshSize) -> Ints | None:
    """Start from the best snake, and swap cores until no axon is too long."""
    y, x = np.divmod(np.arange(mesh[0] * mesh[1]), mesh[0])
    excess = sum(np.maximum(abs(v[:, None] - v) - REACH, 0) for v in (x, y)) + np.zeros(
        1, np.float32
    )
    from_host = sum(np.maximum(v - HOST_REACH, 0) for v in (x, y))
    spare = len(x) - len(linked)
    links, fed = np.pad(linked, (0, spare)).astype(np.float32), np.pad(fed, (0, spare))
    every = np.arange(len(x))

    def costs(places: Ints) -> np.ndarray:
        """Of each core at each place, while the others stay."""
        return links @ excess[places] + fed[:, None] * from_host

    snakes = [np.array(list(_snake(mesh, width))) for width in (mesh[0], 8, 7, 6, 5, 4)]
    places = min(snakes, key=lambda snake: costs(snake)[every, snake].sum())
    cost, rng = costs(places), np.random.RandomState(0)
    for _ in range(_SEARCH_STEPS):
        now = cost[every, places]
        if not now.any():
            return places[: len(linked)]
        core = rng.choice(np.flatnonzero(now))
        change = cost[core, places] + cost[:, places[core]] - now[core] - now
        change += 2 * links[core] * excess[places[core], places]
        change[core] = np.inf
        other = np.argmin(change + rng.random_sample(len(change)) * 2)
        cost += np.outer(links[core] - links[other], excess[places[other]] - excess[places[core]])
        places[[core, other]] = places[[other, core]]
    return None


def core_count(fragments: list[Fragment]) -> int:
    return 1 + max(fragment.core or 0 for fragment in fragments)


def place(fragments: list[Fragment], limit: MeshSize, core_kb: int) -> list[tuple[int, int]]:
    """The (x, y) of each core."""
    count = core_count(fragments)
    if count > limit[0] * limit[1]:
        side = isqrt(count - 1) + 1
        raise DoesNotFit(
            f"the network needs {count} cores of {core_kb} kB, and a {limit[0]}x{limit[1]} mesh "
            f"has {limit[0] * limit[1]}. Try --mesh {side}x{side}, a larger --core-kb, "
            "narrower --weights or a smaller --input-shape"
        )
    linked, fed = np.zeros((count, count), int), np.zeros(count, int)
    for fragment in fragments:
        for core in (target.fragment.core for target in fragment.targets):
            if fragment.core is None:
                fed[core] = 1
            else:
                linked[fragment.core, core] = linked[core, fragment.core] = 1
    np.fill_diagonal(linked, 0)
    for mesh in dict.fromkeys([squarest_mesh(count, limit), limit]):
        places = _search(linked, fed, mesh)
        if places is not None:
            return [(int(at % mesh[0]), int(at // mesh[0])) for at in places]
    raise DoesNotFit(
        f"the network's {count} cores cannot be placed so that every axon spans at most {REACH} "
        "rows and columns. Try a squarer or larger --mesh, a larger --core-kb or narrower --weights"
    )
