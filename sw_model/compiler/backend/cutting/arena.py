"""A core's state memory, which populations share if they are never in use together."""

from bisect import insort
from dataclasses import dataclass, field
from typing import NamedTuple

from sw_model.compiler.backend.fragments import Fragment
from sw_model.compiler.ir.graph import Graph, Layer

_LONGER_STAYS = (1, 1, 1, 2, 3, 4, 8)  # layers, added in turn


class Lifetime(NamedTuple):
    """The states are in use from the `first` place in the firing order to the `last`."""

    first: int
    last: int

    def overlaps(self, other: "Lifetime") -> bool:
        return self.first <= other.last and other.first <= self.last


def lifetimes(graph: Graph, share_states: bool) -> dict[Layer, Lifetime]:
    """A layer's states are in use from when its first source fires until it fires itself."""
    place = graph.places()
    may_share = share_states and graph.time == "frames"

    def lifetime(layer: Layer) -> Lifetime:
        # Firing leaves zeros, so only layers that start from zero can hand their memory on.
        if not (may_share and layer.skips_zeros):
            return Lifetime(-1, len(graph.layers))
        if layer.is_input:
            return Lifetime(-1, place[layer])  # The host writes it before anything fires.
        first = min((place[edge.source] for edge in layer.edges), default=place[layer])
        return Lifetime(first, place[layer])

    return {layer: lifetime(layer) for layer in graph.layers}


class Tenant(NamedTuple):
    """A fragment has the words start..stop - 1 of an arena for a lifetime."""

    start: int
    stop: int
    lifetime: Lifetime
    fragment: Fragment


@dataclass
class Arena:
    tenants: list[Tenant] = field(default_factory=list)  # They are sorted by their start.
    size: int = 0

    def growth(self, fragment: Fragment, lifetime: Lifetime) -> int:
        """Return by how much a new tenant would make the arena grow."""
        words = fragment.state_words
        return max(0, self._lowest_gap(words, lifetime) + words - self.size)

    def add(self, fragment: Fragment, lifetime: Lifetime) -> None:
        start = self._lowest_gap(fragment.state_words, lifetime)
        stop = start + fragment.state_words
        insort(self.tenants, Tenant(start, stop, lifetime, fragment), key=lambda each: each.start)
        self.size = max(self.size, stop)

    def repacked(self) -> "Arena":
        """Taking the largest first often packs them closer."""
        arena = Arena()
        for tenant in sorted(self.tenants, key=lambda each: each.start - each.stop):
            arena.add(tenant.fragment, tenant.lifetime)
        return arena if arena.size < self.size else self

    def settle(self, room: int = 0) -> None:
        """Tell each fragment its offset, and which others share its words.

        If the arena is given `room`, it uses that to keep sharers far apart in time.
        """
        arena = Arena(self.repacked().tenants)
        for layers in _LONGER_STAYS if room else ():
            arena._lengthen_stays(layers, room)
        for start, stop, _, fragment in arena.tenants:
            fragment.offset = start
            fragment.sharers = [
                other.fragment
                for other in arena.tenants
                if other.start < stop and start < other.stop and other.fragment is not fragment
            ]

    def _lengthen_stays(self, layers: int, room: int) -> None:
        """A layer cannot start before those that had its words have ended, even in a wavefront."""
        for tenant in list(self.tenants):
            self.tenants.remove(tenant)
            first, last = tenant.lifetime
            longer = Lifetime(first, last + layers)
            words = tenant.fragment.state_words
            if self._lowest_gap(words, longer) + words <= room:
                self.add(tenant.fragment, longer)
            else:
                insort(self.tenants, tenant, key=lambda each: each.start)

    def _lowest_gap(self, words: int, lifetime: Lifetime) -> int:
        """Find the lowest place where so many words are free for the whole lifetime."""
        start = 0
        for tenant in self.tenants:
            if tenant.lifetime.overlaps(lifetime) and tenant.start < start + words:
                start = max(start, tenant.stop)
        return start


class TidyArena(Arena):
    """Moves its tenants closer together whenever a new one would make it grow."""

    def growth(self, fragment: Fragment, lifetime: Lifetime) -> int:
        return max(0, self._with(fragment, lifetime).size - self.size)

    def add(self, fragment: Fragment, lifetime: Lifetime) -> None:
        arena = self._with(fragment, lifetime)
        self.tenants, self.size = arena.tenants, arena.size

    def _with(self, fragment: Fragment, lifetime: Lifetime) -> Arena:
        arena = Arena(list(self.tenants), self.size)
        arena.add(fragment, lifetime)
        return arena.repacked() if arena.size > self.size else arena
