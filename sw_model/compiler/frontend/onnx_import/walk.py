"""Walking an ONNX graph: each node becomes a constant, goes to the chip, or goes to the tail."""

from collections import Counter, defaultdict, deque
from collections.abc import Collection, Sequence
from dataclasses import replace
from math import prod

import numpy as np
import onnx
from onnx import helper

from sw_model.compiler.frontend.elementwise import settled
from sw_model.compiler.frontend.onnx_import import model as reader
from sw_model.compiler.frontend.onnx_import import operators
from sw_model.compiler.frontend.onnx_import.handlers.moves import MOVES
from sw_model.compiler.frontend.onnx_import.node import (
    MixesSamples,
    Node,
    Unusable,
    naming_errors,
    reason_for,
)
from sw_model.compiler.frontend.onnx_import.probes import attach_probes
from sw_model.compiler.frontend.onnx_import.qoperators import in_floats
from sw_model.compiler.frontend.onnx_import.tail.blockers import Visit
from sw_model.compiler.frontend.onnx_import.tail.builder import AnyValue, BoundNode, TailBuilder
from sw_model.compiler.frontend.onnx_import.tail.multiplies import multiplies
from sw_model.compiler.frontend.onnx_import.tail.rehearsal import HostValue, made_up, rehearse
from sw_model.compiler.frontend.onnx_import.wiring import (
    Expansion,
    TensorNames,
    needed_nodes,
    taken_branch,
    tensors_read,
)
from sw_model.compiler.frontend.views import MAX_TENSOR, Neurons, View
from sw_model.compiler.ir.graph import Layer
from sw_model.errors import SyncompError
from sw_model.image import Tensor

_OUTPUT = "an output"  # This stands among the readers of each of the model's outputs.


