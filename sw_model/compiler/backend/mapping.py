"""Making an image: the goal's plans are tried in turn, until one fits the target."""

from sw_model.compiler.backend.cutting.cutter import cut
from sw_model.compiler.backend.cutting.plan import CutPlan
from sw_model.compiler.backend.emit import Emitter
from sw_model.compiler.backend.fragments import core_count
from sw_model.compiler.backend.goals import Goal, Misfit
from sw_model.compiler.backend.pieces import Encoder
from sw_model.compiler.backend.place import place
from sw_model.compiler.backend.schedule import schedule
from sw_model.compiler.backend.target import Target
from sw_model.compiler.ir.graph import Graph
from sw_model.errors import DoesNotFit
from sw_model.image import Image


def map_graph(graph: Graph, target: Target, goal: Goal) -> Image:
    return _Mapper(graph, target).image_for(goal)


class _Mapper:
    def __init__(self, graph: Graph, target: Target) -> None:
        self._graph = graph
        self._target = target
        self._encoder = Encoder(target.features)  # All plans share the weights that it encodes.

    def image_for(self, goal: Goal) -> Image:
        misfits: list[Misfit] = []
        for plan in goal.plans(self._graph, self._target):
            outcome = self._attempt(plan)
            if isinstance(outcome, Image):
                return outcome
            misfits.append(outcome)
            if goal.gives_up(misfits, self._target):
                break
        fallback = goal.fallback()
        if fallback is not None:
            return self.image_for(fallback)
        closest = min(misfits, key=lambda misfit: misfit.cores)
        raise DoesNotFit(closest.reason)

    def _attempt(self, plan: CutPlan) -> Image | Misfit:
        try:
            fragments = cut(self._graph, self._target, plan, self._encoder)
        except DoesNotFit as error:
            return Misfit(str(error))
        try:
            emitter = Emitter(self._graph, fragments, place(fragments, self._target))
            return emitter.image(schedule(fragments))
        except DoesNotFit as error:
            return Misfit(str(error), core_count(fragments))
