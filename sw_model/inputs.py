"""From a user's arrays to the frames of binary16 values that the chip takes.

Frames are converted one at a time, so a long input takes no memory beyond its own.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from math import prod
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from sw_model.errors import SyncompError, warn
from sw_model.formats.numbers import LARGEST, UNDERFLOWING, Halves, from_bits, rounded, to_bits
from sw_model.image import InputRange, Magnifier, Tensor
from sw_model.readers.pictures.feeding import Pictures
from sw_model.readers.recordings.arrays import as_recordings
from sw_model.readers.recordings.recording import Recording

_COARSE = 0.025  # Rounding that changes a normalised input by more is warned of.
# A quantised input is warned of if many values are far out of its range, or all in a narrow part.
_MANY_VALUES = 0.05
_FAR_OUT = 0.1  # Both are shares of the range.
_NARROW = 0.025
_RANGE_FRAMES = 16  # So many are looked at.

# One array, or one for each of the model's inputs, by name.
Inputs = ArrayLike | Mapping[str, ArrayLike] | Sequence[Recording] | Pictures
_UNNAMED = "arr_0"  # numpy.savez gives this name to its first array that has none.


def as_array(tensor: Tensor, given: object) -> np.ndarray:
    if isinstance(given, str | PathLike):
        raise SyncompError(f"input {tensor.name!r} must be an array; only the command reads files")
    try:
        return np.asarray(given)
    except ValueError as error:
        raise SyncompError(f"the samples of input {tensor.name!r} differ in shape") from error


def by_name(tensors: Sequence[Tensor], inputs: Inputs) -> list[object]:
    """What was given for each of the model's inputs."""
    names = [tensor.name for tensor in tensors]
    if not isinstance(inputs, Mapping):
        if len(names) > 1:
            raise SyncompError(f"the model has the inputs {names}; give them by name, in a .npz")
        return [inputs]
    if len(names) == 1 and list(inputs) == [_UNNAMED]:
        return [inputs[_UNNAMED]]
    if set(inputs) != set(names):
        raise SyncompError(
            f"the model has the inputs {names}, but {list(inputs)} were given; save each array "
            "under its input's name" + ", or the one alone as .npy" * (len(names) == 1)
        )
    return [inputs[name] for name in names]


class Frames:
    """The model's inputs, checked. Each frame is their values laid end to end, as binary16."""

    def __init__(self, tensors: Sequence[Tensor], inputs: Inputs) -> None:
        pairs = zip(tensors, by_name(tensors, inputs), strict=True)
        # These are the values as they were given, with a first axis for the frames.
        self.given = {tensor.name: _by_frame(tensor, values) for tensor, values in pairs}
        counts = {name: len(array) for name, array in self.given.items()}
        if len(set(counts.values())) > 1:
            raise SyncompError(f"the inputs hold different numbers of samples: {counts}")
        self.samples = len(self) * tensors[0].shape[0]

    def __len__(self) -> int:
        return len(next(iter(self.given.values())))

    def __iter__(self) -> Iterator[Halves]:
        for number in range(len(self)):
            yield as_frame(array[number] for array in self.given.values())


def as_frame(values: Iterable[np.ndarray]) -> Halves:
    """Lay the values of each input end to end, as binary16."""
    return np.concatenate([np.ravel(own).astype(np.float16) for own in values]).view(np.uint16)


def input_frames(tensors: Sequence[Tensor], inputs: Inputs) -> Halves:
    """Every frame at once, as [frames, values]."""
    return np.array(list(Frames(tensors, inputs)))


def _by_frame(tensor: Tensor, given: object) -> np.ndarray:
    """A view of the given values, with the frames on its first axis."""
    shape, name = tensor.shape, f"input {tensor.name!r}"
    if as_recordings(given, name):
        raise SyncompError(f"{name} is an event recording, which only a spiking network takes")
    array = given.as_array(shape[1:]) if isinstance(given, Pictures) else as_array(tensor, given)
    _check_type(name, array)
    is_one_frame = shape[0] == 1 and array.shape == shape[1:]
    is_batch = (
        array.ndim == len(shape) and array.shape[1:] == shape[1:] and len(array) % shape[0] == 0
    )
    if not (is_one_frame or is_batch):
        wanted = ", ".join(["N" if shape[0] == 1 else f"N * {shape[0]}", *map(str, shape[1:])])
        raise SyncompError(
            f"{name} has shape {list(array.shape)}; the model takes [{wanted}]"
            + other_layout(array.shape, shape[1:])
        )
    check_numbers(name, array)
    return array.reshape(-1, *shape)


