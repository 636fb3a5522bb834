"""A recording, in the one form that every reader gives."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

CHUNK = 1 << 16  # A reader holds about so many events at a time.
MICROSECONDS = {"s": 1e6, "ms": 1e3, "us": 1.0, "ns": 1e-3}  # in each unit of time


class Events(NamedTuple):
    """Some events, by column. A cochlea has no `y`, and some sensors have no polarity `p`."""

    t: np.ndarray
    x: np.ndarray
    y: np.ndarray | None = None
    p: np.ndarray | None = None


@dataclass(frozen=True)
class Recording:
    """`chunks` reads the events from the start, each time that it is called."""

    name: str
    chunks: Callable[[], Iterator[Events]]
    tick: float | None = None  # the microseconds in one unit of `t`, if the file tells
    sensor: tuple[int, int] | None = None  # its width and height, if the file tells
