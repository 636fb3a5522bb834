"""Trying a goal's plans. Each that fits the target is cut, placed and scheduled."""

from contextlib import suppress
from typing import NamedTuple

from sw_model.compiler.backend.crossings import with_few_crossings
from sw_model.compiler.backend.cutting.cutter import cut
from sw_model.compiler.backend.cutting.plan import CutPlan
from sw_model.compiler.backend.emit import Emitter
from sw_model.compiler.backend.floorplans.plans import Floorplanner
from sw_model.compiler.backend.fragments import core_count
from sw_model.compiler.backend.goals import Goal, Misfit
from sw_model.compiler.backend.pieces import Encoder
from sw_model.compiler.backend.place import place
from sw_model.compiler.backend.scheduling.serial import serial_schedule
from sw_model.compiler.backend.scheduling.turns import Schedule
from sw_model.compiler.backend.scheduling.wavefront import deep_wavefront, wavefront_schedules
from sw_model.compiler.backend.target import Target
from sw_model.compiler.backend.tiles.plans import TilePlanner
from sw_model.compiler.backend.workload import SendRates, Workload
from sw_model.compiler.ir.graph import Graph
from sw_model.errors import DoesNotFit
from sw_model.formats.words import Feature

# The search among tiled plans ends once so many have fitted, or so many have not.
_ENOUGH_FITS = 2
_ENOUGH_MISFITS = 8
# The cost model's time goes by the cycles of all cores.
TIMING_BUDGET = 4e8
_QUICK_TO_TIME = 5e6


class Candidate(NamedTuple):
    emitter: Emitter
    schedule: Schedule

    @property
    def core_cycles(self) -> float:
        return self.schedule.cycles * self.emitter.core_count

    @property
    def is_small(self) -> bool:
        return self.core_cycles < _QUICK_TO_TIME


class PlanSearch:
    def __init__(self, graph: Graph, target: Target, rates: SendRates | None) -> None:
        self._graph = graph
        self._target = target
        self._has_windows = Feature.WINDOWS in target.features
        self._workload = Workload(graph, target, rates)
        self._encoder = Encoder(target)  # All plans share the weights that it encodes.

    def candidates(self, goal: Goal) -> list[Candidate]:
        """Return at least one, or raise DoesNotFit."""
        floorplanned = self._floorplanned(goal, cores_needed=None)
        try:
            return self._first_that_fit(goal) + floorplanned
        except DoesNotFit:
            if floorplanned:
                return floorplanned
            raise

    def _first_that_fit(self, goal: Goal) -> list[Candidate]:
        fallback = goal.fallback()
        if tiled := self._tiled(goal, cores_needed=None):
            if fallback is not None and tiled[0].is_small:
                # Fewer cores need fewer steps, which a small network may gain more from.
                with suppress(DoesNotFit):
                    return tiled + self.candidates(fallback)
            return tiled

        misfits: list[Misfit] = []
        for plan in goal.plans(self._graph, self._target):
            outcome = self._attempt(plan)
            if not isinstance(outcome, Misfit):
                cores = outcome[0].emitter.core_count
                return outcome + self._tiled(goal, cores) + self._floorplanned(goal, cores)
            misfits.append(outcome)
            if goal.gives_up(misfits, self._target):
                break
        if fallback is not None:
            return self.candidates(fallback)
        closest = min(misfits, key=lambda misfit: misfit.cores)
        raise DoesNotFit(closest.reason)

    def _tiled(self, goal: Goal, cores_needed: int | None) -> list[Candidate]:
        budget = goal.tile_budget(self._target, cores_needed)
        if budget is None or not self._has_windows:
            return []
        planner = TilePlanner(self._graph, self._target, self._workload, self._encoder)
        found: list[Candidate] = []
        fits = misfits = 0
        for plan in planner.plans(*budget):
            outcome = self._attempt(plan)
            if isinstance(outcome, Misfit):
                misfits += 1
            else:
                fits += 1
                found += outcome
                if 2 * outcome[0].core_cycles > TIMING_BUDGET:
                    break  # The next plan is slower by the estimate, and nothing else could judge.
            if fits == _ENOUGH_FITS or misfits == _ENOUGH_MISFITS:
                break
        return found

    def _floorplanned(self, goal: Goal, cores_needed: int | None) -> list[Candidate]:
        """These never take the place of other plans, as they are not always faster."""
        budget = goal.tile_budget(self._target, cores_needed)
        if budget is None or not self._has_windows:
            return []
        planner = Floorplanner(self._graph, self._target, self._workload, self._encoder)
        outcomes = map(self._attempt, planner.plans(budget.cores, budget.share_states))
        return [each for own in outcomes if not isinstance(own, Misfit) for each in own]

    def _attempt(self, plan: CutPlan) -> list[Candidate] | Misfit:
        try:
            fragments = cut(self._graph, self._target, plan, self._encoder)
        except DoesNotFit as error:
            return Misfit(str(error))
        try:
            places = place(fragments, self._target)
            if self._target.chip is not None:
                places = with_few_crossings(
                    self._graph, fragments, places, self._target, self._workload
                )
            emitter = Emitter(self._graph, fragments, places, self._target)
        except DoesNotFit as error:
            return Misfit(str(error), core_count(fragments))
        if not self._has_windows:
            return [Candidate(emitter, serial_schedule(fragments))]
        if plan.step_length is not None:
            deep = deep_wavefront(fragments, places, self._workload, plan.step_length)
            return [Candidate(emitter, deep)]
        schedules = wavefront_schedules(fragments, places, self._workload)
        return [Candidate(emitter, schedule) for schedule in schedules]
