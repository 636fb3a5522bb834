"""What `--goal` can ask for. Each goal offers the plans for cutting that it wants tried."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from math import inf, prod
from typing import NamedTuple

from sw_model.compiler.backend.cutting.packing import TIGHT_PACKINGS, Packing
from sw_model.compiler.backend.cutting.plan import CutPlan
from sw_model.compiler.backend.cutting.spread import spreads
from sw_model.compiler.backend.place import REACH
from sw_model.compiler.backend.target import Target
from sw_model.compiler.ir.graph import Graph
from sw_model.errors import SyncompError

# After so many plans, the memory goal goes on only if the best came this close to the mesh's size.
_PLANS_ALWAYS_TRIED = 3
_NEAR_MISS = 1.1
# The share of its cycles that each goal would give for as many words as its cores hold.
_CHEAP_WORDS = 0.01
_DEAR_WORDS = 1.0


class Misfit(NamedTuple):
    """Why a plan failed, and how many cores it needed. If the cut itself failed, that is `inf`."""

    reason: str
    cores: float = inf


class TileBudget(NamedTuple):
    """What the plans for hardware with windows may use. See `TilePlanner.plans` for the price."""

    cores: int
    share_states: bool
    least_price: float


class Goal(ABC):
    saves_cores = False  # It would rather be slower than take another.
    # Below so many cycles a frame, a rough estimate chooses. The cost model is slow to load.
    worth_timing: float = 50_000

    @abstractmethod
    def plans(self, graph: Graph, target: Target) -> Iterator[CutPlan]:
        """Yield at least one plan, the best first. The first that fits the target is taken."""

    def tile_budget(self, target: Target, cores_needed: int | None) -> TileBudget | None:
        """Return a budget, if plans with tiles are to be tried on hardware with windows.

        The mapper asks twice. Those for `cores_needed=None` take the place of `plans`, if any
        fits. Those for the number of cores that one of `plans` needs compete with it.
        Floorplans get the same budget, but always compete.
        """
        return None

    def gives_up(self, misfits: list[Misfit], target: Target) -> bool:
        """Tell, from the failures so far, whether the remaining plans are a waste of time."""
        return False

    def fallback(self) -> "Goal | None":
        """Return the goal that takes over if no plan fits."""
        return None


@dataclass(frozen=True)
class MemoryGoal(Goal):
    """Use few cores: fill one after another, and then share the work out among that many."""

    saves_cores = True
    share_states: bool = True

    def plans(self, graph: Graph, target: Target) -> Iterator[CutPlan]:
        shares_states = self.share_states and graph.time == "frames"
        yield Packing(shares_states)
        if shares_states:
            # These come last, as they make more fragments, and so more descriptors and events.
            yield from TIGHT_PACKINGS

    def tile_budget(self, target: Target, cores_needed: int | None) -> TileBudget | None:
        if cores_needed is not None and 1 < cores_needed <= prod(target.rtl_mesh):
            return TileBudget(cores_needed, self.share_states, _DEAR_WORDS)
        return None

    def gives_up(self, misfits: list[Misfit], target: Target) -> bool:
        if misfits[0].cores == inf:
            return True  # Packing cannot help a network that could not be cut at all.
        fewest_cores = min(misfit.cores for misfit in misfits)
        columns, rows = target.mesh
        return len(misfits) >= _PLANS_ALWAYS_TRIED and fewest_cores > _NEAR_MISS * columns * rows


@dataclass(frozen=True)
class LatencyGoal(Goal):
    """Take few cycles: spread each layer over as many cores as speed it up."""

    share_states: bool = True  # It shares them only where memory is short.
    worth_timing: float = 0

    def plans(self, graph: Graph, target: Target) -> Iterator[CutPlan]:
        yield from spreads(graph, target.core_count)
        # In this corner of a large mesh, every core reaches every other.
        columns, rows = target.mesh
        within_reach = min(columns, REACH + 1) * min(rows, REACH + 1)
        if within_reach < target.core_count:
            yield from spreads(graph, within_reach)

    def tile_budget(self, target: Target, cores_needed: int | None) -> TileBudget | None:
        if cores_needed is None:
            return TileBudget(prod(target.rtl_mesh), self.share_states, _CHEAP_WORDS)
        return None

    def fallback(self) -> Goal:
        """A network that fills the mesh is spread already."""
        return MemoryGoal(self.share_states)


_BY_NAME = {"memory": MemoryGoal, "latency": LatencyGoal}
GOALS = tuple(_BY_NAME)


def goal_named(name: str, share_states: bool) -> Goal:
    if name not in GOALS:
        raise SyncompError(f"the goal is {' or '.join(GOALS)}, not {name!r}")
    return _BY_NAME[name](share_states)
