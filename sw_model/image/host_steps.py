"""An image's host steps, which turn the chip's results into the model's outputs."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

from sw_model.errors import SyncompError
from sw_model.formats.numbers import Floats, Halves, from_bits
from sw_model.image.image import Image
from sw_model.image.model_side import READING_STEPS
from sw_model.image.places import gather

_BATCH_VALUES = 1 << 18  # that are held as float64 at a time


def _log_softmax(x: Floats, axis: int) -> Floats:
    shifted = x - x.max(axis, keepdims=True)
    return shifted - np.log(np.exp(shifted).sum(axis, keepdims=True))


# Images of version 1 name these. Later ones have a tail in their place.
_FUNCTIONS: dict[str, Callable[[Floats, int], Floats]] = {
    "LogSoftmax": _log_softmax,
    "Sigmoid": lambda x, _: np.exp(-np.logaddexp(0, -x)),
    "Softmax": lambda x, axis: np.exp(_log_softmax(x, axis)),
    "Tanh": lambda x, _: np.tanh(x),
}


def gathered(image: Image, results: Halves, op: str) -> dict[str, NDArray[np.float32]]:
    """What the steps of one kind read, from the [frames, image.results] values that the chip sent.

    Each array has a first axis for the frames.
    """
    frames = max(1, _BATCH_VALUES // results.shape[1])
    batches = [
        _gathered_batch(image, from_bits(results[start : start + frames]), op)
        for start in range(0, len(results), frames)
    ]
    return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}


def _gathered_batch(image: Image, results: Floats, op: str) -> dict[str, NDArray[np.float32]]:
    """A step that computes something appends its values to the results, for later steps."""
    found = {}
    for step in image.host:
        if step.op in READING_STEPS and step.op != op:
            continue
        values = gather(results, step.index)
        if step.op == op:
            if (step.gain, step.offset) != (1, 0):
                values = values * step.gain + step.offset
            found[step.name] = values.astype(np.float32)
        elif step.op == "Clip":
            results = np.hstack(
                [results, values.clip(step.low, step.high).reshape(len(results), -1)]
            )
        elif step.op in _FUNCTIONS:
            computed = _FUNCTIONS[step.op](values, step.axis + 1)
            results = np.hstack([results, computed.reshape(len(results), -1)])
        else:
            raise SyncompError(f"the image needs the host operator {step.op!r}; upgrade syncomp")
    return found


class Outputs:
    """Makes the model's outputs of the chip's results. It refuses a bad tail at once."""

    def __init__(self, image: Image, inputs: Mapping[str, np.ndarray]) -> None:
        """`inputs` has each of the model's inputs, with a first axis for the frames."""
        self._image = image
        self._inputs = inputs
        self._tail = None
        if image.tail is not None:
            from sw_model.image.tail import TailRunner  # Only a tail should pay for loading ONNX.

            self._tail = TailRunner(image, frames=len(next(iter(inputs.values()))))

    def of(self, results: Halves) -> dict[str, NDArray[np.float32]]:
        image = self._image
        by_frame = gathered(image, results, "Output")
        found = {name: array.reshape(-1, *array.shape[2:]) for name, array in by_frame.items()}
        if self._tail is None or image.tail is None:
            return found
        found |= self._tail.run({**self._inputs, **gathered(image, results, "Tail")})
        return {name: found[name] for name in image.tail.outputs if name in found}
