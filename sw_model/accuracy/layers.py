"""Watching each layer of a run: its error against the model, its overflow and its underflow."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from math import sqrt

import numpy as np

from sw_model.accuracy.reference import Tensors, error_ratio
from sw_model.formats.numbers import LEAST_NORMAL, Floats, Halves, rounded
from sw_model.golden.chip import Chip
from sw_model.image import Fire, Image
from sw_model.image.trace import Trace


@dataclass
class LayerFigures:
    """Totals over all frames. Only a layer that equals one of the model's tensors is compared."""

    is_compared: bool = False
    squared_error: float = 0.0
    squared_size: float = 0.0
    overflows: int = 0  # events and scans in which a value was saturated
    non_zero: int = 0
    underflows: int = 0  # of the values that are not zero, those below binary16's normal range

    @property
    def error(self) -> float | None:
        ratio = error_ratio(sqrt(self.squared_error), sqrt(self.squared_size))
        return ratio if self.is_compared else None

    @property
    def underflow(self) -> float:
        return self.underflows / max(1, self.non_zero)

    def count_small(self, values: Floats) -> None:
        self.non_zero += int(np.count_nonzero(values))
        self.underflows += int(np.count_nonzero((values != 0) & (np.abs(values) < LEAST_NORMAL)))

    def compare(self, got: Floats, expected: Floats) -> None:
        self.is_compared = True
        self.squared_error += float(np.square(got - expected).sum())
        self.squared_size += float(np.square(expected).sum())


def input_figures(values: np.ndarray) -> LayerFigures:
    """What rounding to binary16 does to an input."""
    figures = LayerFigures()
    for frame in values:
        exact = frame.astype(np.float64)
        figures.compare(rounded(exact)[0], exact)
        figures.count_small(exact)
    return figures


class LayerWatcher:
    """A runner on the golden model. It takes one entry of `right_answers` for each frame."""

    def __init__(self, image: Image, right_answers: Iterator[Tensors]) -> None:
        self._image = image
        self._right_answers = right_answers
        self._tensors: Tensors = {}
        self._probes = {entry.layer: entry.probe for entry in image.probes}
        self.layers = {image.layer_of(fire): LayerFigures() for fire in image.fired}

    def __call__(
        self, image: Image, frames: Iterable[Halves], progress: Callable[[int], None], period: int
    ) -> Trace:
        chip = Chip(image, self._observe)
        trace = chip.run(self._in_step(frames), progress, period)
        for fire, count in chip.overflows().items():
            self.layers[image.layer_of(fire)].overflows += count
        return trace

    def _in_step(self, frames: Iterable[Halves]) -> Iterator[Halves]:
        for frame, tensors in zip(frames, self._right_answers, strict=True):
            self._tensors = tensors
            yield frame

    def _observe(self, fire: Fire, values: Floats) -> None:
        name = self._image.layer_of(fire)
        figures = self.layers[name]
        probe = self._probes.get(name)
        tensor = probe and self._tensors.get(probe.tensor)
        if probe is None or tensor is None or tensor.size != probe.size:
            figures.count_small(values)
            return
        corner = self._image.cores[fire.core].corners[fire.id_p]

        def own(by_channel: tuple[float, ...]) -> Floats:
            chosen = by_channel[corner[0] :][: len(values)] if len(by_channel) > 1 else by_channel
            return np.reshape(chosen, (-1, 1, 1))

        gains, offsets = own(probe.gains), own(probe.offsets)
        expected = tensor.ravel()[probe.places(values.shape, corner)] - offsets
        figures.compare(values * gains, expected)
        # The right values also show what has underflowed all the way to zero.
        figures.count_small(expected / np.where(gains == 0, np.inf, gains))
