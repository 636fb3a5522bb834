"""The plans of the memory goal, which fill one core after another."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from sw_model.compiler.backend.cutting.arena import Lifetime, lifetimes
from sw_model.compiler.backend.cutting.cores import CorePool, CoreSpace, Demand, loaded_words
from sw_model.compiler.backend.cutting.plan import CutPlan
from sw_model.compiler.backend.fragments import Fragment
from sw_model.compiler.ir.graph import Graph, Layer
from sw_model.formats.words import QUAD, quads

_OPEN_CORES = 3  # In a plain packing, a fragment looks for a gap in so many of the last cores.
_LEAST_STATE_SHARE = 0.1  # of a core, that a tight packing lets a fragment's states fill
# A tight packing keeps a fragment off a core that allows over 1.6 times the states that the
# fragment may have, as the fragment would leave most of those words unused.
_MISMATCH = 1.6


@dataclass(frozen=True)
class Packing(CutPlan):
    """Each fragment is as deep as the room on its core allows."""

    share_states: bool

    def core_pool(self, capacity: int) -> CorePool:
        return _FilledCores(capacity, _OPEN_CORES)

    def lifetimes(self, graph: Graph) -> Mapping[Layer, Lifetime]:
        return lifetimes(graph, share_states=self.share_states)


@dataclass(frozen=True)
class TightPacking(CutPlan):
    """Cuts layers finer, so that each core holds several that can share their states.

    A core that one fragment fills has no room for the weights of layers that could reuse its
    states. So a new core limits its states to the share that leaves room for the weights of
    `tenants` layers like its first, and then takes only layers of about that balance. It keeps
    `reserve` times its states free for layers that have hardly any weights. A fragment looks for
    a gap in the last `open_cores` cores.
    """

    tenants: int
    open_cores: int
    reserve: float

    def core_pool(self, capacity: int) -> CorePool:
        return _BalancedCores(capacity, self)

    def lifetimes(self, graph: Graph) -> Mapping[Layer, Lifetime]:
        return lifetimes(graph, share_states=True)


# Which is best depends on the network, so they are tried in turn.
TIGHT_PACKINGS = tuple(
    TightPacking(tenants, open_cores, reserve)
    for tenants in (5, 4, 3, 6)
    for open_cores, reserve in ((24, 0.1), (32, 0.05), (24, 0.05), (36, 0.1))
)


class _FilledCores(CorePool):
    """Offers the last few cores, and then a new one."""

    def __init__(self, capacity: int, open_cores: int) -> None:
        super().__init__(capacity)
        self._open_cores = open_cores

    def candidates(self, patch: Fragment, channel: int) -> Iterator[int]:
        count = len(self.cores)
        yield from range(max(0, count - self._open_cores), count)
        self._open_a_core()
        yield count

    def _open_a_core(self) -> None:
        self.cores.append(CoreSpace(self.capacity))


class _BalancedCores(_FilledCores):
    """Also limits the states of each core and fragment, as a TightPacking describes."""

    def __init__(self, capacity: int, packing: TightPacking) -> None:
        super().__init__(capacity, packing.open_cores)
        self._packing = packing
        self._patch_limit = capacity
        self._core_limits: dict[CoreSpace, int] = {}

    def begin_patch(self, patch: Fragment) -> None:
        """Choose the most state words that a fragment of this patch may have."""
        loaded = self._packing.tenants * loaded_words(patch, axons=0)
        state_share = max(patch.state_words / (patch.state_words + loaded), _LEAST_STATE_SHARE)
        words_a_quad = patch.channels(0, 1).state_words
        most_quads = max(1, int(state_share * self.capacity) // words_a_quad)
        all_quads = quads(patch.box.d)
        if most_quads < all_quads and any(piece.edge.is_aligned for piece in patch.pieces):
            # Fragments that match their sources' need descriptors for no other channels.
            fragments = -(-all_quads // most_quads)
            most_quads = -(-all_quads // fragments)
            patch.channel_grid = most_quads * QUAD
        self._patch_limit = most_quads * words_a_quad

    def has_room(self, core: CoreSpace, demand: Demand) -> bool:
        if self._is_closing(core):
            # This core will soon be offered no more, so anything that fits may have its last words.
            return super().has_room(core, demand)
        states = demand.fragment.state_words
        more_states = core.more_states(demand)
        arena_size = core.arena.size + more_states
        core_limit = self._core_limits[core]
        if states > self._patch_limit or arena_size > core_limit:
            return False
        if core_limit > _MISMATCH * self._patch_limit:
            return False
        more_loaded = core.more_loaded(demand)
        may_use_reserve = more_loaded <= self._packing.reserve * states
        reserved = 0 if may_use_reserve else self._packing.reserve * arena_size
        return more_states + more_loaded + reserved <= core.free

    def _open_a_core(self) -> None:
        super()._open_a_core()
        self._core_limits[self.cores[-1]] = self._patch_limit

    def _is_closing(self, core: CoreSpace) -> bool:
        """Tell whether the core is in the oldest quarter of those that are open."""
        older = max(0, len(self.cores) - self._open_cores * 3 // 4)
        return core in self.cores[:older]
