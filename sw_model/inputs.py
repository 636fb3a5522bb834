"""From a user's arrays to the frames of binary16 values that the chip takes."""

from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sw_model.errors import SyncompError
from sw_model.formats.numbers import LARGEST
from sw_model.image import Tensor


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
