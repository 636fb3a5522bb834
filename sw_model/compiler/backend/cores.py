"""The cores that the cut pass fills."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from sw_model.compiler.backend.arena import Arena, Life
from sw_model.compiler.backend.fragments import Fragment
from sw_model.compiler.backend.weights import Weights
from sw_model.formats.words import QUAD, quads


class Packing(NamedTuple):
    """How cores are filled in turn. A fragment looks for a gap in the last `open_cores`.

    A core that one fragment fills has no room for the weights of layers that could reuse its
    states. With `tenants`, a new core gives states only the share that suits so many layers like
    its first, or the share `least`, and then takes only layers of about that balance. It keeps
    `reserve` times its states free for layers that have hardly any weights.
    """

    shares: bool = True
    open_cores: int = 3
    tenants: int = 0
    least: float = 0.1
    reserve: float = 0.05


# Which is best depends on the network, so they are tried in turn.
TIGHT_PACKINGS = tuple(
    Packing(True, open_cores, tenants, reserve=reserve)
    for tenants in (5, 4, 3, 6)
    for open_cores, reserve in ((24, 0.1), (32, 0.05), (24, 0.05), (36, 0.1))
)
_MISMATCH = 1.6  # by which a core's share for states may exceed a layer's


@dataclass(eq=False)
class Core:
    capacity: int
    limit: int = 0  # on its states
    fixed: int = 0  # words that are loaded
    arena: Arena = field(default_factory=Arena)
    stored: set[tuple[Weights, int, int]] = field(default_factory=set)

    @property
    def free(self) -> int:
        return self.capacity - self.fixed - self.arena.size

    def fixed_words(self, fragment: Fragment, axons: int) -> int:
        """An upper bound on what the fragment adds, besides its states."""
        c0, d = fragment.box.c0, fragment.box.d
        new = {p.weights for p in fragment.pieces if (p.weights, c0, d) not in self.stored}
        weights = sum(own.word_count(c0, d) for own in new)
        return d * fragment.layer.channel_words + axons + fragment.descriptors + weights

    def add(self, fragment: Fragment, axons: int, life: Life) -> None:
        self.fixed += self.fixed_words(fragment, axons)
        self.stored.update((p.weights, fragment.box.c0, fragment.box.d) for p in fragment.pieces)
        self.arena.add(fragment, life)


class Cores:
    """With a `count`, fragments are dealt out among so many cores; without, cores fill in turn."""

    def __init__(self, capacity: int, count: int, packing: Packing) -> None:
        self.capacity, self._deals, self._packing = capacity, bool(count), packing
        self.all = [Core(capacity) for _ in range(count)]
        self.turn, self._limit = 0, capacity

    def candidates(self) -> Iterator[int]:
        if self._deals:
            for _ in self.all:
                self.turn += 1
                yield (self.turn - 1) % len(self.all)
        else:
            yield from range(max(0, len(self.all) - self._packing.open_cores), len(self.all))
            self.all.append(Core(self.capacity, self._limit))
            yield len(self.all) - 1

    def begin_tile(self, whole: Fragment) -> None:
        """Choose the most state words for a fragment of this tile, and its `grid`."""
        self._limit = self.capacity
        if self._packing.tenants:
            others = self._packing.tenants * Core(0).fixed_words(whole, 0)
            share = max(whole.state_words / (whole.state_words + others), self._packing.least)
            quad = whole.channels(0, 1).state_words
            count = max(1, int(share * self.capacity) // quad)
            if count < quads(whole.box.d) and any(piece.edge.is_aligned for piece in whole.pieces):
                # Fragments that match their sources' need descriptors for no other channels.
                parts = -(-quads(whole.box.d) // count)
                count = -(-quads(whole.box.d) // parts)
                whole.grid = count * QUAD
            self._limit = count * quad

    def has_room(self, core: Core, fragment: Fragment, axons: int, life: Life) -> bool:
        states, fixed = fragment.state_words, core.fixed_words(fragment, axons)
        growth, packing = core.arena.growth(states, life), self._packing
        size = core.arena.size + growth
        # What a core has left when it closes is lost, so it then takes anything.
        closing = core in self.all[: max(0, len(self.all) - packing.open_cores * 3 // 4)]
        if closing or not packing.tenants:
            return growth + fixed <= core.free
        if states > self._limit or size > core.limit or core.limit > _MISMATCH * self._limit:
            return False
        kept = packing.reserve * size * (fixed > packing.reserve * states)
        return growth + fixed + kept <= core.free
