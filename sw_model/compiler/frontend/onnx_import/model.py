"""Reading an ONNX file: its constants, and the shapes of its inputs."""

from collections.abc import Sequence
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from onnx import inliner, numpy_helper

from sw_model.compiler.frontend.views import check_size
from sw_model.errors import SyncompError
from sw_model.image import Tensor

OLDEST_OPSET = 6
MAX_CONSTANTS = 1 << 28


def load(path: Path) -> onnx.ModelProto:
    try:
        model = onnx.load(path, format="protobuf", load_external_data=False)
    except OSError as error:
        raise SyncompError(f"cannot read {path}: {error.strerror}") from error
    except Exception as error:  # protobuf's errors differ between its back ends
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
    return inliner.inline_local_functions(model) if model.functions else model


def opset(model: onnx.ModelProto) -> int:
    versions = [entry.version for entry in model.opset_import if entry.domain in ("", "ai.onnx")]
    version, newest = max(versions, default=0), onnx.defs.onnx_opset_version()
    if not OLDEST_OPSET <= version <= newest:
        raise SyncompError(
            f"the model has opset {version}; export it with one from {OLDEST_OPSET} to {newest}"
        )
    return version


def constants(model: onnx.ModelProto) -> dict[str, Any]:
    _check_constants(model)
    if model.graph.sparse_initializer:
        raise SyncompError("sparse initializers are not supported; export dense weights")
    values = {}
    for tensor in model.graph.initializer:
        try:
            values[tensor.name] = numpy_helper.to_array(tensor)
        except Exception as error:
            raise SyncompError(f"the weights {tensor.name!r} are damaged: {error}") from error
    return values


def fed_inputs(model: onnx.ModelProto) -> list[onnx.ValueInfoProto]:
    """Old exporters list the weights among the inputs too."""
    stored = {tensor.name for tensor in model.graph.initializer}
    inputs = [value for value in model.graph.input if value.name not in stored]
    if not inputs:
        raise SyncompError("the model has no input")
    return inputs


def input_tensors(model: onnx.ModelProto, given: Sequence[Sequence[int]]) -> list[Tensor]:
    """The declared shapes, or those given. A symbolic batch becomes 1."""
    inputs = fed_inputs(model)
    if given and len(given) != len(inputs):
        names = ", ".join(repr(value.name) for value in inputs)
        raise SyncompError(f"give --input-shape once for each input, in this order: {names}")
    tensors = []
    for n, value in enumerate(inputs):
        if not value.type.HasField("tensor_type"):
            raise SyncompError(f"input {value.name!r} is not a tensor")
        declared = [max(dim.dim_value, 0) for dim in value.type.tensor_type.shape.dim]
        shape = (
            list(given[n]) if given else [size or int(k == 0) for k, size in enumerate(declared)]
        )
        if not given and (not shape or 0 in shape):
            raise SyncompError(
                f"input {value.name!r} has no fixed shape; give one: --input-shape 1,3,224,224"
            )
        if declared and len(shape) != len(declared):
            raise SyncompError(f"input {value.name!r} has {len(declared)} axes, not {len(shape)}")
        try:
            check_size(shape)
        except SyncompError as error:
            raise SyncompError(f"input {value.name!r}: {error}") from None
        tensors.append(Tensor(value.name, tuple(shape)))
    return tensors


def is_integer(element_type: int) -> bool:
    floats = (onnx.TensorProto.FLOAT, onnx.TensorProto.DOUBLE, onnx.TensorProto.FLOAT16)
    return element_type not in (*floats, onnx.TensorProto.BFLOAT16)


def as_floats(value: Any) -> Any:
    return np.asarray(value).astype(np.float64)
