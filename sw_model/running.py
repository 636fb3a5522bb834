"""Running an image on a model's inputs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sw_model.errors import SyncompError
from sw_model.formats.numbers import from_bits, to_bits
from sw_model.golden.chip import Chip, Progress, Trace
from sw_model.golden.neurons import changes
from sw_model.image import Image
from sw_model.image.host_steps import outputs
from sw_model.inputs import as_array, by_name, input_frames
from sw_model.recordings import binned, is_recording

# The last argument is the period: every state is cleared after so many frames.
Backend = Callable[[Image, NDArray[np.uint16], Progress, int], Trace]


@dataclass(frozen=True)
class Result:
    """`outputs` is keyed by the model's output names. `counters` is totalled over the samples."""

    outputs: dict[str, NDArray[np.float32]]
    counters: dict[str, int]
    overflow: bool  # some value was saturated at ±65504


def golden_model(
    image: Image, frames: NDArray[np.uint16], progress: Progress, period: int
) -> Trace:
    return Chip(image).run(frames, progress, period)


def input_changes(image: Image, frames: NDArray[np.uint16], period: int) -> tuple[Any, bool]:
    """What the host sends a sigma-delta network, and whether a change overflowed."""
    sizes = [int(np.prod(tensor.shape)) for tensor in image.inputs]
    threshold = from_bits(np.repeat([tensor.threshold for tensor in image.inputs], sizes))
    deltas, sent, overflow = np.zeros_like(frames), np.zeros(()), False
    for n, frame in enumerate(frames):
        sent = sent if n % period else np.zeros(len(frame))
        change, sends, sent, overflows = changes(from_bits(frame), sent, threshold)
        deltas[n], overflow = to_bits(np.where(sends, change, 0)), overflow or overflows.any()
    return deltas, bool(overflow)


def _are_recordings(given: Any) -> bool:
    is_list = isinstance(given, list | tuple) or (is_recording(given) and given.ndim > 1)
    return is_list and len(given) > 0 and all(map(is_recording, given))


def _time_steps(image: Image, inputs: Any, bin_us: float | None, steps: int | None) -> Any:
    """Each input with samples and steps on one axis, and the number of steps."""
    if isinstance(inputs, Mapping) and len(image.inputs) == 1:
        several = inputs and all(is_recording(value) for value in inputs.values())
        inputs = list(inputs.values()) if several and image.inputs[0].name not in inputs else inputs
    arrays, lengths = {}, set()
    for tensor, given in zip(image.inputs, by_name(image.inputs, inputs), strict=True):
        shape = tensor.shape[1:]
        given = [given] if is_recording(given) and given.ndim == 1 else given
        if _are_recordings(given):
            usual = round(image.dt * 1e6, 6) if image.dt < 1 else 1000
            given = binned(given, shape, usual if bin_us is None else bin_us, steps)
        array = as_array(tensor, given)
        array = array[None] if array.ndim == len(shape) + 1 else array
        if array.shape[2:] != shape or array.ndim < 2:
            raise SyncompError(
                f"input {tensor.name!r} has shape {list(np.shape(given))}; the model takes "
                f"[samples, steps, {', '.join(map(str, shape))}]"
            )
        if steps and steps > array.shape[1]:
            raise SyncompError(f"input {tensor.name!r} has only {array.shape[1]} steps")
        arrays[tensor.name] = array[:, :steps].reshape(-1, *shape)
        lengths.add(steps or array.shape[1])
    if len(lengths) > 1:
        raise SyncompError(f"the inputs have different numbers of steps: {sorted(lengths)}")
    return arrays, lengths.pop()


def run(
    image: Image,
    inputs: Any,
    *,
    on: Backend = golden_model,
    progress: Progress = lambda _: None,
    bin_us: float | None = None,
    steps: int | None = None,
) -> Result:
    """Run each sample of `inputs`: an array in the model's layout, or a dict of them by name.

    A spiking network also takes an event recording or a list of them. `bin_us` is the time that
    one step gathers, and `steps` how many are run.
    """
    period, overflow = 1, False
    if steps is not None and not (isinstance(steps, int | np.integer) and steps >= 1):
        raise SyncompError(f"--steps is a whole number from 1 on, not {steps!r}")
    if image.time == "steps":
        inputs, period = _time_steps(image, inputs, bin_us, steps)
    elif bin_us is not None or steps is not None:
        raise SyncompError("--bin-us and --steps are for spiking networks, and this is none")
    frames = input_frames(image.inputs, inputs)
    if image.time == "video":
        period = image.resync or len(frames)
        frames, overflow = input_changes(image, frames, period)
    trace = on(image, frames, progress, period)
    found = outputs(image, from_bits(trace.results))
    if image.time == "steps":
        found = {name: array.reshape(-1, period, *array.shape[1:]) for name, array in found.items()}
    return Result(found, trace.counters, trace.overflow or overflow)
