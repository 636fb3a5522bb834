"""Watching a spiking network's neurons as it runs on the golden model."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from sw_model.errors import warn
from sw_model.formats.numbers import Floats, Halves, Ints
from sw_model.formats.words import Model
from sw_model.image import Fire, Image
from sw_model.image.descriptors import check_descriptors, populations
from sw_model.image.trace import Trace

RASTER_NEURONS = 200  # of each layer
RASTER_STEPS = 5000
_ALWAYS = 0.95  # A layer takes a few steps to charge, even if it then fires in each.


@dataclass
class NodeActivity:
    """What one node's neurons did. A turn is one neuron's one step."""

    node: str
    neurons: int = 0
    turns: int = 0
    turns_with_spikes: int = 0
    spikes: float = 0.0
    # For a raster: steps of the first sample, each with the numbers of some neurons that fired.
    raster: list[tuple[int, Ints]] = field(default_factory=list)

    @property
    def rate(self) -> float:
        """Spikes for each neuron and step."""
        return self.spikes / self.turns

    @property
    def stride(self) -> int:
        """The raster has the neurons whose numbers are multiples of this."""
        return -(-self.neurons // RASTER_NEURONS)


class FiringWatcher:
    """A runner that also counts spikes. `activities` is in firing order."""

    def __init__(self, image: Image, keeps_raster: bool = False) -> None:
        self._keeps_raster = keeps_raster
        self._step = 0
        self._raster_steps = 0
        self._stalled: dict[str, None] = {}  # a set that keeps its order
        self._spiking: dict[Fire, tuple[NodeActivity, Ints]] = {}
        self._counting: dict[Fire, tuple[str, Floats]] = {}
        self.activities = self._find_neurons(image) if image.time == "steps" else []

    def __call__(
        self, image: Image, frames: Iterable[Halves], progress: Callable[[int], None], period: int
    ) -> Trace:
        from sw_model.golden.chip import Chip  # It loads Numba, which only a run should pay for.

        def count_steps(done: int) -> None:
            self._step = done
            progress(done)

        self._raster_steps = min(period, RASTER_STEPS) if self._keeps_raster else 0
        return Chip(image, self._observe).run(frames, count_steps, period)

    def warn(self) -> None:
        """Tell of layers whose activity shows that the network is not the one that was trained."""
        advice = "Check --framework and --dt of `syncomp compile`, and the input's scale"
        for own in self.activities:
            share = own.turns_with_spikes / own.turns
            if share == 0:
                warn(f"layer {own.node!r} never fires. {advice}")
            elif share >= _ALWAYS:
                warn(f"layer {own.node!r} always fires: in {share:.0%} of all steps. {advice}")
        for node in self._stalled:
            warn(
                f"the state of node {node!r} reached 2,048 times its largest weight, where "
                "binary16 stalls: a spike adds nothing more to it. Run fewer steps"
            )

    def _find_neurons(self, image: Image) -> list[NodeActivity]:
        """An image of format version 1 tells neither its nodes' names nor its fragments' places."""
        check_descriptors(image)
        records = {record.layer: record for record in image.cells}
        decoded = [list(populations(core)) for core in image.cores]
        boxes: dict[str, dict[Fire, tuple[Ints, Ints]]] = {}
        for fire in image.fired:
            entry = decoded[fire.core][fire.id_p]
            population = entry.population
            corners = image.cores[fire.core].corners
            corner = np.array(corners[fire.id_p] if corners else (0, 0, 0))
            shape = np.array([population.channels, population.h, population.w])
            record = records.get(entry.name)
            if population.model >= Model.SPIKING:
                boxes.setdefault(entry.name, {})[fire] = (corner, shape)
            elif record and record.stalls_at:
                limits = np.array(record.stalls_at[corner[0] :][: shape[0]])
                self._counting[fire] = (
                    record.node,
                    np.where(limits, limits, np.inf)[:, None, None],
                )

        activities = []
        for layer, own in boxes.items():
            activity = NodeActivity(records[layer].node if layer in records else layer)
            whole = np.max([corner + shape for corner, shape in own.values()], axis=0)
            for fire, (corner, shape) in own.items():
                c, y, x = np.indices(shape.tolist()).reshape(3, -1) + corner[:, None]
                self._spiking[fire] = (activity, (c * whole[1] + y) * whole[2] + x)
                activity.neurons += int(shape.prod())
            activities.append(activity)
        return activities

    def _observe(self, fire: Fire, values: Floats) -> None:
        if fire in self._spiking:
            activity, numbers = self._spiking[fire]
            activity.turns += values.size
            activity.turns_with_spikes += int(np.count_nonzero(values))
            activity.spikes += float(values.sum())
            if self._step < self._raster_steps:
                fired = numbers[values.ravel() != 0]
                activity.raster.append((self._step, fired[fired % activity.stride == 0]))
        elif fire in self._counting:
            node, limits = self._counting[fire]
            if (np.abs(values) >= limits).any():
                self._stalled[node] = None
