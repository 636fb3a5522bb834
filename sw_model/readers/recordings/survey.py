"""A first pass over a recording. It checks every event, and finds what binning must know."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from sw_model.errors import SyncompError
from sw_model.readers.recordings.recording import Events, Recording

_LARGEST_COORDINATE = 1 << 31
_FEW = 20  # So many events may lie at the sensor's edge by chance.
_LARGEST_TIME = 1 << 62  # So a difference of two fits 64 bits.


@dataclass
class Survey:
    """Times are in the recording's own unit. `highest` has each of x, y and p that is there."""

    events: int = 0
    on_events: int = 0
    first: float = 0
    last: float = 0
    highest: dict[str, int] = field(default_factory=dict)
    chunk_starts: list[float] = field(default_factory=list)  # the earliest time in each chunk
    has_fractions: bool = False
    resolution: float = 0.0  # of times that are floats
    steps_back: int = 0  # how many events are earlier than the one before
    longest_step_back: float = 0
    longest_step_back_at: int = 0


def checked_chunks(recording: Recording) -> Iterator[Events]:
    """Yield the chunks that hold events, with int64 for every column but times that are floats."""
    for events in recording.chunks():
        if not len(events.t):
            continue
        if not np.abs(events.t.astype(np.float64)).max() < _LARGEST_TIME:
            raise SyncompError(
                f"in {recording.name}, an event's time is NaN, infinite or too large"
            )
        t = events.t if events.t.dtype.kind == "f" else events.t.astype(np.int64)
        y = None if events.y is None else _coordinates(recording, "y", events.y)
        p = None if events.p is None else _coordinates(recording, "p", events.p)
        yield Events(t, _coordinates(recording, "x", events.x), y, p)


def _coordinates(recording: Recording, role: str, values: np.ndarray) -> np.ndarray:
    if role == "p":
        values = np.where(values.astype(np.float64) == -1, 0, values)
    for extreme in (float(values.min()), float(values.max())):
        if not 0 <= extreme < _LARGEST_COORDINATE:
            raise SyncompError(f"in {recording.name}, an event has {role} = {extreme:.10g}")
    whole = values.astype(np.int64)
    # A lens correction leaves fractions of pixels, but those below 1 alone are shares of a side.
    if (whole != values).any() and (role == "p" or (values.max() <= 1 and len(values) > _FEW)):
        raise SyncompError(
            f"in {recording.name}, an event has {role} = {values[whole != values][0]:g}; it must "
            f"be {'0 or 1' if role == 'p' else 'counted in pixels'}"
        )
    return whole


def survey(recording: Recording) -> Survey:
    found = Survey()
    before = None
    for events in checked_chunks(recording):
        t = events.t
        if before is None:
            before = found.first = found.last = t[0].item()
        found.chunk_starts.append(t.min().item())
        found.first = min(found.first, found.chunk_starts[-1])
        found.last = max(found.last, t.max().item())
        if t.dtype.kind == "f":
            found.has_fractions |= bool((t != np.rint(t)).any())
            found.resolution = max(found.resolution, float(np.spacing(np.abs(t).max())))

        back = -np.diff(t, prepend=before)
        found.steps_back += int((back > 0).sum())
        if back.max() > found.longest_step_back:
            found.longest_step_back = back.max().item()
            found.longest_step_back_at = found.events + int(back.argmax())
        before = t[-1].item()

        found.events += len(t)
        found.on_events += 0 if events.p is None else int(np.count_nonzero(events.p))
        for role, values in zip("xyp", events[1:], strict=True):
            if values is not None:
                found.highest[role] = max(found.highest.get(role, 0), int(values.max()))
    return found
