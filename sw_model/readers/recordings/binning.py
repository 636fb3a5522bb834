"""Counting events into the steps of a spiking network, one step at a time."""

from collections.abc import Iterator, Sequence
from math import prod

import numpy as np

from sw_model.errors import SyncompError, warn
from sw_model.formats.numbers import LARGEST, Ints
from sw_model.readers.recordings.clock import Clock
from sw_model.readers.recordings.options import Binning
from sw_model.readers.recordings.placing import Placing
from sw_model.readers.recordings.recording import Recording
from sw_model.readers.recordings.survey import checked_chunks


class Binned:
    """Recordings for one input. Each is a sample, whose time starts at its own first event."""

    def __init__(
        self, recordings: Sequence[Recording], shape: Sequence[int], bin_us: float, options: Binning
    ) -> None:
        self._size = prod(shape)
        self._bin_us = bin_us
        self._clocks = [Clock(own, options.time_unit, bin_us) for own in recordings]
        # All are placed alike, though one may not reach the sensor's edges.
        highest: dict[str, int] = {}
        for clock in self._clocks:
            for role, value in clock.survey.highest.items():
                highest[role] = max(value, highest.get(role, 0))
        self._placings = {
            number: Placing(
                clock.recording,
                {role: highest[role] for role in clock.survey.highest},
                shape,
                options,
            )
            for number, clock in _largest_first(self._clocks)
        }
        self.samples = len(recordings)
        self.steps = options.steps or max(clock.steps for clock in self._clocks)
        self.events = sum(clock.survey.events for clock in self._clocks)
        self.duration_us = max(clock.duration_us for clock in self._clocks)
        self._counted = [0] * self.samples

    @property
    def counted(self) -> int:
        """After a run: the events that lay within the crop and the steps."""
        return sum(self._counted)

    def summary(self) -> list[str]:
        """Say what was read."""
        clocks = self._clocks
        name = clocks[0].recording.name if self.samples == 1 else f"{self.samples:,} recordings"
        events = f"{self.events:,} events"
        if any("p" in clock.survey.highest for clock in clocks):
            events += f" ({sum(clock.survey.on_events for clock in clocks):,} ON)"
        duration = f"{'up to ' * (self.samples > 1)}{_duration(self.duration_us)}"
        steps = f"{self.steps:,} step{'s' * (self.steps > 1)} of {_duration(self._bin_us)}"
        lines = [f"Read {name}: {events}, with a duration of {duration}, in {steps}."]
        lines += [
            f"The 32-bit clock of {clock.recording.name} wraps, which is undone."
            for clock in clocks
            if clock.wraps
        ]
        return lines + list(dict.fromkeys(filter(None, map(str, self._placings.values()))))

    def sample(self, number: int) -> Iterator[np.ndarray]:
        """Yield the counts of each step, flattened."""
        self._counted[number] = 0
        for places in self._places_by_step(number):
            counts = np.bincount(places, minlength=self._size)
            if len(places) > LARGEST and counts.max() > LARGEST:
                raise SyncompError(
                    f"{counts.max():,} events fall on one input in one step, beyond binary16's "
                    f"{LARGEST:g}; give a shorter --bin-us"
                )
            self._counted[number] += len(places)
            yield counts
        if self._clocks[number].survey.events and not self._counted[number]:
            message = f"no event of {self._clocks[number].recording.name} lies within the crop"
            warn(message)

    def _places_by_step(self, number: int) -> Iterator[Ints]:
        """Events wait only until no later chunk can add to their step."""
        clock = self._clocks[number]
        starts = [clock.steps_of(np.array([start]))[0] for start in clock.survey.chunk_starts]
        earliest_from = np.minimum.accumulate([self.steps, *reversed(starts)])[::-1]
        waiting: list[tuple[np.ndarray, Ints]] = []
        step = 0
        for events, complete in zip(
            checked_chunks(clock.recording), earliest_from[1:], strict=False
        ):
            is_inside, places = self._placings[number].places(events)
            steps = clock.steps_of(events.t)[is_inside]
            waiting.append((steps[steps < self.steps], places[steps < self.steps]))
            if complete <= step:
                continue
            steps, places = map(np.concatenate, zip(*waiting, strict=True))
            order = np.argsort(steps, kind="stable")
            steps, places = steps[order], places[order]
            first = 0
            while step < complete:
                step += 1
                stop = steps.searchsorted(step)
                yield places[first:stop]
                first = stop
            waiting = [(steps[first:], places[first:])]
            if step == self.steps:
                return
        for _ in range(step, self.steps):  # The recording holds no events.
            yield np.zeros(0, np.int64)


def _largest_first(clocks: Sequence[Clock]) -> list[tuple[int, Clock]]:
    """Number those with events. In this order, a refusal names one that is too large."""
    with_events = [(number, clock) for number, clock in enumerate(clocks) if clock.survey.events]
    return sorted(with_events, key=lambda own: -max(own[1].survey.highest.values()))


def _duration(microseconds: float) -> str:
    if microseconds >= 1e6:
        return f"{microseconds / 1e6:.6g} s"
    return f"{microseconds / 1e3:.6g} ms" if microseconds >= 1e3 else f"{microseconds:.6g} us"
