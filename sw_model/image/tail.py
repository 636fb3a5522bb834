"""Running an image's tail. An image is only data, so its tail is checked as any stranger's file."""

from collections.abc import Iterator, Mapping
from math import prod

import numpy as np
import onnx
from onnx import helper

from sw_model.errors import SyncompError, warn
from sw_model.image.image import Image
from sw_model.onnx_runtime import (
    STANDARD_DOMAINS,
    RuntimeFailure,
    Session,
    all_nodes,
    model_of,
    opset_of,
    subgraphs,
)

MAX_CONSTANTS = 1 << 28
_PLAIN_OPSET = 13
_LOOPS = ("Loop", "Scan", "SequenceMap")
_RANDOM = ("Bernoulli", "Multinomial")


def why_not_on_the_host(node: onnx.NodeProto, opset: int) -> str | None:
    """Say what bars a node, or one in its branches, from a tail."""
    for each in all_nodes([node]):
        op = each.op_type
        subject = "it" if each is node else f"the {op} in its branch"
        if each.domain not in STANDARD_DOMAINS or not onnx.defs.has(op, opset):
            return f"{subject} is no standard operator of opset {opset}"
        if op in _LOOPS:
            return f"{subject} is a loop, whose work has no limit"
        if op in _RANDOM or op.startswith("Random"):
            return f"{subject} is random, and an image always gives the same bits"
        if any(map(_is_in_a_file, _tensors_in(each))):
            return f"{subject} has data in another file"
    return None


def open_session(model: onnx.ModelProto) -> Session:
    """Check a tail, and load it."""
    for node in model.graph.node:
        if problem := why_not_on_the_host(node, opset_of(model)):
            raise RuntimeFailure(f"node {node.name!r} ({node.op_type}): {problem}")
    if model.functions or model.training_info:
        raise RuntimeFailure("it defines operators of its own")
    tensors = list(_stored_in(model.graph))
    if any(map(_is_in_a_file, tensors)):
        raise RuntimeFailure("it has data in another file")
    tensors += [tensor for node in all_nodes(model.graph.node) for tensor in _tensors_in(node)]
    if sum(abs(prod(tensor.dims)) for tensor in tensors) > MAX_CONSTANTS:
        raise RuntimeFailure(f"its constants are above the limit of {MAX_CONSTANTS:,} values")
    return Session(model, capped=True)


def passing_tail(image: Image) -> onnx.ModelProto:
    """For an image that needs no tail, make one of no nodes. Its inputs are its outputs."""
    outputs = [
        helper.make_tensor_value_info(step.name, onnx.TensorProto.FLOAT, step.index.shape)
        for step in image.host
    ]
    return model_of(helper.make_graph([], "tail", outputs, outputs), _PLAIN_OPSET)


class TailRunner:
    """Turns what the chip sent into the outputs that an image's tail computes."""

    def __init__(self, image: Image, frames: int) -> None:
        assert image.tail is not None
        self._batch = image.tail.batch
        try:
            model = onnx.load_model_from_string(image.tail.model)
            self._session = open_session(model)
        except Exception as error:  # Protobuf's errors differ between its back ends.
            raise SyncompError(f"the image's tail cannot be run: {error}") from error
        self._types = {value.name: value.type.tensor_type.elem_type for value in model.graph.input}
        if image.tail.mixes_samples and frames % self._batch:
            raise SyncompError(
                f"the model's tail takes batches of {self._batch} samples, but {frames} were given"
            )

    def run(self, values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Each of `values` has a first axis for the frames. Outputs are joined along their own."""
        missing = self._types.keys() - values.keys()
        if missing:
            raise SyncompError(f"the image is corrupt: nothing gives its tail {min(missing)!r}")
        frames = len(next(iter(values.values())))
        runs = []
        for start in range(0, frames, self._batch):
            # A last batch that is not full is filled with copies, whose outputs are dropped.
            chosen = np.arange(start, start + self._batch).clip(max=frames - 1)
            feeds = {name: self._feed(name, values[name][chosen]) for name in self._types}
            try:
                results = self._session.run(feeds)
            except RuntimeFailure as error:
                raise SyncompError(f"the tail fails on sample {start}: {error}") from error
            runs.append(results)
        kept = frames if frames % self._batch else None
        return {name: _joined(name, runs)[:kept] for name in self._session.outputs}

    def _feed(self, name: str, by_frame: np.ndarray) -> np.ndarray:
        array = by_frame[0] if self._batch == 1 else np.concatenate(by_frame)
        dtype = helper.tensor_dtype_to_np_dtype(self._types[name])
        if dtype.kind in "iu" and array.dtype.kind == "f":
            # The chip leaves a quantiser's rounding out.
            array = np.rint(array.astype(np.float64)).clip(np.iinfo(dtype).min, np.iinfo(dtype).max)
        return np.asarray(array, dtype)


def _joined(name: str, runs: list[dict[str, np.ndarray]]) -> np.ndarray:
    if any(name not in results or results[name].dtype.kind not in "biuf" for results in runs):
        raise SyncompError(f"output {name!r} is no tensor of numbers")
    arrays = [np.atleast_1d(results[name]).astype(np.float32) for results in runs]
    if len({array.shape[1:] for array in arrays}) > 1:
        raise SyncompError(f"the shape of output {name!r} varies; run one sample at a time")
    if len({len(array) for array in arrays}) > 1:
        warn(
            f"the samples give different numbers of rows of output {name!r}, which are joined; "
            "run one sample at a time to tell them apart"
        )
    return np.concatenate(arrays)


def _is_in_a_file(tensor: onnx.TensorProto) -> bool:
    return tensor.data_location == onnx.TensorProto.EXTERNAL or bool(tensor.external_data)


def _stored_in(graph: onnx.GraphProto) -> Iterator[onnx.TensorProto]:
    yield from graph.initializer
    for sparse in graph.sparse_initializer:
        yield from _parts_of(sparse)


def _tensors_in(node: onnx.NodeProto) -> Iterator[onnx.TensorProto]:
    for attribute in node.attribute:
        yield from (attribute.t, *attribute.tensors)
        for sparse in (attribute.sparse_tensor, *attribute.sparse_tensors):
            yield from _parts_of(sparse)
    for graph in subgraphs(node):
        yield from _stored_in(graph)


def _parts_of(sparse: onnx.SparseTensorProto) -> list[onnx.TensorProto]:
    """The last stands for the dense tensor that it becomes."""
    return [sparse.values, sparse.indices, onnx.TensorProto(dims=sparse.dims)]
