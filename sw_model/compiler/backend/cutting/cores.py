"""The cores that cutting fills, and how much room each has left."""

from abc import ABC, abstractmethod
from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from sw_model.compiler.backend.cutting.arena import Arena, Lifetime
from sw_model.compiler.backend.fragments import Fragment
from sw_model.compiler.backend.weights import Weights

_StoredWeights = tuple[Weights, int, int]  # The two numbers are the fragment's c0 and d.


class Demand(NamedTuple):
    """A fragment that asks for room on a core, with its number of axons and its lifetime."""

    fragment: Fragment
    axons: int
    lifetime: Lifetime


def loaded_words(fragment: Fragment, axons: int, stored: Container[_StoredWeights] = ()) -> int:
    """Return an upper bound on the fragment's words, but for its states and `stored` weights."""
    c0 = fragment.box.c0
    d = fragment.box.d
    new = {piece.weights for piece in fragment.pieces if (piece.weights, c0, d) not in stored}
    weight_words = sum(weights.word_count(c0, d) for weights in new)
    return d * fragment.layer.channel_words + axons + fragment.descriptors + weight_words


@dataclass(eq=False)
class CoreSpace:
    """One core's memory, in words. It holds words that are loaded, and an arena of states."""

    capacity: int
    loaded: int = 0
    arena: Arena = field(default_factory=Arena)
    stored: set[_StoredWeights] = field(default_factory=set)

    @property
    def free(self) -> int:
        return self.capacity - self.loaded - self.arena.size

    @property
    def populations(self) -> int:
        return len(self.arena.tenants)

    def more_loaded(self, demand: Demand) -> int:
        """Return by how much the demand would make the loaded words grow."""
        return loaded_words(demand.fragment, demand.axons, self.stored)

    def more_states(self, demand: Demand) -> int:
        """Return by how much the demand would make the arena grow."""
        return self.arena.growth(demand.fragment, demand.lifetime)

    def add(self, demand: Demand) -> None:
        fragment = demand.fragment
        self.loaded += self.more_loaded(demand)
        for piece in fragment.pieces:
            self.stored.add((piece.weights, fragment.box.c0, fragment.box.d))
        self.arena.add(fragment, demand.lifetime)


class CorePool(ABC):
    """Offers cores to the cutter. Each plan has its own kind."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.cores: list[CoreSpace] = []

    def begin_patch(self, patch: Fragment) -> None:  # noqa: B027
        """Prepare for the fragments of this patch. It may give the patch a `channel_grid`."""

    @abstractmethod
    def candidates(self, patch: Fragment, channel: int) -> Iterator[int]:
        """Yield the numbers of the cores to try for the fragment that starts at this channel."""

    def place_of(self, number: int) -> tuple[int, int] | None:
        """Return the core's place on the mesh, unless that is left to a later search."""
        return None

    def settle(self) -> None:
        """Give each fragment its place among its core's states."""
        for core in self.cores:
            core.arena.settle()

    def has_room(self, core: CoreSpace, demand: Demand) -> bool:
        return core.more_states(demand) + core.more_loaded(demand) <= core.free
