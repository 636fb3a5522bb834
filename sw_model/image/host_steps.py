"""An image's host steps, which turn the chip's results into the model's outputs."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sw_model.errors import SyncompError
from sw_model.formats.numbers import Floats
from sw_model.image.image import Image
from sw_model.image.places import gather


def _log_softmax(x: Floats, axis: int) -> Floats:
    shifted = x - x.max(axis, keepdims=True)
    return shifted - np.log(np.exp(shifted).sum(axis, keepdims=True))


HOST_FUNCTIONS: dict[str, Callable[[Floats, int], Floats]] = {
    "LogSoftmax": _log_softmax,
    "Sigmoid": lambda x, _: np.exp(-np.logaddexp(0, -x)),
    "Softmax": lambda x, axis: np.exp(_log_softmax(x, axis)),
    "Tanh": lambda x, _: np.tanh(x),
}


def outputs(image: Image, results: Floats) -> dict[str, NDArray[np.float32]]:
    """The model's outputs, from [frames, image.results] values that the chip sent."""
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
