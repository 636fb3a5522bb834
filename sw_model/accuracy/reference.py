"""The right answers: ONNX Runtime's or LiteRT's, for the frames that an image is given."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np
from onnx import helper

from sw_model.accuracy.litert import LiteRt
from sw_model.compiler.frontend.original import Original
from sw_model.errors import SyncompError
from sw_model.image import Image
from sw_model.onnx_runtime import (
    RuntimeFailure,
    Session,
    in_runnable_opset,
    inputs_to_feed,
    opened_up,
)

Tensors = dict[str, np.ndarray]


class Reference:
    """Runs a model as its image takes it. Besides the outputs, it gives the `wanted` tensors.

    For a TFLite model, the outputs are LiteRT's, and the other tensors those of its translation.
    """

    def __init__(self, original: Original, image: Image, wanted: Collection[str] = ()) -> None:
        model = original.proto
        self._litert = None if original.tflite is None else LiteRt(original.tflite)
        self.outputs = list(dict.fromkeys(output.name for output in model.graph.output))
        declared = {value.name: value.type.tensor_type for value in inputs_to_feed(model.graph)}
        _check_names("inputs", list(declared), [tensor.name for tensor in image.inputs])
        _check_names("outputs", self.outputs, image.output_names)
        self._types = {name: own.elem_type for name, own in declared.items()}

        # An image takes one sample of a fixed batch at a time, and the model only all of them.
        first_axes = declared[image.inputs[0].name].shape.dim
        self._batch = 1
        if image.tail is not None:
            self._batch = image.tail.batch
        elif first_axes and image.inputs[0].shape[0] == 1:
            self._batch = max(1, first_axes[0].dim_value)
        try:
            self._session = Session(in_runnable_opset(opened_up(model, wanted)))
        except RuntimeFailure as error:
            raise SyncompError(f"ONNX Runtime cannot load the model: {error}") from error

    def frames(self, inputs: Mapping[str, np.ndarray]) -> Iterator[Tensors]:
        """Yield each frame's tensors. The inputs have a first axis for the frames."""
        count = len(next(iter(inputs.values())))
        for start in range(0, count, self._batch):
            chosen = np.arange(start, start + self._batch).clip(max=count - 1)
            feeds = {
                name: np.concatenate(inputs[name][chosen]).astype(
                    helper.tensor_dtype_to_np_dtype(t)
                )
                for name, t in self._types.items()
            }
            try:
                tensors = self._session.run(feeds)
            except RuntimeFailure as error:
                raise SyncompError(f"ONNX Runtime fails on sample {start}: {error}") from error
            if self._litert is not None:
                tensors |= zip(self.outputs, self._litert.run(list(feeds.values())), strict=True)
            shares = {n: np.array_split(np.atleast_1d(a), self._batch) for n, a in tensors.items()}
            for sample in range(min(self._batch, count - start)):
                yield {name: parts[sample] for name, parts in shares.items()}

    def joined_outputs(self, frames: list[Tensors]) -> Tensors:
        """Lay the frames' outputs out as `run` does."""
        try:
            return {name: np.concatenate([own[name] for own in frames]) for name in self.outputs}
        except ValueError as error:
            raise SyncompError("an output's shape varies; give one sample at a time") from error


def relative_error(got: np.ndarray, expected: np.ndarray) -> float:
    """The L2 norm of the difference, over that of the right answer. Other shapes give infinity."""
    if got.shape != expected.shape:
        return np.inf
    got, expected = got.astype(np.float64), expected.astype(np.float64)
    is_finite = np.isfinite(expected)
    if not np.array_equal(got[~is_finite], expected[~is_finite], equal_nan=True):
        return np.inf
    difference = np.linalg.norm(got[is_finite] - expected[is_finite])
    return error_ratio(float(difference), float(np.linalg.norm(expected[is_finite])))


def error_ratio(difference: float, size: float) -> float:
    if difference == 0:
        return 0.0
    return difference / size if size > 0 and np.isfinite(difference) else np.inf


def _check_names(kind: str, in_model: list[str], in_image: list[str]) -> None:
    if sorted(in_model) != sorted(in_image):
        raise SyncompError(
            f"the image was not compiled from this model: its {kind} are {in_image}, and the "
            f"model's are {in_model}"
        )
