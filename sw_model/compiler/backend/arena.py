"""A core's state memory, which populations share if they are never in use together."""

from bisect import insort
from dataclasses import dataclass, field
from typing import NamedTuple

from sw_model.compiler.backend.fragments import Fragment
from sw_model.compiler.ir.graph import Graph, Layer


class Life(NamedTuple):
    """Places in the firing order: of the first layer that writes the states, and of their own."""

    first: int
    last: int

    def meets(self, other: "Life") -> bool:
        return self.first <= other.last and other.first <= self.last


def lives(graph: Graph, share: bool) -> dict[Layer, Life]:
    """Firing leaves zeros, so only layers that start from zero can hand their memory on."""
    place, always = {layer: n for n, layer in enumerate(graph.layers)}, Life(-1, len(graph.layers))

    def life(layer: Layer) -> Life:
        if not (share and graph.time == "frames" and layer.skips_zeros):
            return always
        first = min((place[edge.source] for edge in layer.edges), default=place[layer])
        return Life(first if layer.feed is None else -1, place[layer])

    return {layer: life(layer) for layer in graph.layers}


class Tenant(NamedTuple):
    start: int
    stop: int
    life: Life
    fragment: Fragment


@dataclass
class Arena:
    tenants: list[Tenant] = field(default_factory=list)
    size: int = 0

    def offset(self, words: int, life: Life) -> int:
        """The lowest place that is free for the whole of `life`."""
        start = 0
        for tenant in self.tenants:
            if tenant.life.meets(life) and tenant.start < start + words:
                start = max(start, tenant.stop)
        return start

    def growth(self, words: int, life: Life) -> int:
        return max(0, self.offset(words, life) + words - self.size)

    def add(self, fragment: Fragment, life: Life) -> None:
        start = self.offset(fragment.state_words, life)
        insort(
            self.tenants,
            Tenant(start, start + fragment.state_words, life, fragment),
            key=lambda tenant: tenant.start,
        )
        self.size = max(self.size, start + fragment.state_words)

    def settle(self) -> None:
        """Tell each fragment its place. Taking the largest first often packs them closer."""
        repacked = Arena()
        for tenant in sorted(self.tenants, key=lambda tenant: tenant.start - tenant.stop):
            repacked.add(tenant.fragment, tenant.life)
        tenants = min(self, repacked, key=lambda arena: arena.size).tenants
        for start, stop, _, fragment in tenants:
            others = (t.fragment for t in tenants if t.start < stop and start < t.stop)
            fragment.offset, fragment.sharers = start, [f for f in others if f is not fragment]
