"""What comes back from running an image, on the golden model or on the RTL."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from sw_model.formats.numbers import Halves
from sw_model.image.image import Image


@dataclass(frozen=True)
class Trace:
    results: Halves  # [frames, image.results]
    counters: dict[str, int]
    overflow: bool


# Takes the image, its frames, a function to tell how many are done, and the period: the number
# of frames after which states that last are cleared.
Runner = Callable[[Image, Iterable[Halves], Callable[[int], None], int], Trace]
# Takes the same, and gives the chip's counters for each step of each frame.
StepCounter = Callable[[Image, Iterable[Halves], Callable[[int], None], int], list[dict[str, int]]]
