"""Keeping ONNX Runtime's integer products exact on every processor.

On x86 without VNNI, it adds pairs of uint8 x int8 products in 16 bits, and they saturate. Its
uint8 x uint8 products are exact. Adding 128 to the weights and to their zero point turns the one
into the other, and leaves the model's meaning as it was.
"""

from typing import NamedTuple

import numpy as np
import onnx
from onnx import TensorProto, numpy_helper


class _Operands(NamedTuple):
    """Places among a node's inputs. The values always come first."""

    values_zero: int
    weights: int
    weights_zero: int


_PRODUCTS = {
    "ConvInteger": _Operands(values_zero=2, weights=1, weights_zero=3),
    "MatMulInteger": _Operands(values_zero=2, weights=1, weights_zero=3),
    "QGemm": _Operands(values_zero=2, weights=3, weights_zero=5),
    "QLinearConv": _Operands(values_zero=2, weights=3, weights_zero=5),
    "QLinearMatMul": _Operands(values_zero=2, weights=3, weights_zero=5),
}


def with_exact_products(model: onnx.ModelProto) -> onnx.ModelProto:
    """Restate as uint8 the stored int8 weights that multiply uint8 values."""
    if not any(node.op_type in _PRODUCTS for node in model.graph.node):
        return model
    result = onnx.ModelProto()
    result.CopyFrom(model)
    graph = result.graph
    stored = _stored(graph)
    unsigned = _unsigned(graph, stored)
    signed = {name for name, tensor in stored.items() if tensor.data_type == TensorProto.INT8}
    for number, node in enumerate(graph.node):
        if not (places := _PRODUCTS.get(node.op_type)):
            continue
        # An optional input that is left out has an empty name, or none.
        inputs = [*node.input, *[""] * (places.weights_zero + 1 - len(node.input))]
        weights, zero = inputs[places.weights], inputs[places.weights_zero]
        values_are_unsigned = inputs[0] in unsigned or inputs[places.values_zero] in unsigned
        if not (values_are_unsigned and weights in signed and (not zero or zero in signed)):
            continue
        for place in (places.weights, places.weights_zero):
            codes = numpy_helper.to_array(stored[inputs[place]]) if inputs[place] else 0
            shifted = np.asarray(np.add(codes, 128, dtype=np.int16), np.uint8)
            inputs[place] = f"{weights} as uint8, for input {place} of node {number}"
            graph.initializer.append(numpy_helper.from_array(shifted, inputs[place]))
        node.input[:] = inputs
    return result


def _stored(graph: onnx.GraphProto) -> dict[str, TensorProto]:
    constants = {
        node.output[0]: attribute.t
        for node in graph.node
        for attribute in node.attribute
        if (node.op_type, attribute.name) == ("Constant", "value")
    }
    return constants | {tensor.name: tensor for tensor in graph.initializer}


def _unsigned(graph: onnx.GraphProto, stored: dict[str, TensorProto]) -> set[str]:
    """Name the tensors that are known to be uint8 without running the graph."""
    kinds = {value.name: value.type.tensor_type.elem_type for value in graph.input}
    kinds |= {name: tensor.data_type for name, tensor in stored.items()}
    quantised = {node.output[0] for node in graph.node if node.op_type == "DynamicQuantizeLinear"}
    return quantised | {name for name, kind in kinds.items() if kind == TensorProto.UINT8}
