"""Event recordings, as Tonic gives them: structured arrays of x, y, t (microseconds) and p."""

from collections.abc import Sequence
from typing import TypeGuard

import numpy as np
from numpy.typing import NDArray

from sw_model.errors import SyncompError

MAX_VALUES = 1 << 28


def is_recording(value: object) -> TypeGuard[np.ndarray]:
    return isinstance(value, np.ndarray) and value.dtype.names is not None


def as_recordings(given: object) -> list[np.ndarray]:
    """The recordings, if one was given or a list or an array of them, and otherwise none."""
    if is_recording(given):
        return list(np.atleast_2d(given))
    if isinstance(given, list | tuple) and all(map(is_recording, given)):
        return list(given)
    return []


def _places(events: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """An input of [2, H, W] has a channel for each polarity; one of [1, H, W] takes both."""
    fields = set(events.dtype.names or ())
    sides = [int(size) for size in shape]
    while len(sides) > (3 if "y" in fields else 2) and sides[0] == 1:
        del sides[0]
    # The field that indexes each axis of the input.
    names = {1: "x", 2: "yx" if "y" in fields else "px", 3: "pyx"}.get(len(sides))
    if not names or ("y" in fields and "y" not in names and events["y"].any()):
        raise SyncompError(f"events with x and y do not fit the model's input of {list(shape)}")
    if missing := {*names, "t"} - fields:
        raise SyncompError(f"a recording needs the field {min(missing)!r}")
    columns = []
    for name, size in zip(names, sides, strict=True):
        column = events[name].astype(np.int64)
        if name == "p":
            column = np.where(column == -1, 0, column) * (size > 1)
        if len(column) and not 0 <= column.min() <= column.max() < size:
            worst = column.min() if column.min() < 0 else column.max()
            raise SyncompError(f"an event has {name} = {worst}; the model takes 0 to {size - 1}")
        columns.append(column)
    return np.asarray(np.ravel_multi_index(columns, sides))


def binned(
    recordings: Sequence[np.ndarray], shape: Sequence[int], bin_us: float, steps: int | None
) -> NDArray[np.float32]:
    """[recordings, steps, *shape]: counts of events, from each recording's first on."""
    if not 0 < bin_us < np.inf:
        raise SyncompError(f"a bin lasts a positive number of microseconds, not {bin_us!r}")
    places, times = [_places(events, shape) for events in recordings], []
    for t in (events["t"] for events in recordings):
        if not np.isfinite(t).all():
            raise SyncompError("an event's time is NaN or infinite")
        times.append((t.astype(np.float64) - (t.min() if len(t) else 0)) // bin_us)
    steps = steps or 1 + int(max(own.max(initial=0) for own in times))
    size = int(np.prod(shape))
    if len(recordings) * steps * size > MAX_VALUES:
        raise SyncompError(
            f"{len(recordings)} recordings of {steps:,} steps are above the limit of "
            f"{MAX_VALUES:,} values; give fewer, or set --steps or a longer --bin-us"
        )
    frames = np.zeros((len(recordings), steps, size), np.float32)
    for own, place, time in zip(frames, places, times, strict=True):
        np.add.at(own, (time[time < steps].astype(int), place[time < steps]), 1)
    return frames.reshape(len(recordings), steps, *shape)
