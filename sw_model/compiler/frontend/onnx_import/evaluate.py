"""Running one node on arrays, to fold constants and to learn what shapes it gives."""

from collections.abc import Collection, Mapping
from math import prod

import numpy as np
import onnx
from onnx import helper, numpy_helper, shape_inference

from sw_model.errors import SyncompError
from sw_model.onnx_runtime import RuntimeFailure, Session, in_runnable_opset, model_of

_SMALL_INPUT = 64  # An input with fewer values may be a shape, so shape inference is shown it.
_TRUSTED_REFERENCE = 13  # Before this opset, onnx.reference gives some operators a later meaning.
_WIDEST_QUANTISERS = 21  # Their form in this opset extends all earlier ones.

Arrays = Mapping[str, np.ndarray]  # by tensor name


def evaluate(
    proto: onnx.NodeProto, opset: int, arrays: Arrays, most_values: int
) -> list[np.ndarray | None]:
    """Return the node's outputs, with None for one that is left out or is no tensor."""
    check_result_sizes(proto, opset, arrays, most_values)
    if proto.op_type in ("QuantizeLinear", "DequantizeLinear"):
        opset = max(opset, _WIDEST_QUANTISERS)
    try:
        return run_node(proto, opset, arrays)
    except RuntimeFailure:
        if opset < _TRUSTED_REFERENCE:
            raise
    # ONNX Runtime lacks some number types, and the newest opset.
    from onnx.reference import ReferenceEvaluator

    model = _model_of_node(proto, opset, arrays, stored=arrays)
    names = [output.name for output in model.graph.output]
    results = dict(zip(names, ReferenceEvaluator(model).run(None, {}), strict=True))
    return [np.asarray(results[name]) if name else None for name in proto.output]


def run_node(
    proto: onnx.NodeProto, opset: int, arrays: Arrays, capped: bool = False
) -> list[np.ndarray | None]:
    """Run the node with ONNX Runtime alone."""
    # NumPy knows some of ONNX's types only through an extension, which ONNX Runtime cannot read.
    stored = [name for name, array in arrays.items() if array.dtype.isbuiltin != 1]
    model = in_runnable_opset(_model_of_node(proto, opset, arrays, stored))
    fed = {name: array for name, array in arrays.items() if name not in stored}
    results = Session(model, capped).run(fed)
    return [results.get(name) for name in proto.output]


def check_result_sizes(proto: onnx.NodeProto, opset: int, arrays: Arrays, most: int) -> None:
    """Refuse a node whose results would be too large, before they take any memory."""
    for shape in result_shapes(proto, opset, arrays, known=arrays):
        if shape is not None and prod(shape) > most:
            raise SyncompError(
                f"its result, of shape {list(shape)}, is above the limit of {most:,} values"
            )


def result_shapes(
    proto: onnx.NodeProto, opset: int, arrays: Arrays, known: Collection[str]
) -> list[tuple[int, ...] | None]:
    """Infer each output's shape, from the inputs' shapes and the values of the `known` ones."""
    check_safe_to_infer(proto)
    small = [name for name in known if arrays[name].size < _SMALL_INPUT]
    inferred = shape_inference.infer_shapes(_model_of_node(proto, opset, arrays, small))
    return [fixed_shape(output) for output in inferred.graph.output]


def check_safe_to_infer(proto: onnx.NodeProto) -> None:
    """Refuse the malformed nodes on which ONNX's shape inference ends the whole process."""
    if proto.op_type == "Split":
        counts = [attribute.i for attribute in proto.attribute if attribute.name == "num_outputs"]
        if not proto.output or any(count != len(proto.output) for count in counts):
            raise SyncompError("it is malformed (num_outputs is not its number of outputs)")


def fixed_shape(value: onnx.ValueInfoProto) -> tuple[int, ...] | None:
    tensor = value.type.tensor_type
    if not tensor.HasField("shape") or not all(d.HasField("dim_value") for d in tensor.shape.dim):
        return None
    return tuple(dim.dim_value for dim in tensor.shape.dim)


def declared_like(name: str, array: np.ndarray) -> onnx.ValueInfoProto:
    element_type = helper.np_dtype_to_tensor_dtype(array.dtype)
    return helper.make_tensor_value_info(name, element_type, array.shape)


def _model_of_node(
    proto: onnx.NodeProto, opset: int, arrays: Arrays, stored: Collection[str]
) -> onnx.ModelProto:
    """The `stored` arrays become the model's constants, and the others its inputs."""
    graph = helper.make_graph(
        [proto],
        "node",
        [declared_like(name, array) for name, array in arrays.items() if name not in stored],
        [onnx.ValueInfoProto(name=name) for name in proto.output if name],
        [numpy_helper.from_array(arrays[name], name) for name in stored],
    )
    return model_of(graph, opset)
