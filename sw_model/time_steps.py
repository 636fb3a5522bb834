"""The input of a spiking network: samples of so many steps each, from arrays or from recordings."""

from collections.abc import Iterator, Mapping
from math import prod

import numpy as np

from sw_model.errors import SyncompError
from sw_model.formats.numbers import Halves
from sw_model.image import Image, Tensor
from sw_model.inputs import Inputs, as_array, as_frame, by_name, check_numbers, other_layout
from sw_model.readers.pictures.feeding import Pictures
from sw_model.readers.recordings.arrays import as_recordings
from sw_model.readers.recordings.binning import Binned
from sw_model.readers.recordings.options import Binning

MAX_VALUES = 1 << 28  # of the outputs of recordings, which are held in memory
_USUAL_BIN_US = 1000


class _Stacked:
    """An array of [samples, steps, ...]. It may leave out the input's leading axes of size 1."""

    def __init__(self, tensor: Tensor, array: np.ndarray, steps: int | None) -> None:
        shape = tensor.shape[1:]
        name = f"input {tensor.name!r}"
        batch_axes = next((axis for axis, size in enumerate(shape) if size != 1), len(shape) - 1)
        # One sample may lack its axis too.
        fitting = (
            (left_out, sample_axes)
            for left_out in range(max(batch_axes, 0) + 1)
            for sample_axes in (1, 0)
            if array.ndim > sample_axes and array.shape[sample_axes + 1 :] == shape[left_out:]
        )
        self.axes_left_out, sample_axes = next(fitting, (-1, 0))
        if self.axes_left_out < 0:
            sides = shape[batch_axes:] if len(shape) - batch_axes != 2 else shape
            raise SyncompError(
                f"{name} has shape {list(array.shape)}; the model takes [samples, steps, "
                f"{', '.join(map(str, sides))}]{other_layout(array.shape, shape)}{_hint(array)}"
            )
        self._array = (array if sample_axes else array[None])[:, :steps]
        self.samples, self.steps = self._array.shape[:2]
        if steps and steps > self.steps:
            raise SyncompError(f"{name} has only {self.steps} steps")
        check_numbers(name, self._array)

    def sample(self, number: int) -> Iterator[np.ndarray]:
        return iter(self._array[number])


def _hint(array: np.ndarray) -> str:
    if array.ndim == 2 and array.shape[1] in (3, 4):
        return ". If its rows are events, name its columns with --columns, as in x,y,t,p"
    return ""


class TimeSteps:
    """Yields a frame for each step of each sample. It can be gone through more than once."""

    def __init__(self, image: Image, inputs: Inputs, options: Binning, source: str = "") -> None:
        """`source` names the file that the inputs come from."""
        self._options = options
        usual_bin = round(image.dt * 1e6, 6) if image.dt < 1 else _USUAL_BIN_US
        self._bin_us = options.bin_us or usual_bin
        names = [tensor.name for tensor in image.inputs]
        # A .npz file may hold columns, or several recordings, for the one input.
        is_keyed = isinstance(inputs, Mapping) and set(inputs) == set(names)
        is_all_for_one = len(names) == 1 and not is_keyed
        if is_all_for_one and (isinstance(inputs, Pictures) or as_recordings(inputs, source)):
            given = [inputs]
        else:
            given = by_name(image.inputs, inputs)
        self._parts = [
            self._part(tensor, own, source if is_all_for_one else "")
            for tensor, own in zip(image.inputs, given, strict=True)
        ]
        self.binned = [part for part in self._parts if isinstance(part, Binned)]
        unused = set(options.given()) - {"--steps", "--bin-us"}
        if unused and not self.binned:
            raise SyncompError(f"{min(unused)} is for event recordings, and the input is none")
        self.samples = self._agreed("samples", [part.samples for part in self._parts])
        self.steps = self._agreed("steps", [part.steps for part in self._parts])
        self._check_size(image)

    @property
    def axes_left_out(self) -> int:
        """How many of the model's leading axes of size 1 the user's arrays go without."""
        stacked = (part for part in self._parts if isinstance(part, _Stacked))
        return max((part.axes_left_out for part in stacked), default=0)

    def __len__(self) -> int:
        return self.samples * self.steps

    def __iter__(self) -> Iterator[Halves]:
        for number in range(self.samples):
            steps = zip(*(part.sample(number) for part in self._parts), strict=True)
            yield from map(as_frame, steps)

    def _part(self, tensor: Tensor, given: object, source: str) -> _Stacked | Binned:
        shape = tensor.shape[1:]
        steps = self._options.steps
        if isinstance(given, Pictures):
            return _Stacked(tensor, _shown_in_steps(given, shape, steps), steps)
        if recordings := as_recordings(given, source or f"input {tensor.name!r}"):
            return Binned(recordings, shape, self._bin_us, self._options)
        return _Stacked(tensor, as_array(tensor, given), steps)

    @staticmethod
    def _agreed(what: str, counts: list[int]) -> int:
        if len(set(counts)) > 1:
            raise SyncompError(f"the inputs have different numbers of {what}: {sorted(counts)}")
        return counts[0]

    def _check_size(self, image: Image) -> None:
        values = min(image.results, sum(prod(tensor.shape) for tensor in image.inputs))
        if self.binned and len(self) * values > MAX_VALUES:
            raise SyncompError(
                f"{self.samples} recordings of {self.steps:,} steps are above the limit of "
                f"{MAX_VALUES:,} output values; give fewer, set --steps or a longer --bin-us, or "
                "check --time-unit"
            )


def _shown_in_steps(pictures: Pictures, shape: tuple[int, ...], steps: int | None) -> np.ndarray:
    """A video is one sample, with a frame in each step. A picture is the input of every step."""
    if pictures.is_video:
        return pictures.as_array(shape)[None]
    if steps is None:
        raise SyncompError("a spiking network sees a picture in each of its steps; give --steps")
    stills = pictures.as_array(shape)
    return np.broadcast_to(stills[:, None], (len(stills), steps, *shape))
