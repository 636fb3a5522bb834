"""Recordings in NumPy's arrays: structured ones, as Tonic gives them, or one for each column."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import TypeGuard

import numpy as np

from sw_model.errors import SyncompError, warn
from sw_model.readers.recordings.columns import columns_named, names_events, unplaced
from sw_model.readers.recordings.recording import CHUNK, Events, Recording


def is_structured(value: object) -> TypeGuard[np.ndarray]:
    return isinstance(value, np.ndarray) and value.dtype.names is not None


def as_recordings(given: object, name: str) -> list[Recording]:
    """The recordings in what was given for an input, which are none if it is a plain array."""
    if isinstance(given, Recording):
        return [given]
    if is_structured(given):
        fields = given.dtype.names or ()
        rows = np.atleast_2d(given)
        return [
            of_columns(_numbered(name, number, len(rows)), fields, [row[own] for own in fields])
            for number, row in enumerate(rows)
        ]
    if isinstance(given, Mapping):
        if names_events([str(key) for key in given]) and not any(
            map(is_structured, given.values())
        ):
            return _of_named_columns(name, {str(k): _as_column(v) for k, v in given.items()})
        # Labels and such may lie beside the recordings.
        kept = {key: own for key, own in given.items() if is_structured(own)}
        parts = [as_recordings(value, str(key)) for key, value in kept.items()]
    elif isinstance(given, list | tuple) and given and as_recordings(given[0], name):
        parts = [as_recordings(own, _numbered(name, n, len(given))) for n, own in enumerate(given)]
    else:
        return []
    return [recording for part in parts for recording in part] if all(parts) else []


def _as_column(values: object) -> np.ndarray:
    """MATLAB's vectors have two axes."""
    array = np.asarray(values)
    return array.ravel() if array.ndim == 2 and 1 in array.shape else array


def _numbered(name: str, number: int, count: int) -> str:
    return name if count == 1 else f"recording {number}"


def _of_named_columns(name: str, arrays: dict[str, np.ndarray]) -> list[Recording]:
    """An array named `start` tells where each of several recordings begins."""
    starts = arrays.pop("start", None)
    whole = of_columns(name, list(arrays), list(arrays.values()))
    if starts is None:
        return [whole]
    count = sum(len(events.t) for events in whole.chunks())
    is_list = starts.ndim == 1 and starts.dtype.kind in "iu" and len(starts) > 0
    bounds = starts.tolist() if is_list else []
    if not is_list or bounds[0] != 0 or bounds != sorted(bounds) or bounds[-1] > count:
        raise SyncompError(
            f"in {name}, 'start' must give the first event of each recording, from 0 upwards"
        )
    if bounds[-1] < count:
        bounds.append(count)
    return [
        of_columns(
            f"recording {number}",
            list(arrays),
            [np.atleast_1d(column)[first:stop] for column in arrays.values()],
        )
        for number, (first, stop) in enumerate(pairwise(bounds))
    ]


def of_table(name: str, table: np.ndarray, names: Sequence[str]) -> Recording:
    """A plain array with a row for each event, whose columns the user has named."""
    if table.ndim != 2 or table.shape[1] != len(names):
        raise SyncompError(
            f"--columns names {len(names)} columns, but {name} has shape {list(table.shape)}"
        )
    return of_columns(name, names, list(table.T))


def of_columns(name: str, names: Sequence[str], arrays: Sequence[np.ndarray]) -> Recording:
    columns = columns_named(names, name)
    by_role = {role: arrays[place] for role, place in columns.places.items()}
    shapes = {names[place]: list(arrays[place].shape) for place in columns.places.values()}
    if any(array.shape != (by_role["t"].size,) for array in by_role.values()):
        raise SyncompError(f"the columns of {name} must be vectors of one length, but are {shapes}")
    for role, array in by_role.items():
        if array.dtype.kind not in ("iufmM" if role == "t" else "biuf"):
            raise SyncompError(f"the {role} of {name} holds {array.dtype} values; it needs numbers")
    as_long = [
        own if a.shape == by_role["t"].shape else "" for own, a in zip(names, arrays, strict=True)
    ]
    if doubt := unplaced(as_long, columns):
        role, field = doubt
        message = f"the events' {field!r} is left out; if it is their {role}, name it so"
        warn(message)
    has_unit = by_role["t"].dtype.kind in "mM"

    def chunks() -> Iterator[Events]:
        for start in range(0, len(by_role["t"]), CHUNK):
            own = {role: array[start : start + CHUNK] for role, array in by_role.items()}
            if has_unit and np.isnat(own["t"]).any():
                raise SyncompError(f"in {name}, an event's time is NaT")
            yield Events(**own | ({"t": own["t"].astype(np.int64)} if has_unit else {}))

    tick = _tick_of(name, by_role["t"].dtype) if has_unit else None
    return Recording(name, chunks, tick or columns.tick, columns.sensor)


def _tick_of(name: str, dtype: np.dtype) -> float | None:
    unit, count = np.datetime_data(dtype)
    if unit == "generic":
        return None
    try:
        return float(np.array(count, f"m8[{unit}]") / np.timedelta64(1, "us"))
    except (TypeError, OverflowError) as error:
        raise SyncompError(
            f"the times of {name} are {dtype}; convert them to microseconds"
        ) from error
