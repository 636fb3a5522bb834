"""A core's state memory, which populations share if they are never in use together."""

from bisect import insort
from dataclasses import dataclass, field
from typing import NamedTuple

from sw_model.compiler.backend.fragments import Fragment
from sw_model.compiler.ir.graph import Graph, Layer


class Lifetime(NamedTuple):
    """The states are in use from the `first` place in the firing order to the `last`."""

    first: int
    last: int

    def overlaps(self, other: "Lifetime") -> bool:
        return self.first <= other.last and other.first <= self.last


def lifetimes(graph: Graph, share_states: bool, overlap: int = 0) -> dict[Layer, Lifetime]:
    """A layer's states are in use from when its first source fires until it fires itself.

    They are kept for `overlap` layers more.
    """
    place = graph.places()
    may_share = share_states and graph.time == "frames"

    def lifetime(layer: Layer) -> Lifetime:
        # Firing leaves zeros, so only layers that start from zero can hand their memory on.
        if not (may_share and layer.skips_zeros):
            return Lifetime(-1, len(graph.layers))
        if layer.is_input:
            return Lifetime(-1, place[layer] + overlap)  # The host writes it before anything fires.
        first = min((place[edge.source] for edge in layer.edges), default=place[layer])
        return Lifetime(first, place[layer] + overlap)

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

    def growth(self, words: int, lifetime: Lifetime) -> int:
        """Return by how much a new tenant would make the arena grow."""
        return max(0, self._lowest_gap(words, lifetime) + words - self.size)

    def add(self, fragment: Fragment, lifetime: Lifetime) -> None:
        start = self._lowest_gap(fragment.state_words, lifetime)
        stop = start + fragment.state_words
        insort(self.tenants, Tenant(start, stop, lifetime, fragment), key=lambda each: each.start)
        self.size = max(self.size, stop)

    def settle(self) -> None:
        """Tell each fragment its offset, and which others share its words."""
        # Taking the largest first often packs them closer.
        repacked = Arena()
        for tenant in sorted(self.tenants, key=lambda each: -each.fragment.state_words):
            repacked.add(tenant.fragment, tenant.lifetime)
        tenants = repacked.tenants if repacked.size < self.size else self.tenants
        for start, stop, _, fragment in tenants:
            fragment.offset = start
            fragment.sharers = [
                other.fragment
                for other in tenants
                if other.start < stop and start < other.stop and other.fragment is not fragment
            ]

    def _lowest_gap(self, words: int, lifetime: Lifetime) -> int:
        """Find the lowest place where so many words are free for the whole lifetime."""
        start = 0
        for tenant in self.tenants:
            if tenant.lifetime.overlaps(lifetime) and tenant.start < start + words:
                start = max(start, tenant.stop)
        return start
