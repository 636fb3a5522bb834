"""Timing finished images with the cost model, on neurons that send as often as expected."""

import numpy as np

from sw_model.compiler.backend.choosing.candidates import TIMING_BUDGET, Candidate
from sw_model.compiler.backend.scheduling.turns import Schedule, Turn
from sw_model.compiler.backend.workload import Workload
from sw_model.compiler.ir.graph import Graph
from sw_model.formats.numbers import Bools
from sw_model.image import Image

# A real frame is busier in some parts than in others, and each step waits for its busiest core.
_UNEVEN_STEP = 100  # cycles
_CROSSING = 2  # cycles that it is worth to keep an event off a bridge, whose pins take much energy
_FINALISTS = 4
_CLOSE = 1.3  # a rough estimate within this factor of the best makes a finalist


def shortlist(candidates: list[Candidate]) -> list[Candidate]:
    """Those that are worth the cost model's time. A very large network has none."""
    ranked = sorted(candidates, key=lambda candidate: candidate.schedule.cycles)
    best = ranked[0]
    count = min(_FINALISTS, int(TIMING_BUDGET / max(best.core_cycles, 1)))
    is_close = (each.schedule.cycles <= _CLOSE * best.schedule.cycles for each in ranked[:count])
    close = sum(is_close)
    return ranked[:close] + [each for each in ranked[close:] if each.is_small]


class Stopwatch:
    """Every image meets the same made-up frame."""

    def __init__(self, graph: Graph, workload: Workload) -> None:
        random = np.random.RandomState(0)  # This generator is promised never to change.
        self._lanes = workload.lanes
        self._unevenness = _UNEVEN_STEP if workload.measured is None else 0
        self._sends = {
            layer: random.random_sample(layer.shape) < workload.rates(layer)
            for layer in graph.layers
        }

    def fastest_image(self, candidates: list[Candidate]) -> Image:
        def timed(candidate: Candidate) -> tuple[int, Image]:
            schedule = candidate.emitter.in_stream_order(candidate.schedule)
            image = candidate.emitter.image(schedule)
            return self._cycles(image, schedule), image

        return min(map(timed, candidates), key=lambda pair: pair[0])[1]

    def _cycles(self, image: Image, schedule: Schedule) -> int:
        """The schedule is the image's, with its turns in the order of the feeds and fires."""
        from sw_model.timing.timer import Timer  # It loads Numba, which few compilations need.

        timer = Timer(image, self._lanes)
        cycles = 0
        for step, turns in zip(image.steps, schedule.steps, strict=True):
            loaded = [load.index >= 0 for load in step.loads]  # as if no input were zero
            cycles += timer.step(step, loaded, list(map(self._sent, turns))).cycles
        return cycles + len(image.steps) * self._unevenness + _CROSSING * timer.crossings

    def _sent(self, turn: Turn) -> Bools:
        of_fragment = self._sends[turn.fragment.layer][turn.fragment.box.slices]
        return of_fragment[
            :, turn.rows.start : turn.rows.stop, turn.columns.start : turn.columns.stop
        ]
