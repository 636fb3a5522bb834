"""Reading an ONNX file: its constants, and the shapes of its inputs."""

from collections.abc import Sequence
from math import prod
from pathlib import Path

import numpy as np
import onnx
from onnx import inliner, numpy_helper

from sw_model.compiler.frontend.views import check_size
from sw_model.errors import SyncompError
from sw_model.image import Tensor
from sw_model.image.tail import MAX_CONSTANTS
from sw_model.onnx_runtime import inputs_to_feed, opset_of

OLDEST_OPSET = 6


def load(path: Path) -> onnx.ModelProto:
    try:
        model = onnx.load(path, format="protobuf", load_external_data=False)
    except OSError as error:
        raise SyncompError(f"cannot read {path}: {error.strerror}") from error
    except Exception as error:  # Protobuf's errors differ between its back ends.
        raise SyncompError(f"{path} is not an ONNX model, or is truncated") from error
    if not model.graph.output or not model.opset_import:
        raise SyncompError(f"{path} is not an ONNX model, or is truncated")
    _check_constants(model)
    try:
        onnx.load_external_data_for_model(model, str(path.parent))
    except Exception as error:
        raise SyncompError(f"cannot read the external data of {path}: {error}") from error
    return model


def _check_constants(model: onnx.ModelProto) -> None:
    if sum(abs(prod(tensor.dims)) for tensor in model.graph.initializer) > MAX_CONSTANTS:
        raise SyncompError(f"the model's weights are above the limit of {MAX_CONSTANTS:,} values")


def inlined(model: onnx.ModelProto) -> onnx.ModelProto:
    """Replace each call of one of the model's own functions by that function's nodes."""
    return inliner.inline_local_functions(model) if model.functions else model


def opset(model: onnx.ModelProto) -> int:
    version = opset_of(model)
    newest = onnx.defs.onnx_opset_version()
    if not OLDEST_OPSET <= version <= newest:
        raise SyncompError(
            f"the model has opset {version}; export it with one from {OLDEST_OPSET} to {newest}"
        )
    return version


def constants(model: onnx.ModelProto) -> dict[str, np.ndarray]:
    _check_constants(model)
    if model.graph.sparse_initializer:
        raise SyncompError("sparse initializers are not supported; export dense weights")
    values = {}
    for tensor in model.graph.initializer:
        if tensor.data_location == onnx.TensorProto.EXTERNAL:
            raise SyncompError(f"the weights {tensor.name!r} are in another file; give a path")
        try:
            values[tensor.name] = numpy_helper.to_array(tensor)
        except Exception as error:
            raise SyncompError(f"the weights {tensor.name!r} are damaged: {error}") from error
    return values


def fed_inputs(model: onnx.ModelProto) -> list[onnx.ValueInfoProto]:
    """List the inputs that the user feeds, of which there must be one."""
    inputs = inputs_to_feed(model.graph)
    if not inputs:
        raise SyncompError("the model has no input")
    return inputs


def input_tensors(model: onnx.ModelProto, given: Sequence[Sequence[int]]) -> list[Tensor]:
    """Return the inputs with the shapes that are given, or else with those that are declared."""
    inputs = fed_inputs(model)
    if not given:
        return [_input_tensor(value, None) for value in inputs]
    if len(given) != len(inputs):
        names = ", ".join(repr(value.name) for value in inputs)
        raise SyncompError(f"give --input-shape once for each input, in this order: {names}")
    return [_input_tensor(value, shape) for value, shape in zip(inputs, given, strict=True)]


def fixed_batch(inputs: Sequence[Tensor]) -> int:
    """Return the size of the first axis, if all inputs share it and have a further one."""
    batch = inputs[0].shape[0]
    return batch if all(len(t.shape) > 1 and t.shape[0] == batch for t in inputs) else 1


def _input_tensor(value: onnx.ValueInfoProto, shape: Sequence[int] | None) -> Tensor:
    if not value.type.HasField("tensor_type"):
        raise SyncompError(f"input {value.name!r} is not a tensor")
    # A size that is symbolic or unknown reads as 0.
    declared = [max(dim.dim_value, 0) for dim in value.type.tensor_type.shape.dim]
    if shape is None:
        if not declared or 0 in declared[1:]:
            raise SyncompError(
                f"input {value.name!r} has no fixed shape; give one: --input-shape 1,3,224,224"
            )
        shape = [declared[0] or 1, *declared[1:]]  # A symbolic batch becomes 1.
    if declared and len(shape) != len(declared):
        raise SyncompError(f"input {value.name!r} has {len(declared)} axes, not {len(shape)}")
    try:
        check_size(shape)
    except SyncompError as error:
        raise SyncompError(f"input {value.name!r}: {error}") from None
    return Tensor(value.name, tuple(shape))


def is_integer(element_type: int) -> bool:
    floats = (onnx.TensorProto.FLOAT, onnx.TensorProto.DOUBLE, onnx.TensorProto.FLOAT16)
    return element_type not in (*floats, onnx.TensorProto.BFLOAT16)