def other_layout(given: tuple[int, ...], wanted: tuple[int, ...]) -> str:
    """The end of a refusal, if the last axes of the array would fit with its channels moved."""
    own, wanted = given[-3:], wanted[-3:]
    if len(own) != 3 or own == wanted:
        return ""
    if (own[2], own[0], own[1]) == wanted:
        layouts, move = ("last (NHWC)", "first (NCHW)"), "-1, -3"
    elif (own[1], own[2], own[0]) == wanted:
        layouts, move = ("first (NCHW)", "last (NHWC)"), "-3, -1"
    else:
        return ""
    return (
        f". The array has its channels {layouts[0]}, and the model's layout has them {layouts[1]}; "
        f"transpose it with numpy.moveaxis(x, {move})"
    )


def warn_of_underflow(name: str, peak: float) -> None:
    if 0 < peak < UNDERFLOWING:
        message = f"no value of {name} is above {peak:.0e}, so binary16 keeps few of their bits"
        warn(message)


def warn_of_coarse_inputs(magnifiers: Iterable[Magnifier], frames: Frames) -> None:
    """Binary16 has steps of 0.25 at 310, which is most of a signal of 310 ± 0.3."""
    worst: dict[str, float] = {}
    for own in magnifiers:
        given = frames.given[own.input]
        values = given[:, *np.unravel_index(own.places, given.shape[1:])].astype(np.float64)
        error = np.linalg.norm((rounded(values)[0] - values) * own.gains)
        size = np.linalg.norm(values * own.gains + own.offsets)
        if error > _COARSE * size:
            worst[own.input] = max(worst.get(own.input, 0), float(error / max(size, error)))
    for name, share in worst.items():
        warn(
            f"rounding input {name!r} to binary16 changes it by {share:.0%}, once the model has "
            "normalised it. Take that normalisation out of the model, and do it before the chip"
        )


def warn_of_other_ranges(ranges: Iterable[InputRange], frames: Frames) -> None:
    """Codes in the place of real numbers, or pixels in another range, give confident nonsense."""
    for own in ranges:
        given = frames.given[own.input]
        values = given[:: -(-len(given) // _RANGE_FRAMES)].astype(np.float32)
        span = own.high - own.low
        is_far_out = np.abs(values - values.clip(own.low, own.high)) > _FAR_OUT * span
        if is_far_out.mean() > _MANY_VALUES or 0 < np.ptp(values) < _NARROW * span:
            message = (
                f"input {own.input!r} runs from {values.min():.4g} to {values.max():.4g}, but the "
                f"model was quantised for {own}, and clips the rest; check the input's scale"
            )
            warn(message)


def _check_type(name: str, array: np.ndarray) -> None:
    if array.dtype.kind not in "biuf":
        raise SyncompError(f"{name} holds {array.dtype} values; it needs real numbers")


def check_numbers(name: str, array: np.ndarray) -> None:
    _check_type(name, array)
    if array.size == 0:
        raise SyncompError(f"{name} holds no samples")
    # A NaN spreads to both of these, and finding them takes no copy of the array.
    extremes = (float(array.min()), float(array.max()))
    warn_of_underflow(name, max(map(abs, extremes)))
    for extreme in extremes:
        if np.isnan(extreme):
            where = [int(n) for n in np.unravel_index(np.isnan(array).argmax(), array.shape)]
            raise SyncompError(f"{name} holds NaN, first at {where}")
        if abs(extreme) > LARGEST:
            raise SyncompError(
                f"{name} holds {extreme:g}, beyond binary16's ±{LARGEST:g}; scale it"
            )


class Changes:
    """What the host sends a sigma-delta network: each input's change, once that is large enough.

    Every `period` frames, the inputs are sent whole. `overflow` tells whether a change so far
    has been saturated.
    """

    def __init__(self, tensors: Sequence[Tensor], frames: Iterable[Halves], period: int) -> None:
        sizes = [prod(tensor.shape) for tensor in tensors]
        self._thresholds = from_bits(np.repeat([tensor.threshold for tensor in tensors], sizes))
        self._frames = frames
        self._period = period
        self.overflow = False

    def __iter__(self) -> Iterator[Halves]:
        sent = np.zeros(len(self._thresholds))
        for number, frame in enumerate(self._frames):
            if number % self._period == 0:
                sent[:] = 0
            values = from_bits(frame)
            changes, overflows = rounded(values - sent)
            sends = np.abs(changes) > self._thresholds
            sent[sends] = values[sends]
            self.overflow |= bool(overflows.any())
            yield to_bits(np.where(sends, changes, 0))
