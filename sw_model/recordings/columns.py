"""Which of a file's columns holds what, going by their names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from sw_model.errors import SyncompError
from sw_model.recordings.recording import MICROSECONDS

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
# Each name that is known, in lower case and without punctuation: its role, and its unit of time.
_MEANINGS = {
    name + spelling: ("t", unit)
    for name in NAMES["t"]
    for unit, spellings in _UNITS.items()
    for spelling in spellings
} | {name: (role, None) for role, names in NAMES.items() for name in names}
_SIZED = re.compile(r"@\s*([0-9]{1,5})\s*$")  # Faery writes the sensor's size, as in "x@1280".


@dataclass(frozen=True)
class Columns:
    places: dict[str, int]  # of each of t, x, y and p that is there
    tick: float | None  # as in a Recording
    sensor: tuple[int, int] | None


def _meaning(name: str) -> tuple[str, str | None] | None:
    words = re.findall(r"[^\W_]+", _SIZED.sub("", name).casefold())
    if words == ["t", "s"]:
        return "t", "s"  # which "ts" is not
    return _MEANINGS.get("".join(words))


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
    _, unit = meanings[places["t"]] or ("t", None)
    sizes = [_SIZED.search(names[places[role]]) for role in "xy" if role in places]
    sides = [int(size[1]) for size in sizes if size]
    sensor = (sides[0], sides[1]) if len(sides) == 2 and min(sides) > 0 else None
    return Columns(places, MICROSECONDS[unit] if unit else None, sensor)
