"""Running an image on a model's inputs."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sw_model.errors import SyncompError, SyncompWarning, wrong_argument
from sw_model.formats.numbers import Halves, from_bits
from sw_model.image import Image
from sw_model.image.host_steps import Outputs
from sw_model.image.model_side import SINGLE_SAMPLES
from sw_model.image.trace import Runner, Trace
from sw_model.inputs import (
    Changes,
    Frames,
    Inputs,
    as_array,
    by_name,
    warn_of_coarse_inputs,
    warn_of_underflow,
)
from sw_model.recordings import as_recordings, binned, is_recording

_USUAL_BIN_US = 1000


@dataclass(frozen=True)
class Result:
    """`outputs` is keyed by the model's output names. `counters` is totalled over the samples."""

    outputs: dict[str, NDArray[np.float32]]
    counters: dict[str, int]
    overflow: bool  # some value was saturated at ±65504


def golden_model(
    image: Image, frames: Iterable[Halves], progress: Callable[[int], None], period: int
) -> Trace:
    # These load Numba, which only a run should pay for.
    from sw_model.golden.chip import Chip
    from sw_model.golden.threads import run_side_by_side

    if image.time == "frames":
        return run_side_by_side(image, frames, progress)
    return Chip(image).run(frames, progress, period)


def run(
    image: Image,
    inputs: Inputs,
    *,
    on: Runner = golden_model,
    progress: Callable[[float], None] = lambda _: None,
    bin_us: float | None = None,
    steps: int | None = None,
) -> Result:
    """Run each sample of `inputs`: an array in the model's layout, or a dict of them by name.

    A spiking network also takes an event recording or a list of them. `bin_us` is the time that
    one step gathers, and `steps` how many are run. `progress` is told the fraction done.
    """
    if not isinstance(image, Image):
        raise wrong_argument("image", image, "an Image, as from Image.load(path)")
    if not callable(on):
        raise wrong_argument("on", on, "Rtl('verilator'), Rtl('icarus'), or left out")
    if not callable(progress):
        raise wrong_argument("progress", progress, "a function, or left out")
    period = 1
    if steps is not None and not (isinstance(steps, int | np.integer) and steps >= 1):
        raise SyncompError(f"--steps is a whole number from 1 on, not {steps!r}")
    if image.time == "steps":
        inputs, period = _time_steps(image, inputs, bin_us, steps)
    elif bin_us is not None or steps is not None:
        raise SyncompError("--bin-us and --steps are for spiking networks, and this is none")
    frames, changes = Frames(image.inputs, inputs), None
    if image.time == "video":
        period = image.resync or len(frames)
        changes = Changes(image.inputs, frames, period)

    warn_of_coarse_inputs(image.magnifiers, frames)
    if image.needs_single_samples and len(frames) > 1:
        warnings.warn(SINGLE_SAMPLES, SyncompWarning, stacklevel=2)
    outputs = Outputs(image, frames.given)
    trace = on(image, changes or frames, lambda done: progress(done / len(frames)), period)

    if image.time == "frames":
        warn_of_underflow("the chip's results", float(from_bits((trace.results & 0x7FFF).max())))
    found = outputs.of(trace.results)
    if image.time == "steps":
        found = {name: array.reshape(-1, period, *array.shape[1:]) for name, array in found.items()}
    return Result(found, trace.counters, trace.overflow or bool(changes and changes.overflow))


def _time_steps(
    image: Image, inputs: Inputs, bin_us: float | None, steps: int | None
) -> tuple[Inputs, int]:
    """Each input with samples and steps on one axis, and the number of steps."""
    if isinstance(inputs, Mapping) and len(image.inputs) == 1:
        # A .npz file may hold several recordings for the one input, under any names.
        are_recordings = inputs and all(map(is_recording, inputs.values()))
        if are_recordings and image.inputs[0].name not in inputs:
            inputs = [np.asarray(recording) for recording in inputs.values()]
    if bin_us is None:
        bin_us = round(image.dt * 1e6, 6) if image.dt < 1 else _USUAL_BIN_US

    arrays, lengths = {}, set()
    for tensor, given in zip(image.inputs, by_name(image.inputs, inputs), strict=True):
        shape = tensor.shape[1:]
        if recordings := as_recordings(given):
            given = binned(recordings, shape, bin_us, steps)
        array = as_array(tensor, given)
        if array.ndim == len(shape) + 1:  # one sample may lack its axis
            array = array[None]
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
