"""Walking an ONNX graph, node by node."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import onnx

from sw_model.compiler.frontend.finish import finish
from sw_model.compiler.frontend.onnx_import import model as reader
from sw_model.compiler.frontend.onnx_import.node import MixesSamples, Node, Value
from sw_model.compiler.frontend.onnx_import.operators import HOST_CAN_RUN, SHAPE_ONLY, convert
from sw_model.compiler.frontend.views import Neurons, View
from sw_model.compiler.ir.graph import Graph
from sw_model.errors import SyncompError
from sw_model.image import Tensor


def import_onnx(model: onnx.ModelProto, input_shapes: Sequence[Sequence[int]] = ()) -> Graph:
    model = reader.inlined(model)
    inputs = reader.input_tensors(model, input_shapes)
    batch = inputs[0].shape[0]
    if batch > 1 and all(len(tensor.shape) > 1 and tensor.shape[0] == batch for tensor in inputs):
        one_sample = [replace(tensor, shape=(1, *tensor.shape[1:])) for tensor in inputs]
        try:
            return _OnnxImporter(model, one_sample, batch).graph()
        except MixesSamples:
            pass  # The whole batch then makes one frame.
    return _OnnxImporter(model, inputs, batch=1).graph()


class _OnnxImporter:
    def __init__(self, model: onnx.ModelProto, inputs: list[Tensor], batch: int) -> None:
        self._batch = batch
        self._opset = reader.opset(model)
        self._neurons = Neurons(inputs)
        self._values: dict[str, Value] = {**reader.constants(model)}
        for declared, view in zip(reader.fed_inputs(model), self._neurons.input_views, strict=True):
            is_integer = reader.is_integer(declared.type.tensor_type.elem_type)
            self._values[declared.name] = replace(view, is_integer=is_integer)

        self._outputs = [output.name for output in model.graph.output]
        self._nodes = _needed_nodes(model.graph)
        self._feeding_layers = _tensors_that_feed_layers(self._nodes)
        self._uses_left = Counter(self._outputs)
        self._uses_left.update(name for node in self._nodes for name in node.input)
        self._folded_values = 0

    def graph(self) -> Graph:
        for proto in self._nodes:
            with _naming_errors(proto):
                results = self._results_of(proto)
            self._record(proto, results)
        graph = finish(self._neurons, {name: self._output_view(name) for name in self._outputs})
        graph.quantised = any(node.op_type == "DequantizeLinear" for node in self._nodes)
        return graph

    def _results_of(self, proto: onnx.NodeProto) -> Sequence[Value]:
        for name in proto.input:
            if name and name not in self._values:
                raise SyncompError(f"nothing before it computes its input {name!r}")
        inputs = [self._values.get(name) for name in proto.input]
        node = Node(proto, self._opset, inputs, self._neurons, self._batch)
        results = convert(node, after_last_layer=self._feeding_layers.isdisjoint(proto.output))

        self._folded_values += sum(value.size for value in results if isinstance(value, np.ndarray))
        if self._folded_values > reader.MAX_CONSTANTS:
            raise SyncompError(f"constants are above the limit of {reader.MAX_CONSTANTS:,} values")
        for name in proto.output[len(results) :]:
            if name and self._uses_left[name]:
                raise SyncompError(f"its output {name!r} is not supported")
        return results

    def _record(self, proto: onnx.NodeProto, results: Sequence[Value]) -> None:
        """Keep a node's results, and free the inputs that no later node needs."""
        for name, result in zip(proto.output, results, strict=False):
            if name:
                self._values[name] = result
        self._uses_left.subtract(proto.input)
        for name in proto.input:
            if not self._uses_left[name]:
                self._values.pop(name, None)

    def _output_view(self, name: str) -> View:
        value = self._values.get(name)
        if not isinstance(value, View):
            raise SyncompError(f"output {name!r} does not depend on the model's inputs")
        return value


@contextmanager
def _naming_errors(proto: onnx.NodeProto) -> Iterator[None]:
    try:
        yield
    except MixesSamples:
        raise
    except Exception as error:  # A malformed node can fail anywhere in NumPy or ONNX.
        reason = str(error) if isinstance(error, SyncompError) else f"it is malformed ({error})"
        name = proto.name or next(iter(proto.output), "")
        raise SyncompError(f"node {name!r} ({proto.op_type}): {reason}") from error


def _needed_nodes(graph: onnx.GraphProto) -> list[onnx.NodeProto]:
    """List the nodes that an output depends on, in their order."""
    needed_tensors = {output.name for output in graph.output}
    nodes = []
    for node in reversed(graph.node):
        if needed_tensors.intersection(node.output):
            needed_tensors.update(name for name in node.input if name)
            nodes.append(node)
    return nodes[::-1]


def _tensors_that_feed_layers(nodes: list[onnx.NodeProto]) -> set[str]:
    """Find the tensors whose values reach an operator that the host does not run."""
    names: set[str] = set()
    for node in reversed(nodes):
        if node.op_type in SHAPE_ONLY:
            continue
        if node.op_type not in HOST_CAN_RUN or names.intersection(node.output):
            names.update(name for name in node.input if name)
    return names
