"""Which of a file's columns holds what, going by their names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from sw_model.errors import SyncompError
from sw_model.readers.recordings.recording import MICROSECONDS

NAMES = {
    "t": ("t", "ts", "time", "times", "timestamp", "timestamps"),
    "x": ("x", "xs", "xaddr", "col", "column", "addr", "address", "neuron", "unit", "units"),
    "y": ("y", "ys", "yaddr", "row"),
    "p": ("p", "ps", "on", "pol", "polarity", "polarities"),
}
_UNITS = {
    "s": ("s", "sec", "secs", "second", "seconds"),
    "ms": ("ms", "msec", "millisecond", "milliseconds"),
    "us": ("us", "usec", "\N{GREEK SMALL LETTER MU}s", "microsecond", "microseconds"),
    "ns": ("ns", "nsec", "nanosecond", "nanoseconds"),
}
_ROLE_OF = {name: role for role, names in NAMES.items() for name in names}
_UNIT_OF = {spelling: unit for unit, spellings in _UNITS.items() for spelling in spellings}
_SIZED = re.compile(r"@\s*([0-9]{1,5})\s*$")  # Faery writes the sensor's size, as in "x@1280".


@dataclass(frozen=True)
class Columns:
    places: dict[str, int]  # of each of t, x, y and p that is there
    tick: float | None  # as in a Recording
    sensor: tuple[int, int] | None


def _meaning(name: str) -> tuple[str, str | None] | None:
    """Return a column's role, and for a time its unit, whatever the case and the punctuation."""
    words = re.findall(r"[^\W_]+", _SIZED.sub("", name).casefold())
    whole = "".join(words)
    # "time (s)" has a unit, and "times" has none.
    if whole in _ROLE_OF and not (len(words) > 1 and words[-1] in _UNIT_OF):
        return _ROLE_OF[whole], None
    for spelling, unit in _UNIT_OF.items():
        stem = whole.removesuffix(spelling).removesuffix("in")
        if whole.endswith(spelling) and stem in NAMES["t"]:
            return "t", unit
    is_in_pixels = words[-1:] in (["px"], ["pixel"], ["pixels"]) and words[:-1] in (["x"], ["y"])
    return (words[0], None) if is_in_pixels else None


def tick_in(name: str) -> float | None:
    """The microseconds in the unit that the name of a column of times gives."""
    _, unit = _meaning(name) or ("t", None)
    return MICROSECONDS[unit] if unit else None


def unplaced(names: Sequence[str], columns: Columns) -> tuple[str, str] | None:
    """Return a role that is missing, and a column of unknown name that may be meant for it."""
    missing = [role for role in NAMES if role not in columns.places]
    taken = columns.places.values()
    unknown = [own for place, own in enumerate(names) if own.strip("_") and place not in taken]
    return (missing[0], unknown[0]) if missing and unknown else None


def names_events(names: Sequence[str]) -> bool:
    return {"t", "x"} <= {meaning[0] for meaning in map(_meaning, names) if meaning}


def columns_named(names: Sequence[str], source: str) -> Columns:
    meanings = [_meaning(name) for name in names]
    places: dict[str, int] = {}
    for role in NAMES:
        found = [place for place, own in enumerate(meanings) if own and own[0] == role]
        # Beside "y", a column that is named "row" is something else.
        found = [place for place in found if names[place].strip().lower() == role] or found
        if len(found) > 1:
            both = " and ".join(repr(names[place]) for place in found[:2])
            raise SyncompError(f"in {source}, both {both} could be the events' {role}; rename one")
        if found:
            places[role] = found[0]
        elif role in "tx":
            raise SyncompError(
                f"a recording needs the field {role!r}, or one of {', '.join(NAMES[role][1:])}; "
                f"{source} has {list(names)}"
            )
    sizes = [_SIZED.search(names[places[role]]) for role in "xy" if role in places]
    sides = [int(size[1]) for size in sizes if size]
    sensor = (sides[0], sides[1]) if len(sides) == 2 and min(sides) > 0 else None
    return Columns(places, tick_in(names[places["t"]]), sensor)
