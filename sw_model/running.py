"""Running an image on a model's inputs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sw_model.chip import Chip, Progress, Trace
from sw_model.host import input_frames, outputs
from sw_model.image import Image
from sw_model.numbers import from_bits

Backend = Callable[[Image, NDArray[np.uint16], Progress], Trace]


@dataclass(frozen=True)
class Result:
    """`outputs` is keyed by the model's output names. `counters` is totalled over the samples."""

    outputs: dict[str, NDArray[np.float32]]
    counters: dict[str, int]
    overflow: bool  # some value was saturated at ±65504


def golden_model(image: Image, frames: NDArray[np.uint16], progress: Progress) -> Trace:
    return Chip(image).run(frames, progress)


def run(
    image: Image,
    inputs: ArrayLike | Mapping[str, ArrayLike],
    *,
    on: Backend = golden_model,
    progress: Progress = lambda _: None,
) -> Result:
    """Run each sample of `inputs`: an array in the model's layout, or a dict of them by name."""
    trace = on(image, input_frames(image.inputs, inputs), progress)
    return Result(outputs(image, from_bits(trace.results)), trace.counters, trace.overflow)
