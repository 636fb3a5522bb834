"""Making an image. The goal offers plans; each that fits the target is cut, placed and scheduled,
and the cost model chooses among the best.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from sw_model.compiler.backend.cutting.cutter import cut
from sw_model.compiler.backend.cutting.plan import CutPlan
from sw_model.compiler.backend.emit import Emitter
from sw_model.compiler.backend.fragments import core_count
from sw_model.compiler.backend.goals import Goal, Misfit
from sw_model.compiler.backend.judging import Stopwatch
from sw_model.compiler.backend.pieces import Encoder
from sw_model.compiler.backend.place import place
from sw_model.compiler.backend.scheduling.serial import serial_schedule
from sw_model.compiler.backend.scheduling.turns import Schedule
from sw_model.compiler.backend.scheduling.wavefront import wavefront_schedules
from sw_model.compiler.backend.target import Target
from sw_model.compiler.backend.tiles.plans import TilePlanner
from sw_model.compiler.backend.workload import SendRates, Workload
from sw_model.compiler.ir.graph import Graph
from sw_model.errors import DoesNotFit
from sw_model.formats.words import QUAD, Feature
from sw_model.image import Image
from sw_model.image.schedule_check import check_schedule

_FITTING_RIVALS = 2  # the search ends once so many of the goal's faster plans have fitted
_FAILING_RIVALS = 8  # or so many have not
_FINALISTS = 4
_CLOSE = 1.3  # an estimate within this factor of the best makes a finalist
_WORTH_TIMING = 50_000  # cycles
_TIMING_BUDGET = 4e8  # cycles, summed over cores and finalists


class _Candidate(NamedTuple):
    emitter: Emitter
    schedule: Schedule

    @property
    def affordable_timings(self) -> int:
        return int(_TIMING_BUDGET / (self.schedule.cycles * self.emitter.core_count + 1))


def map_graph(graph: Graph, target: Target, goal: Goal, rates: SendRates | None = None) -> Image:
    mapper = _Mapper(graph, target, rates)
    image = mapper.best_image(mapper.candidates(goal))
    check_schedule(
        image, {(edge.source.name, layer.name) for edge, layer in graph.recurrent_edges()}
    )
    return image


class _Mapper:
    def __init__(self, graph: Graph, target: Target, rates: SendRates | None) -> None:
        self._graph = graph
        self._target = target
        self._has_windows = Feature.WINDOWS in target.features
        self._workload = Workload(graph, target, rates)
        self._encoder = Encoder(target)  # All plans share the weights that it encodes.

    def candidates(self, goal: Goal) -> list[_Candidate]:
        """Weights that are laid out for many lanes take more words, which must not cost a fit."""
        if self._target.lanes == QUAD:
            return self._candidates_for(goal)
        tuned: list[_Candidate] = []
        with suppress(DoesNotFit):
            tuned = self._candidates_for(goal)
        if tuned and (not goal.saves_cores or tuned[0].emitter.core_count == 1):
            return tuned
        self._encoder = Encoder(replace(self._target, lanes=QUAD))
        try:
            small = self._candidates_for(goal)
        except DoesNotFit:
            if tuned:
                return tuned
            raise
        return min(tuned or small, small, key=lambda own: own[0].emitter.core_count)

    def _candidates_for(self, goal: Goal) -> list[_Candidate]:
        if found := self._rivals(goal, None):
            return found
        misfits: list[Misfit] = []
        for plan in goal.plans(self._graph, self._target):
            outcome = self._attempt(plan)
            if not isinstance(outcome, Misfit):
                return outcome + self._rivals(goal, outcome[0].emitter.core_count)
            misfits.append(outcome)
            if goal.gives_up(misfits, self._target):
                break
        fallback = goal.fallback()
        if fallback is not None:
            return self._candidates_for(fallback)
        closest = min(misfits, key=lambda misfit: misfit.cores)
        raise DoesNotFit(closest.reason)

    def best_image(self, candidates: list[_Candidate]) -> Image:
        ranked = sorted(candidates, key=lambda candidate: candidate.schedule.cycles)
        least = ranked[0].schedule.cycles
        best = ranked[: min(_FINALISTS, ranked[0].affordable_timings)]
        finalists = [each for each in best if each.schedule.cycles <= _CLOSE * least]
        if len(finalists) < 2 or least < _WORTH_TIMING:
            return ranked[0].emitter.image(ranked[0].schedule)
        stopwatch = Stopwatch(self._graph, self._workload)

        def timed(candidate: _Candidate) -> tuple[int, Image]:
            schedule = candidate.emitter.in_stream_order(candidate.schedule)
            image = candidate.emitter.image(schedule)
            return stopwatch.cycles(image, schedule), image

        return min(map(timed, finalists), key=lambda pair: pair[0])[1]

    def _rivals(self, goal: Goal, cores_needed: int | None) -> list[_Candidate]:
        if not self._has_windows:
            return []
        found: list[list[_Candidate]] = []
        failures = 0
        planner = TilePlanner(self._graph, self._target, self._workload, self._encoder)
        for plan in goal.tiled_plans(planner, cores_needed):
            outcome = self._attempt(plan)
            if isinstance(outcome, Misfit):
                failures += 1
            else:
                found.append(outcome)
                if outcome[0].affordable_timings < 2:
                    break  # The next plan is slower by the estimate, and nothing else could judge.
            if len(found) == _FITTING_RIVALS or failures == _FAILING_RIVALS:
                break
        return [candidate for own in found for candidate in own]

    def _attempt(self, plan: CutPlan) -> list[_Candidate] | Misfit:
        try:
            fragments = cut(self._graph, self._target, plan, self._encoder)
        except DoesNotFit as error:
            return Misfit(str(error))
        try:
            places = place(fragments, self._target)
            emitter = Emitter(self._graph, fragments, places, self._target)
        except DoesNotFit as error:
            return Misfit(str(error), core_count(fragments))
        if not self._has_windows:
            return [_Candidate(emitter, serial_schedule(fragments))]
        schedules = wavefront_schedules(fragments, places, self._workload)
        return [_Candidate(emitter, schedule) for schedule in schedules]
