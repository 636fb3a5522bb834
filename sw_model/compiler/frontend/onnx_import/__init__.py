"""The import pass for ONNX: walks the nodes, folding constants and building layers."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import onnx

from sw_model.compiler.frontend.finish import finish, on_chip
from sw_model.compiler.frontend.onnx_import import model as reader
from sw_model.compiler.frontend.onnx_import.moves import MOVES
from sw_model.compiler.frontend.onnx_import.node import Handler, MixesSamples, Node
from sw_model.compiler.frontend.onnx_import.pointwise import POINTWISE
from sw_model.compiler.frontend.onnx_import.quantised import QUANTISED
from sw_model.compiler.frontend.onnx_import.resize import resize
from sw_model.compiler.frontend.onnx_import.windows import WINDOWS
from sw_model.compiler.frontend.views import Neurons, View
from sw_model.compiler.ir.graph import Graph
from sw_model.errors import SyncompError
from sw_model.image import HostStep, Tensor
from sw_model.image.host_steps import HOST_FUNCTIONS

LAYERS: dict[str, Handler] = (
    POINTWISE | WINDOWS | QUANTISED | {"Resize": resize, "Upsample": resize}
)
_SHAPE_ONLY = ("Shape", "Size")


def import_onnx(model: onnx.ModelProto, input_shapes: Sequence[Sequence[int]] = ()) -> Graph:
    model = reader.inlined(model)
    inputs = reader.input_tensors(model, input_shapes)
    batch = inputs[0].shape[0]
    if batch > 1 and all(len(t.shape) > 1 and t.shape[0] == batch for t in inputs):
        try:
            return _import(model, [replace(t, shape=(1, *t.shape[1:])) for t in inputs], batch)
        except MixesSamples:
            pass  # the whole batch then makes one frame
    return _import(model, inputs, 1)


def _import(model: onnx.ModelProto, inputs: list[Tensor], batch: int) -> Graph:
    opset, neurons, graph = reader.opset(model), Neurons(inputs), model.graph
    values: dict[str, Any] = reader.constants(model)
    for declared, view in zip(reader.fed_inputs(model), neurons.input_views, strict=True):
        is_integer = reader.is_integer(declared.type.tensor_type.elem_type)
        values[declared.name] = replace(view, is_integer=is_integer)
    wanted = [output.name for output in graph.output]
    nodes = _needed(graph)
    uses = Counter([*wanted, *(name for node in nodes for name in node.input)])
    feed_layers = _feeding_layers(nodes)
    budget = reader.MAX_CONSTANTS

    for proto in nodes:
        try:
            if missing := [name for name in proto.input if name and name not in values]:
                raise SyncompError(f"nothing before it computes its input {missing[0]!r}")
            node = Node(proto, opset, [values.get(name) for name in proto.input], neurons, batch)
            results = _convert(node, trailing=feed_layers.isdisjoint(proto.output))
            budget -= sum(np.size(result) for result in results if not isinstance(result, View))
            if budget < 0:
                raise SyncompError(
                    f"constants are above the limit of {reader.MAX_CONSTANTS:,} values"
                )
            if extra := [name for name in proto.output[len(results) :] if name and uses[name]]:
                raise SyncompError(f"its output {extra[0]!r} is not supported")
        except MixesSamples:
            raise
        except Exception as error:  # a malformed node can fail anywhere in NumPy or ONNX
            reason = str(error) if isinstance(error, SyncompError) else f"it is malformed ({error})"
            name = proto.name or next(iter(proto.output), "")
            raise SyncompError(f"node {name!r} ({proto.op_type}): {reason}") from error
        values |= {
            name: result for name, result in zip(proto.output, results, strict=False) if name
        }
        uses.subtract(proto.input)
        for name in proto.input:
            if not uses[name]:
                values.pop(name, None)

    for name in wanted:
        if not isinstance(values.get(name), View):
            raise SyncompError(f"output {name!r} does not depend on the model's inputs")
    quantised = any(node.op_type == "DequantizeLinear" for node in nodes)
    return replace(finish(neurons, {name: values[name] for name in wanted}), quantised=quantised)


def _needed(graph: onnx.GraphProto) -> list[onnx.NodeProto]:
    """The nodes that an output depends on."""
    names, nodes = {output.name for output in graph.output}, []
    for node in reversed(graph.node):
        if names.intersection(node.output):
            names.update(name for name in node.input if name)
            nodes.append(node)
    return nodes[::-1]


def _feeding_layers(nodes: list[onnx.NodeProto]) -> set[str]:
    """The tensors whose values reach an operator that the host does not run."""
    names: set[str] = set()
    for node in reversed(nodes):
        for_host = node.op_type in (*HOST_FUNCTIONS, *MOVES, *QUANTISED)
        if node.op_type not in _SHAPE_ONLY and (not for_host or names.intersection(node.output)):
            names.update(node.input)
    return names - {""}


def _convert(node: Node, trailing: bool) -> list[Any]:
    proto, op = node.proto, node.proto.op_type
    if proto.domain not in ("", "ai.onnx") or not onnx.defs.has(op, node.opset):
        raise SyncompError("this operator is not supported")
    _check_schema(node)
    views = [value for value in node.inputs if isinstance(value, View)]
    if not views or op in _SHAPE_ONLY:
        return _fold(node)
    if op in MOVES:
        handler = MOVES[op]
    elif op in HOST_FUNCTIONS and trailing:
        handler = _on_host
    elif op in LAYERS:
        handler = LAYERS[op]
    elif op in HOST_FUNCTIONS:
        raise SyncompError("it can run only on the host, after the last layer, but a layer follows")
    else:
        raise SyncompError("this operator is not supported")
    if op not in (*MOVES, "DequantizeLinear") and any(view.is_integer for view in views):
        raise SyncompError("integer arithmetic is not supported; cast its input to float")
    result = handler(node)
    if node.unread:
        raise SyncompError(f"its attribute {min(node.unread)!r} is not supported")
    results: list[View] = result if isinstance(result, list) else [result]
    if node.batch > 1 and any(view.shape[:1] != (1,) for view in results):
        raise MixesSamples
    return results


def _check_schema(node: Node) -> None:
    schema = onnx.defs.get_schema(node.proto.op_type, node.opset)
    if unknown := node.unread - set(schema.attributes):
        raise SyncompError(f"its attribute {min(unknown)!r} is not supported")
    if not schema.min_input <= len(node.inputs) <= schema.max_input:
        raise SyncompError(f"it cannot have {len(node.inputs)} inputs")


def _fold(node: Node) -> list[Any]:
    op = node.proto.op_type
    has_body = any(attribute.HasField("g") for attribute in node.proto.attribute)
    if has_body or op.startswith("Random") or op in ("Bernoulli", "Multinomial"):
        raise SyncompError("this operator is not supported")
    inputs = [
        np.broadcast_to(np.float32(0), (value.shape[0] * node.batch, *value.shape[1:]))
        if isinstance(value, View)
        else value
        for value in node.inputs
    ]
    return [np.asarray(result) for result in node.evaluator(inputs)(inputs)]


def _on_host(node: Node) -> View:
    view, op = node.view(), node.proto.op_type
    index, axis = on_chip(node.neurons, node.name, view), 0
    if op.endswith("Softmax"):
        axis = node.attribute("axis", 1 if node.opset < 13 else -1) % index.ndim
        node.keep_batch(axis)
        if node.opset < 13:  # it then spans every axis from `axis` on
            index = index.reshape(*index.shape[:axis], -1)
    return node.neurons.add(HostStep(op, node.name, index, axis), view.shape)
