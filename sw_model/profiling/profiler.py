"""Runs an image on the golden model, and shows each step's real events to the cost model."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np

from sw_model.formats.config import Config
from sw_model.formats.numbers import Floats, Halves, Ints
from sw_model.formats.words import HOST_ID, QUAD
from sw_model.golden.chip import Chip
from sw_model.golden.mesh import Volley
from sw_model.image import Image, Step
from sw_model.image.descriptors import populations
from sw_model.image.trace import StepCounter, Trace
from sw_model.profiling import energy
from sw_model.profiling.profile import WAITS, LayerProfile, Profile, Stint, Timeline
from sw_model.profiling.shares import BUSY, IDLE, busy_cycles, idle_shares
from sw_model.timing.timer import StepTime, Timer


class Profiler:
    """A runner for one image. With `measure`, each step's cycles and stalls are the RTL's."""

    def __init__(
        self,
        image: Image,
        lanes: int,
        measure: StepCounter | None = None,
        edge_bits: int = Config.edge_bits,
    ) -> None:
        self._image = image
        self._lanes = lanes
        self._measure = measure
        self._measured: Iterator[Mapping[str, int]] = iter(())
        self._timer = Timer(image, lanes, edge_bits)

        in_firing_order = [feed.name for feed in image.feeds]
        in_firing_order += map(image.layer_of, image.fired)
        self._names = list(dict.fromkeys(in_firing_order))
        self._numbers = {name: number for number, name in enumerate(self._names)}
        self._layer_at = np.zeros((len(image.cores), HOST_ID), np.int64)
        for fire in image.fired:
            self._layer_at[fire.core, fire.id_p] = self._numbers[image.layer_of(fire)]
        self._loaded_layers = {
            (number, entry.population.start): self._numbers[entry.name]
            for number, core in enumerate(image.cores)
            for entry in populations(core)
            if not entry.directory.kernel_count
        }

        # For each layer.
        count = len(self._names)
        self._neurons, self._sent, self._events, self._synapses = np.zeros((4, count), np.int64)
        self._cycles = np.zeros(count)
        self._loading = np.zeros(count)  # of those cycles
        self._loaded_words = np.zeros(count)
        self._activity = np.zeros((count, len(energy.ACTIVITIES)))
        self._core_cycles = np.zeros((count, len(BUSY) + len(IDLE)))  # in the others
        self._core_synapses = np.zeros(len(image.cores), np.int64)
        self._estimated_cycles = 0
        self._frames = 0
        self._last_frame: list[tuple[StepTime, Ints, int]] = []  # with its senders and its cycles

    def __call__(
        self, image: Image, frames: Iterable[Halves], progress: Callable[[int], None], period: int
    ) -> Trace:
        if self._measure is None:
            return Chip(image, overhear=self._add_step).run(frames, progress, period)
        self._measured = iter(self._measure(image, frames, progress, period))
        return Chip(image, overhear=self._add_step).run(frames, period=period)

    def profile(self) -> Profile:
        # Rounding the running total keeps the layers' sum exact.
        cycles = np.diff(np.round(np.cumsum(self._cycles)), prepend=0).astype(int).tolist()
        activity = self.activity()
        return Profile(
            lanes=self._lanes,
            places=[(core.x, core.y) for core in self._image.cores],
            frames=self._frames,
            cycles=sum(cycles),
            estimated_cycles=self._estimated_cycles,
            layers={
                name: self._layer(n, cycles[n], activity[n]) for n, name in enumerate(self._names)
            },
            timeline=self._timeline(),
            packets=self._timer.packets,
            chip=self._image.chip,
            crossings=self._timer.crossings,
            core_use=self._core_synapses / (self._lanes * sum(cycles)),
        )

    def activity(self) -> Floats:
        """[layers, ACTIVITIES], so far."""
        lasting = (self._cycles, self._loading, self._loaded_words, len(self._image.cores))
        return self._activity + energy.lasting_activity(*lasting)

    def _add_step(self, step: Step, loaded: Sequence[Halves], volleys: Sequence[Volley]) -> None:
        are_nonzero = [values != 0 for values in loaded]
        time = self._timer.step(step, are_nonzero, [volley.sends for volley in volleys])
        measured = next(self._measured, None)
        cycles = time.cycles if measured is None else measured["cycles"]
        self._estimated_cycles += time.cycles

        feeds = [self._numbers[feed.name] for feed in step.feeds]
        fires = [self._layer_at[fire.core, fire.id_p] for fire in step.fires]
        senders = np.array(feeds + fires, np.int64)
        neurons = np.array([volley.sends.size for volley in volleys], np.int64)
        np.add.at(self._neurons, senders, neurons)
        np.add.at(self._sent, senders, [np.count_nonzero(volley.sends) for volley in volleys])

        receivers = self._layer_at[tuple(time.receivers.T)]
        np.add.at(self._events, receivers, time.tallies.events)
        np.add.at(self._synapses, receivers, time.tallies.synapses)
        np.add.at(self._core_synapses, time.receivers[:, 0], time.tallies.synapses)
        received = energy.receivers_activity(time, self._lanes, self._image.time == "steps")
        np.add.at(self._activity, receivers, received)
        np.add.at(self._activity, senders, energy.senders_activity(time))
        loading = time.loading * cycles / time.cycles
        self._share_out_loading(step, loading)
        busy = busy_cycles(time, measured)
        if busy.any():
            self._share_out(time, cycles - loading, receivers, busy, busy.sum(axis=1))
        else:
            no_work = np.zeros((len(senders), len(BUSY)))
            self._share_out(time, cycles - loading, senders, no_work, neurons)

        if step is self._image.steps[0]:
            self._frames += 1
            self._last_frame = []
        self._last_frame.append((time, senders, cycles))

    def _share_out_loading(self, step: Step, cycles: float) -> None:
        values = sum(load.index.size for load in step.loads)
        for load in step.loads:
            layer = self._loaded_layers[load.core, load.address]
            self._loading[layer] += cycles * load.index.size / values
            self._loaded_words[layer] += load.index.size // QUAD
            self._cycles[layer] += cycles * load.index.size / values

    def _share_out(
        self, time: StepTime, cycles: float, layers: Ints, busy: Floats, weights: Floats | Ints
    ) -> None:
        cores, shares = len(self._image.cores), weights / weights.sum()
        idle = max(cycles * cores - busy.sum(), 0) * idle_shares(time, cores)
        np.add.at(self._cycles, layers, shares * cycles)
        np.add.at(self._core_cycles, layers, np.hstack([busy, np.outer(shares, idle)]))

    def _layer(self, number: int, cycles: int, activity: Floats) -> LayerProfile:
        cores = len(self._image.cores)
        spent = dict(zip([*BUSY.values(), *IDLE], self._core_cycles[number], strict=True))
        spent["input"] = self._loading[number] * cores
        waits = {name: own / max(sum(spent.values()), 1) for name, own in spent.items()}
        lane_use = self._synapses[number] / max(self._cycles[number] * cores * self._lanes, 1)
        waits["narrow beats"] = max(waits["narrow beats"] - lane_use, 0)
        return LayerProfile(
            events=int(self._events[number]),
            sparsity=float(1 - self._sent[number] / self._neurons[number]),
            synapses=int(self._synapses[number]),
            cycles=cycles,
            lane_use=float(lane_use),
            waits={name: float(waits[name]) for name in WAITS},
            picojoules=energy.picojoules(activity),
        )

    def _timeline(self) -> Timeline:
        timeline = Timeline([], [], [])
        for time, senders, cycles in self._last_frame:
            start = timeline.step_ends[-1] if timeline.step_ends else 0
            # The RTL counts only whole steps, so the model's times are stretched to their length.
            fired = _stretched(time, cycles, time.jobs.begun, time.jobs.ended) + start
            received = _stretched(time, cycles, time.tallies.first, time.tallies.last) + start
            timeline.step_ends.append(start + cycles)
            timeline.firing.extend(
                Stint(core, self._names[layer], *span)
                for core, layer, span in zip(
                    time.jobs.core.tolist(), senders, fired.tolist(), strict=True
                )
            )
            counts = time.tallies[["events", "synapses"]].tolist()
            timeline.receiving.extend(
                Stint(core, self._image.cores[core].names[id_p], *span, *own)
                for (core, id_p), span, own in zip(
                    time.receivers.tolist(), received.tolist(), counts, strict=True
                )
            )
        return timeline


def _stretched(time: StepTime, cycles: int, begun: Ints, ended: Ints) -> Ints:
    return (np.stack([begun, ended], axis=1) - time.begun) * cycles // time.cycles
