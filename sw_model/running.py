"""Running an image on a model's inputs."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from sw_model.errors import SyncompError, SyncompWarning, wrong_argument
from sw_model.firing import FiringWatcher
from sw_model.formats.numbers import Halves, from_bits
from sw_model.image import Image
from sw_model.image.host_steps import Outputs
from sw_model.image.model_side import SINGLE_SAMPLES
from sw_model.image.trace import Runner, Trace
from sw_model.inputs import (
    Changes,
    Frames,
    Inputs,
    warn_of_coarse_inputs,
    warn_of_other_ranges,
    warn_of_underflow,
)
from sw_model.readers.crops import Crop, Size
from sw_model.readers.recordings.options import Binning
from sw_model.time_steps import TimeSteps


@dataclass(frozen=True)
class Result:
    """`outputs` is keyed by the model's output names. `counters` is totalled over the samples."""

    outputs: dict[str, NDArray[np.float32]]
    counters: dict[str, int]
    overflow: bool  # some value was saturated at ±65504
    # For each spiking node, its spikes a neuron and step.
    firing_rates: dict[str, float] = field(default_factory=dict)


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
    time_unit: str | None = None,
    sensor: Size | None = None,
    crop: Crop | None = None,
    downsample: int | Size | str | None = None,
) -> Result:
    """Run each sample of `inputs`: an array in the model's layout, or a dict of them by name.

    A spiking network also takes an event recording or a list of them. The options from `bin_us`
    on are for those, as docs/inputs.md describes. `progress` is told the fraction done.
    """
    if not isinstance(image, Image):
        raise wrong_argument("image", image, "an Image, as from Image.load(path)")
    if not callable(on):
        raise wrong_argument("on", on, "Rtl('verilator'), Rtl('icarus'), or left out")
    if not callable(progress):
        raise wrong_argument("progress", progress, "a function, or left out")
    binning = Binning(bin_us, steps, time_unit, sensor, crop, downsample)
    return run_frames(image, frames_of(image, inputs, binning), on, progress, FiringWatcher(image))


def frames_of(
    image: Image, inputs: Inputs, binning: Binning, source: str = ""
) -> Frames | TimeSteps:
    """Check the inputs, which come from the file `source`."""
    if image.time == "steps":
        return TimeSteps(image, inputs, binning, source)
    if flags := binning.given():
        also = " and for pictures" * (flags[0] == "--crop")
        raise SyncompError(f"{flags[0]} is for spiking networks{also}, and this is none")
    return Frames(image.inputs, inputs)


def blank_outputs(image: Image, frames: Frames | TimeSteps) -> dict[str, NDArray[np.float32]]:
    """Return the outputs for results of zero, to show their shapes before a long run.

    They are those of a few samples, and for a spiking network of one step.
    """
    if isinstance(frames, TimeSteps):
        return Outputs(image, {}).of(np.zeros((1, image.results), np.uint16))
    count = min(len(frames), image.tail.batch if image.tail else 1)
    outputs = Outputs(image, {name: array[:count] for name, array in frames.given.items()})
    return outputs.of(np.zeros((count, image.results), np.uint16))


def run_frames(
    image: Image,
    frames: Frames | TimeSteps,
    on: Runner,
    progress: Callable[[float], None],
    watcher: FiringWatcher,
) -> Result:
    def count(done: int) -> None:
        progress(done / len(frames))

    if isinstance(frames, TimeSteps):
        return _run_steps(image, frames, on, count, watcher)
    period, changes = 1, None
    if image.time == "video":
        period = image.resync or len(frames)
        changes = Changes(image.inputs, frames, period)

    warn_of_other_ranges(image.input_ranges, frames)
    warn_of_coarse_inputs(image.magnifiers, frames)
    if image.needs_single_samples and len(frames) > 1:
        warnings.warn(SINGLE_SAMPLES, SyncompWarning, stacklevel=3)
    outputs = Outputs(image, frames.given)
    trace = on(image, changes or frames, count, period)
    if image.time == "frames":
        warn_of_underflow("the chip's results", float(from_bits((trace.results & 0x7FFF).max())))
    overflow = trace.overflow or bool(changes and changes.overflow)
    return Result(outputs.of(trace.results), trace.counters, overflow)


def _run_steps(
    image: Image,
    frames: TimeSteps,
    on: Runner,
    count: Callable[[int], None],
    watcher: FiringWatcher,
) -> Result:
    if on is golden_model:
        trace = watcher(image, frames, count, frames.steps)
    else:
        trace = on(image, frames, count, frames.steps)
        # The RTL shows no layer but the last. The golden model has the same bits, and shows all.
        watcher(image, frames, lambda _: None, frames.steps)
    watcher.warn()
    outputs = {}
    for name, array in Outputs(image, {}).of(trace.results).items():
        shape = array.shape[1:]
        # An output that has kept the input's batch axis loses it, if the user's arrays have none.
        left_out = frames.axes_left_out
        if len(shape) == len(image.inputs[0].shape[1:]) and set(shape[:left_out]) == {1}:
            shape = shape[left_out:]
        outputs[name] = array.reshape(frames.samples, frames.steps, *shape)
    rates = {activity.node: activity.rate for activity in watcher.activities}
    return Result(outputs, trace.counters, trace.overflow, rates)
