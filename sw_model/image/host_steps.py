"""An image's host steps, which turn the chip's results into the model's outputs."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sw_model.errors import SyncompError
from sw_model.formats.numbers import Floats, Halves, from_bits
from sw_model.image.image import Image
from sw_model.image.places import gather

_BATCH_VALUES = 1 << 18  # that are held as float64 at a time


def _log_softmax(x: Floats, axis: int) -> Floats:
    shifted = x - x.max(axis, keepdims=True)
    return shifted - np.log(np.exp(shifted).sum(axis, keepdims=True))


HOST_FUNCTIONS: dict[str, Callable[[Floats, int], Floats]] = {
    "LogSoftmax": _log_softmax,
    "Sigmoid": lambda x, _: np.exp(-np.logaddexp(0, -x)),
    "Softmax": lambda x, axis: np.exp(_log_softmax(x, axis)),
    "Tanh": lambda x, _: np.tanh(x),
}


def outputs(image: Image, results: Halves) -> dict[str, NDArray[np.float32]]:
    """The model's outputs, from the [frames, image.results] values that the chip sent."""
    frames = max(1, _BATCH_VALUES // results.shape[1])
    batches = [
        _batch_outputs(image, from_bits(results[start : start + frames]))
        for start in range(0, len(results), frames)
    ]
    return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}


def _batch_outputs(image: Image, results: Floats) -> dict[str, NDArray[np.float32]]:
    """A step that is no output appends its values to the results, for later steps to gather."""
    found = {}
    for step in image.host:
        values = gather(results, step.index)
        if step.op == "Output":
            if (step.gain, step.offset) != (1, 0):
                values = values * step.gain + step.offset
            found[step.name] = values.reshape(-1, *step.index.shape[1:]).astype(np.float32)
        elif step.op == "Clip":
            results = np.hstack(
                [results, values.clip(step.low, step.high).reshape(len(results), -1)]
            )
        elif step.op in HOST_FUNCTIONS:
            computed = HOST_FUNCTIONS[step.op](values, step.axis + 1)
            results = np.hstack([results, computed.reshape(len(results), -1)])
        else:
            raise SyncompError(f"the image needs the host operator {step.op!r}; upgrade syncomp")
    return found
