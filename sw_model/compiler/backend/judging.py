"""Timing a finished image with the cost model, on neurons that send as often as expected."""

import numpy as np

from sw_model.compiler.backend.scheduling.turns import Schedule, Turn
from sw_model.compiler.backend.workload import Workload
from sw_model.compiler.ir.graph import Graph
from sw_model.formats.numbers import Bools
from sw_model.image import Image


class Stopwatch:
    """Every image meets the same made-up frame."""

    def __init__(self, graph: Graph, workload: Workload) -> None:
        random = np.random.RandomState(0)  # This generator is promised never to change.
        self._lanes = workload.lanes
        self._sends = {
            layer: random.random_sample(layer.shape) < workload.rates(layer)
            for layer in graph.layers
        }

    def cycles(self, image: Image, schedule: Schedule) -> int:
        """The schedule is the image's, with its turns in the order of the feeds and fires."""
        from sw_model.timing.timer import Timer  # It loads Numba, which few compilations need.

        timer = Timer(image, self._lanes)
        steps = zip(image.steps, schedule.steps, strict=True)
        return sum(timer.step(step, list(map(self._sent, turns))).cycles for step, turns in steps)

    def _sent(self, turn: Turn) -> Bools:
        of_fragment = self._sends[turn.fragment.layer][turn.fragment.box.slices]
        return of_fragment[
            :, turn.rows.start : turn.rows.stop, turn.columns.start : turn.columns.stop
        ]
