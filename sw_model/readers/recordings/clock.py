"""A recording's clock: its unit, its wrapping, and the step that each event falls in."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sw_model.errors import SyncompError, warn
from sw_model.formats.numbers import Floats
from sw_model.readers.recordings.recording import MICROSECONDS, Events, Recording
from sw_model.readers.recordings.survey import Survey, checked_chunks, survey

_WRAP = 1 << 32
_JITTER = 1 << 20  # Events that are in order, by and large, step back by fewer ticks.
_NANOSECONDS_SINCE_1970 = (1e18, 4e18)  # These are the years 2001 to 2096.
_MILLISECONDS_SINCE_1970 = (1e12, 4e12)
_FEW_EVENTS = 20  # So many may well share one time.
_MANY_STEPS = 10_000
_STEPS_AN_EVENT = 20  # Many steps that are emptier than this point to a wrong unit.
_GIVE_THE_UNIT = "Give the unit with --time-unit s, ms, us or ns"


class Clock:
    """`recording` is the one given, but with times that do not wrap, and `survey` is of that."""

    def __init__(self, recording: Recording, time_unit: str | None, bin_us: float) -> None:
        given = MICROSECONDS[time_unit] if time_unit else None
        if given and recording.tick and given != recording.tick:
            raise SyncompError(
                f"{recording.name} gives its own unit of time, of {recording.tick:g} us, which "
                f"--time-unit {time_unit} contradicts"
            )
        self._tick = given or recording.tick or MICROSECONDS["us"]
        self._bin_us = bin_us
        self.recording = recording
        self.survey = survey(recording)
        self.wraps = self._undo_wraps()
        self.duration_us = float(self._microseconds(np.array([self.survey.last]))[0])
        self.steps = int(min(self.duration_us // bin_us, 2.0**62)) + 1
        if not (given or recording.tick):
            self._question_the_unit()
        self._question_the_precision()
        self._question_the_order()

    def steps_of(self, t: np.ndarray) -> Floats:
        return self._microseconds(t) // self._bin_us

    def _microseconds(self, t: np.ndarray) -> Floats:
        """Count from the first event."""
        # Whole numbers are subtracted as they are, since a float64 may not hold them.
        ticks = (t.astype(np.float64) if t.dtype.kind == "f" else t) - self.survey.first
        if self._tick == 1:
            return ticks.astype(np.float64)
        # 0.003 s lies a little below 3,000 us as a float, and must not fall in the step before.
        is_coarse = self.survey.resolution * self._tick > 1e-4
        return np.round(ticks * self._tick, 0 if is_coarse else 3)

    def _undo_wraps(self) -> bool:
        """A 32-bit clock falls by nearly 2**32 where it wraps, and is in order but for that."""
        found = self.survey
        fits_32_bits = found.last - found.first < _WRAP and not found.has_fractions
        if not (fits_32_bits and found.longest_step_back > _WRAP // 2):
            return False
        wrapping = self.recording
        steady = replace(wrapping, chunks=lambda: _unwrapped(wrapping))
        again = survey(steady)
        if again.longest_step_back > _JITTER:
            return False
        self.recording = steady
        self.survey = again
        return True

    def _question_the_unit(self) -> None:
        found = self.survey
        times = (
            f"the times of {self.recording.name} run from {found.first:.10g} to {found.last:.10g}"
        )
        if _is_within(found, _NANOSECONDS_SINCE_1970):
            raise SyncompError(
                f"{times}, which looks like nanoseconds since 1970. {_GIVE_THE_UNIT}"
            )
        if found.has_fractions and self.steps == 1:
            raise SyncompError(
                f"{times}, with fractions, so they may be seconds. As microseconds, they would all "
                f"fall in one step. {_GIVE_THE_UNIT}"
            )
        if found.has_fractions:
            doubt = "they have fractions, as seconds and milliseconds do"
        elif _is_within(found, _MILLISECONDS_SINCE_1970):
            doubt = "they look like milliseconds since 1970"
        elif self.steps == 1 and found.last > found.first:
            doubt = "they then all fall in one step"
        elif self.steps > max(_MANY_STEPS, _STEPS_AN_EVENT * found.events):
            doubt = f"{found.events:,} events then take {self.steps:,} steps"
        else:
            return
        warn(f"{times}. They are read as microseconds, but {doubt}. {_GIVE_THE_UNIT}")

    def _question_the_precision(self) -> None:
        """A spreadsheet or a float32 keeps only the first digits of a date's microseconds."""
        found = self.survey
        name = self.recording.name
        if not found.events:
            warn(f"{name} holds no events")
        elif found.first == found.last and found.events > _FEW_EVENTS:
            warn(f"all events of {name} have the time {found.first:.10g}; were digits lost?")
        elif found.resolution * self._tick > self._bin_us / 2:
            warn(
                f"the times of {name} are floats that lie {found.resolution * self._tick:g} us "
                f"apart, which is too coarse for steps of {self._bin_us:g} us"
            )

    def _question_the_order(self) -> None:
        """A few long steps back are a clock's reset, or the joins of several recordings."""
        found = self.survey
        is_sorted_but_for_those = found.steps_back <= max(1, found.events // 100)
        if is_sorted_but_for_those and found.longest_step_back * self._tick > self._bin_us:
            warn(
                f"in {self.recording.name}, time runs back by {found.longest_step_back:.10g} at "
                f"event {found.longest_step_back_at:,}. Each event is binned by its own time; if "
                "the clock was reset there, split the recording"
            )


def _is_within(found: Survey, bounds: tuple[float, float]) -> bool:
    return bounds[0] < found.first and found.last < bounds[1]


def _unwrapped(recording: Recording) -> Iterator[Events]:
    """Take each event to be as near to the one before as 32 bits allow."""
    before = None
    for events in checked_chunks(recording):
        t = events.t.astype(np.int64)
        before = t[0] if before is None else before
        gaps = (np.diff(t, prepend=before) + _WRAP // 2) % _WRAP - _WRAP // 2
        steady = before + np.cumsum(gaps)
        before = steady[-1]
        yield events._replace(t=steady)
