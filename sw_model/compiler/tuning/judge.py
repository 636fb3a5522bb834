"""Measuring a candidate image on the calibration samples."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from sw_model.accuracy.reference import Reference, Tensors, relative_error
from sw_model.compiler.frontend.original import Original
from sw_model.formats.numbers import Halves
from sw_model.image import Image
from sw_model.image.host_steps import gathered
from sw_model.image.trace import Trace
from sw_model.inputs import Frames, Inputs
from sw_model.running import golden_model, run

# The weights' rounding learns from every second frame. The others show what it does on new ones.
SEEN = slice(0, None, 2)
_UNSEEN = slice(1, None, 2)
_TAIL_GAIN = 2  # A classifier's probabilities are typically so much further off than its logits.


class Errors(NamedTuple):
    """Each is that of the worst tensor. An overflow makes them infinite."""

    worst: float  # among the outputs, on all samples
    cautious: float  # the same, or that on the unseen samples if it is more
    at_the_tail: float  # among what the chip sends the tail, on the unseen samples

    @property
    def risk(self) -> float:
        """A guess at the error on new samples. A Softmax shows little of it on easy ones."""
        return max(self.cautious, _TAIL_GAIN * self.at_the_tail)


class Judge:
    def __init__(self, original: Original, samples: Inputs, frames: Frames) -> None:
        self._original = original
        self._samples = samples
        self._frames = frames
        self._outputs: Tensors = {}
        self._by_frame: list[Tensors] = []

    def errors(self, image: Image) -> Errors:
        traces = []

        def recording(
            image: Image, frames: Iterable[Halves], progress: Callable[[int], None], period: int
        ) -> Trace:
            traces.append(golden_model(image, frames, progress, period))
            return traces[0]

        result = run(image, self._samples, on=recording)
        if result.overflow:
            return Errors(np.inf, np.inf, np.inf)
        for_tail = gathered(image, traces[0].results, "Tail")
        if not self._by_frame:
            reference = Reference(self._original, image, wanted=for_tail)
            self._by_frame = list(reference.frames(self._frames.given))
            self._outputs = reference.joined_outputs(self._by_frame)
        worst = max(relative_error(result.outputs[n], self._outputs[n]) for n in self._outputs)
        cautious = max(worst, self._on_unseen(result.outputs))
        return Errors(worst, cautious, self._on_unseen(for_tail))

    def _on_unseen(self, tensors: Tensors) -> float:
        """A single frame must do for both. A tensor that varies in size is left out."""
        count = len(self._frames)
        chosen = _UNSEEN if count > 1 else SEEN
        errors = [0.0]
        for name, got in tensors.items():
            expected = [frame[name].ravel() for frame in self._by_frame if name in frame]
            if expected and all(array.size * count == got.size for array in expected):
                by_frame = got.reshape(count, -1)
                errors.append(relative_error(by_frame[chosen], np.stack(expected[chosen])))
        return max(errors)
