"""The host's share of a run: arranging the inputs, and finishing the outputs."""

from collections.abc import Callable, Mapping
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sw_model.errors import SyncompError
from sw_model.formats.numbers import LARGEST, Floats
from sw_model.image import Image, Tensor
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


def as_array(tensor: Tensor, given: Any) -> NDArray[Any]:
    try:
        return np.asarray(given)
    except ValueError as error:
        raise SyncompError(f"the samples of input {tensor.name!r} differ in shape") from error


def _frames(tensor: Tensor, given: ArrayLike) -> NDArray[np.uint16]:
    array, shape, name = as_array(tensor, given), tensor.shape, f"input {tensor.name!r}"
    if array.dtype.kind not in "biuf":
        raise SyncompError(f"{name} holds {array.dtype} values; it needs real numbers")
    is_one_frame = shape[0] == 1 and array.shape == shape[1:]
    is_batch = (
        array.ndim == len(shape) and array.shape[1:] == shape[1:] and len(array) % shape[0] == 0
    )
    if not (is_one_frame or is_batch):
        wanted = ", ".join(["N" if shape[0] == 1 else f"N * {shape[0]}", *map(str, shape[1:])])
        raise SyncompError(f"{name} has shape {list(array.shape)}; the model takes [{wanted}]")
    if array.size == 0:
        raise SyncompError(f"{name} holds no samples")
    if np.isnan(array).any():
        where = np.argwhere(np.isnan(array))[0].tolist()
        raise SyncompError(f"{name} holds NaN, first at {where}")
    for extreme in (float(array.min()), float(array.max())):
        if abs(extreme) > LARGEST:
            raise SyncompError(
                f"{name} holds {extreme:g}, beyond binary16's ±{LARGEST:g}; scale it"
            )
    return array.astype("<f2").view("<u2").reshape(-1, prod(shape))


def by_name(tensors: tuple[Tensor, ...], inputs: Any) -> list[Any]:
    """What was given for each of the model's inputs."""
    names = [tensor.name for tensor in tensors]
    if not isinstance(inputs, Mapping):
        if len(names) > 1:
            raise SyncompError(f"the model has the inputs {names}; give them by name, in a .npz")
        inputs = {names[0]: inputs}
    if set(inputs) != set(names):
        raise SyncompError(f"the model has the inputs {names}, but {list(inputs)} were given")
    return [inputs[name] for name in names]


def input_frames(tensors: tuple[Tensor, ...], inputs: Any) -> NDArray[np.uint16]:
    """[frames, values] of binary16: the model's inputs, laid end to end."""
    frames = list(map(_frames, tensors, by_name(tensors, inputs)))
    if len({len(array) for array in frames}) > 1:
        counts = {tensor.name: len(own) for tensor, own in zip(tensors, frames, strict=True)}
        raise SyncompError(f"the inputs hold different numbers of samples: {counts}")
    return np.hstack(frames)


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