class Walk:
    """Visits every node that an output needs. If `batch` is above 1, the views show one sample.

    The nodes whose first outputs are `for_the_host` go there, though the chip could run them. A
    survey only looks for blocking nodes: it supposes that the chip had the results of each.
    """

    def __init__(
        self,
        model: onnx.ModelProto,
        inputs: Sequence[Tensor],
        batch: int,
        for_the_host: Collection[str],
        is_survey: bool = False,
    ) -> None:
        self._batch = batch
        self._opset = reader.opset(model)
        self._for_the_host = for_the_host
        self._is_survey = is_survey
        self._names = TensorNames(model.graph)
        self._types: dict[str, int] = {}
        self._values: dict[str, AnyValue] = {**reader.constants(model)}
        self._readers: dict[str, list[str]] = defaultdict(list)
        self._uses_left: Counter[str] = Counter()
        self._waiting: deque[onnx.NodeProto] = deque()
        self._made_values = 0

        self.neurons = Neurons(inputs)
        self.tail = TailBuilder(self.neurons, self._opset, batch, self._names, self._types)
        self.visits: list[Visit] = []
        self.has_integer_weights = False

        for declared, view in zip(reader.fed_inputs(model), self.neurons.input_views, strict=True):
            name = declared.name
            self._values[name] = self._typed(name, view, declared.type.tensor_type.elem_type)
        outputs = [output.name for output in model.graph.output]
        self._uses_left.update(outputs)
        self._readers.update({name: [_OUTPUT] for name in outputs})
        self._do_next(needed_nodes(model.graph.node, outputs))
        while self._waiting:
            proto = self._waiting.popleft()
            with naming_errors(proto):
                self._record(proto, self._results_of(proto))
        for name in outputs:
            if name not in self._values:
                raise SyncompError(f"no node computes the output {name!r}")
        self.chip_outputs = self.tail.take_outputs({name: self._values[name] for name in outputs})
        if not is_survey:
            # A node of which only the shape was read has left the tail.
            kept = {id(node) for node in self.tail.nodes}
            self.visits = [v for v in self.visits if not v.is_on_the_host or id(v.node) in kept]

    def _do_next(self, nodes: Sequence[onnx.NodeProto]) -> None:
        self._waiting.extendleft(reversed(nodes))
        for node in nodes:
            for name in tensors_read(node):
                self._uses_left[name] += 1
                self._readers[name].append(node.op_type)

    def _record(self, proto: onnx.NodeProto, results: Sequence[AnyValue | None]) -> None:
        """Keep a node's results, and free the inputs that no later node needs."""
        for name, result in zip(proto.output, results, strict=False):
            if name and result is not None:
                self._values[name] = result
                array = result.example if isinstance(result, HostValue) else result
                self._made_values += array.size if isinstance(array, np.ndarray) else 0
        if self._made_values > reader.MAX_CONSTANTS:
            raise SyncompError(
                "constants and the host's tensors are above the limit of "
                f"{reader.MAX_CONSTANTS:,} values"
            )
        for name in tensors_read(proto):
            self._uses_left[name] -= 1
            if not self._uses_left[name]:
                self._values.pop(name, None)

    def _results_of(self, proto: onnx.NodeProto) -> Sequence[AnyValue | None]:
        for name in tensors_read(proto):
            if name not in self._values:
                raise SyncompError(f"nothing before it computes its input {name!r}")
        bound = BoundNode(proto, {name: self._values[name] for name in tensors_read(proto)})
        self.has_integer_weights |= proto.op_type in ("DequantizeLinear", "DynamicQuantizeLinear")
        if expansion := self._expansion(bound):
            self._values.update(expansion.constants)
            self._do_next(expansion.nodes)
            return []
        if constants := self._folded(bound):
            return constants

        visit = Visit(proto)
        self.visits.append(visit)
        follows_the_host = any(isinstance(value, HostValue) for value in bound.operands.values())
        if not operators.has_handler(proto):
            visit.chip_problem = operators.UNSUPPORTED
        elif not follows_the_host and proto.output[0] not in self._for_the_host:
            try:
                return self._on_the_chip(bound, visit)
            except (MixesSamples, Unusable, MemoryError):
                raise
            except Exception as error:  # A malformed node can fail anywhere in NumPy or ONNX.
                visit.chip_problem = reason_for(error)
        return self._on_the_host(bound, visit)

    def _node(self, bound: BoundNode) -> Node:
        """What the host computes is left out of its inputs."""
        values = (bound.operands.get(name) for name in bound.node.input)
        inputs = [None if isinstance(value, HostValue) else value for value in values]
        return Node(bound.node, self._opset, inputs, self.neurons, self._batch)

    def _expansion(self, bound: BoundNode) -> Expansion | None:
        proto = bound.node
        constants = {n: v for n, v in bound.operands.items() if isinstance(v, np.ndarray)}
        if proto.op_type == "If" and proto.input[0] in constants:
            return taken_branch(proto, bool(constants[proto.input[0]].item()), self._names)
        return in_floats(proto, constants, self._readers, self._names)

    def _folded(self, bound: BoundNode) -> list[np.ndarray | None]:
        """Return the node's results if they are constants, and otherwise none."""
        operands = list(bound.operands.values())
        if all(isinstance(value, np.ndarray) for value in operands):
            results = operators.fold(self._node(bound))
            pairs = zip(bound.node.output, results, strict=True)
            # A sequence is no array, so only the host can hold it.
            return results if all(result is not None for name, result in pairs if name) else []
        if bound.node.op_type in operators.SHAPE_ONLY:
            shape = self._fixed_shape(operands[0])
            if shape is not None:
                return [operators.shape_or_size(self._node(bound), shape)]
        return []

    def _fixed_shape(self, value: AnyValue | None) -> tuple[int, ...] | None:
        if isinstance(value, HostValue):
            example = value.example if value.has_fixed_shape else None
            return None if example is None else example.shape
        if isinstance(value, View):
            return value.shape_in_batch(self._batch)
        return () if value is None else value.shape

    def _on_the_chip(self, bound: BoundNode, visit: Visit) -> list[AnyValue]:
        proto = bound.node
        node = self._node(bound)
        first_owner = len(self.neurons.owners)
        results = list(operators.convert(node))
        for name in proto.output[len(results) :]:
            if name and self._uses_left[name]:
                raise SyncompError(f"its output {name!r} is not supported")
        shapes = [self._fixed_shape(bound.operands.get(name)) or () for name in proto.input]
        visit.multiplies = multiplies(proto, shapes, self._fixed_shape(results[0]) or ())
        if first_owner == len(self.neurons.owners):
            self.tail.remember(bound)

        computed = next(name for name, v in bound.operands.items() if isinstance(v, View))
        element_type = operators.result_type(node, self._types[computed])
        for place, (name, view) in enumerate(zip(proto.output, results, strict=False)):
            if not isinstance(view, View):
                results[place] = view.astype(helper.tensor_dtype_to_np_dtype(element_type))
                continue
            readers = self._readers[name]
            is_shared = len(readers) > 1 or any(op in MOVES for op in readers)
            if is_shared and not reader.is_integer(element_type):
                view = settled(self.neurons, node.name, view)
            attach_probes(self.neurons, name, view, first_owner)
            results[place] = self._typed(name, view, element_type)
        return [*results]

    def _typed(self, name: str, view: View, element_type: int) -> View:
        self._types[name] = element_type
        return replace(view, is_integer=reader.is_integer(element_type))

    def _on_the_host(self, bound: BoundNode, visit: Visit) -> Sequence[AnyValue]:
        proto = bound.node
        visit.is_on_the_host = True
        self.tail.add(bound)
        operands = {
            name: made_up(value.shape_in_batch(self._batch), self._types[name])
            if isinstance(value, View)
            else value
            for name, value in bound.operands.items()
        }
        try:
            most_values = MAX_TENSOR * self._batch
            results, visit.multiplies = rehearse(proto, self._opset, operands, most_values)
        except MemoryError:
            raise
        except Exception as error:
            visit.host_problem = reason_for(error)
            return [HostValue()] * len(proto.output)
        if not self._is_survey:
            return results
        return [self._stand_in(*pair) for pair in zip(proto.output, results, strict=True)]

    def _stand_in(self, name: str, value: HostValue) -> AnyValue:
        """Make a layer that stands for a result of the host's."""
        shape = self._fixed_shape(value)
        if value.example is None or not shape or not prod(shape) or shape[0] % self._batch:
            return value
        shape = (shape[0] // self._batch, *shape[1:])
        h, w = shape[-2:] if len(shape) > 3 else (1, shape[-1] if len(shape) == 3 else 1)
        view = self.neurons.add_layer(Layer(name, (prod(shape) // (h * w), h, w)))
        element_type = helper.np_dtype_to_tensor_dtype(value.example.dtype)
        return self._typed(name, view.reshape(*shape), element_type)
