"""The work of `syncomp check`."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from sw_model.accuracy.layers import LayerFigures, LayerWatcher, input_figures
from sw_model.accuracy.reference import Reference, Tensors, relative_error
from sw_model.compiler.frontend.original import Original
from sw_model.errors import SyncompError
from sw_model.image import Image
from sw_model.inputs import Frames, Inputs
from sw_model.running import run

_SHAPED_BY_VALUES = {"NonMaxSuppression", "NonZero", "Compress", "Unique", "TopK", "Slice", "If"}


@dataclass(frozen=True)
class Accuracy:
    samples: int
    errors: dict[str, float]  # by output
    same_top_1: dict[str, float]  # for each output that is a vector of scores
    inputs: dict[str, LayerFigures]
    layers: dict[str, LayerFigures]  # in firing order

    def first_layer_above(self, error: float) -> str | None:
        figures = [*self.inputs.items(), *self.layers.items()]
        return next((name for name, own in figures if (own.error or 0) > error), None)


def check(
    image: Image,
    original: Original,
    inputs: Inputs,
    progress: Callable[[float], None] = lambda _: None,
) -> Accuracy:
    frames = Frames(image.inputs, inputs)
    reference = Reference(original, image, wanted=[entry.probe.tensor for entry in image.probes])
    kept: list[Tensors] = []

    def right_answers() -> Iterator[Tensors]:
        for tensors in reference.frames(frames.given):
            kept.append({name: tensors[name] for name in reference.outputs if name in tensors})
            yield tensors

    watcher = LayerWatcher(image, right_answers())
    got = run(image, inputs, on=watcher, progress=progress).outputs
    expected = reference.joined_outputs(kept)
    _check_shapes(image, got, expected)
    samples = frames.samples
    scores = [name for name in got if _are_scores(got[name], expected[name], samples)]
    return Accuracy(
        samples=samples,
        errors={name: relative_error(got[name], expected[name]) for name in got},
        same_top_1={name: _same_top_1(got[name], expected[name]) for name in scores},
        inputs={name: input_figures(values) for name, values in frames.given.items()},
        layers=watcher.layers,
    )


def _check_shapes(image: Image, got: Tensors, expected: Tensors) -> None:
    """Where the values decide a shape, a small error can change it. That is no mistake."""
    if image.tail and _SHAPED_BY_VALUES.intersection(image.tail.operators):
        return
    for name, own in got.items():
        if own.shape[1:] != expected[name].shape[1:] and own.size != expected[name].size:
            raise SyncompError(
                f"the image was not compiled from this model: its output {name!r} has the shape "
                f"{list(own.shape)}, and the model's has {list(expected[name].shape)}"
            )


def _are_scores(got: np.ndarray, expected: np.ndarray, samples: int) -> bool:
    """Tell whether each sample has one vector of real numbers."""
    long_axes = sum(size > 1 for size in expected.shape[1:])
    is_vector = len(expected) == samples and long_axes == 1
    return is_vector and got.shape == expected.shape and expected.dtype.kind == "f"


def _same_top_1(got: np.ndarray, expected: np.ndarray) -> float:
    got_best, best = (scores.reshape(len(scores), -1).argmax(1) for scores in (got, expected))
    return float((got_best == best).mean())
