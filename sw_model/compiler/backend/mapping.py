"""Making an image: the goal offers plans, and the cost model chooses among those that fit."""

from dataclasses import replace

from sw_model.compiler.backend.choosing.candidates import Candidate, PlanSearch
from sw_model.compiler.backend.choosing.judging import Stopwatch, shortlist
from sw_model.compiler.backend.goals import Goal
from sw_model.compiler.backend.target import Target
from sw_model.compiler.backend.workload import SendRates, Workload
from sw_model.compiler.ir.graph import Graph
from sw_model.errors import DoesNotFit
from sw_model.formats.words import QUAD, Feature
from sw_model.image import Image
from sw_model.image.schedule_check import check_schedule


def map_graph(graph: Graph, target: Target, goal: Goal, rates: SendRates | None = None) -> Image:
    layouts = _candidates_by_layout(graph, target, goal, rates)
    best_guess = min(layouts[0], key=lambda candidate: candidate.schedule.cycles)
    finalists = [candidate for own in layouts for candidate in shortlist(own)]
    # The rough estimate knows nothing of other layouts, or of bridges.
    is_rough = len(layouts) > 1 or target.chip is not None
    is_worth_timing = is_rough or best_guess.schedule.cycles >= goal.worth_timing
    if Feature.WINDOWS in target.features and len(finalists) > 1 and is_worth_timing:
        image = Stopwatch(graph, Workload(graph, target, rates)).fastest_image(finalists)
    else:
        image = best_guess.emitter.image(best_guess.schedule)
    recurrent = {(edge.source.name, layer.name) for edge, layer in graph.recurrent_edges()}
    check_schedule(image, recurrent)
    return image


def _candidates_by_layout(
    graph: Graph, target: Target, goal: Goal, rates: SendRates | None
) -> list[list[Candidate]]:
    """Weights that are laid out for many lanes take more words, and are not always faster.

    So the layout for four lanes is tried too.
    """
    layouts, refusals = [], []
    for lanes in dict.fromkeys([target.lanes, QUAD]):
        try:
            layouts.append(PlanSearch(graph, replace(target, lanes=lanes), rates).candidates(goal))
        except DoesNotFit as refusal:
            refusals.append(refusal)
    if not layouts:
        raise refusals[-1]
    fewest_cores = min(own[0].emitter.core_count for own in layouts)
    if goal.saves_cores:
        return [own for own in layouts if own[0].emitter.core_count == fewest_cores]
    return layouts
