"""Refusing a model that is far too large, from its inferred shapes and before any work on it."""

from collections.abc import Sequence
from math import prod

import onnx
from onnx import helper, shape_inference

from sw_model.compiler.frontend.onnx_import.evaluate import check_safe_to_infer, fixed_shape
from sw_model.compiler.frontend.onnx_import.handlers.matrices import MATRICES
from sw_model.compiler.frontend.onnx_import.handlers.resize import RESIZES
from sw_model.compiler.frontend.onnx_import.handlers.windows import WINDOWS
from sw_model.compiler.frontend.onnx_import.model import fed_inputs
from sw_model.compiler.frontend.onnx_import.node import naming_errors
from sw_model.compiler.frontend.onnx_import.tail.placement import varying_nodes
from sw_model.compiler.frontend.views import check_size, check_total
from sw_model.errors import DoesNotFit
from sw_model.image import Tensor
from sw_model.onnx_runtime import all_nodes

_ALWAYS_A_LAYER = frozenset([*WINDOWS, *MATRICES, *RESIZES, "Relu", "Clip", "LeakyRelu", "PRelu"])
_SMALL_CONSTANT = 1024  # Shape inference is shown the values of these, and the shapes of others.
_NEVER_IN_A_TAIL = 1 << 22  # A convolution with so many results is too much work for the host.


def check_limits(
    model: onnx.ModelProto,
    nodes: Sequence[onnx.NodeProto],
    inputs: Sequence[Tensor],
    batch: int,
    most_states: int | None,
) -> None:
    """The chip holds one of `batch` samples at a time, in at most `most_states` neurons."""
    shapes = _inferred_shapes(model, nodes, inputs)
    total = sum(prod(tensor.shape) for tensor in inputs) // batch
    # For each tensor, this has the size of the convolution that must be on the chip to compute it.
    convolved: dict[str, int] = {}
    for node in varying_nodes(nodes, [tensor.name for tensor in inputs]):
        shape = shapes.get(node.output[0])
        if not shape or min(shape) < 1:
            continue
        shape = (max(1, shape[0] // batch), *shape[1:])
        source = convolved.get(node.input[0], 0) if node.input else 0
        if node.op_type in ("BatchNormalization", "Relu"):
            convolved[node.output[0]] = source
        if node.op_type not in _ALWAYS_A_LAYER:
            continue
        total += prod(shape)
        with naming_errors(node):
            check_size(shape)
            check_total(total)
            if node.op_type == "Conv" and prod(shape) >= _NEVER_IN_A_TAIL:
                convolved[node.output[0]] = prod(shape)
                _check_states(source + prod(shape), most_states)


def _check_states(needed: int, most: int | None) -> None:
    if most is not None and needed > most:
        raise DoesNotFit(
            f"it needs {needed:,} neurons on the chip at once, which is above the limit of "
            f"{most:,} that this --mesh and --core-kb set"
        )


def _inferred_shapes(
    model: onnx.ModelProto, nodes: Sequence[onnx.NodeProto], inputs: Sequence[Tensor]
) -> dict[str, tuple[int, ...] | None]:
    for node in all_nodes(nodes):
        with naming_errors(node):
            check_safe_to_infer(node)
    declared = [
        helper.make_tensor_value_info(value.name, value.type.tensor_type.elem_type, tensor.shape)
        for value, tensor in zip(fed_inputs(model), inputs, strict=True)
    ]
    small = []
    for tensor in model.graph.initializer:
        if prod(tensor.dims) < _SMALL_CONSTANT:
            small.append(tensor)
        else:
            declared.append(
                helper.make_tensor_value_info(tensor.name, tensor.data_type, tensor.dims)
            )
    graph = helper.make_graph(nodes, "shapes", declared, [], small)
    try:
        inferred = shape_inference.infer_shapes(
            helper.make_model(graph, opset_imports=model.opset_import)
        )
    except Exception:  # The importer will find the node that is at fault, and name it.
        return {}
    return {value.name: fixed_shape(value) for value in inferred.graph.value_info}
