"""One ONNX node while it is imported."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import prod
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper, shape_inference
from onnx.reference import ReferenceEvaluator

from sw_model.compiler.frontend.onnx_import.model import MAX_CONSTANTS, as_floats
from sw_model.compiler.frontend.views import Neurons, View
from sw_model.errors import SyncompError
from sw_model.formats.numbers import Floats


class MixesSamples(SyncompError):
    def __init__(self) -> None:
        super().__init__("it mixes the samples of a batch; export the model with a batch of 1")


@dataclass
class Node:
    """`inputs` holds views, constants and None. Every attribute must be asked for."""

    proto: onnx.NodeProto
    opset: int
    inputs: list[Any]
    neurons: Neurons
    batch: int  # the model's fixed batch, of which one sample is traced; else 1
    unread: set[str] = field(init=False)

    def __post_init__(self) -> None:
        self.unread = {attribute.name for attribute in self.proto.attribute}

    @property
    def name(self) -> str:
        return self.proto.name or self.proto.output[0]

    def attribute(self, name: str, default: Any = None) -> Any:
        self.unread.discard(name)
        for attribute in self.proto.attribute:
            if attribute.name == name:
                value = helper.get_attribute_value(attribute)
                return value.decode(errors="replace") if isinstance(value, bytes) else value
        return default

    def ignore(self, *names: str) -> None:
        """Attributes that have no bearing on the result."""
        self.unread -= set(names)

    def choice(self, name: str, *allowed: Any) -> Any:
        """An attribute with a few supported values, of which the first is its default."""
        value = self.attribute(name, allowed[0])
        if value not in allowed:
            raise SyncompError(f"{name} = {value!r} is not supported")
        return value

    def constant(self, position: int, default: Any = None) -> Any:
        value = self.inputs[position] if position < len(self.inputs) else None
        if isinstance(value, View):
            raise SyncompError(f"its input {self.proto.input[position]!r} must be a constant")
        return default if value is None else value

    def numbers(self, position: int, default: Any = None) -> Floats:
        values = as_floats(self.constant(position, default))
        if not np.isfinite(values).all():
            raise SyncompError(f"its input {self.proto.input[position]!r} holds NaN or infinity")
        return values

    def setting(self, name: str, position: int, default: Any = None) -> Any:
        """What older opsets keep in an attribute, and newer ones in an input."""
        return self.attribute(name, self.constant(position, default))

    def view(self, position: int = 0) -> View:
        value = self.inputs[position]
        return value if isinstance(value, View) else View.constant(self.numbers(position))

    def keep_batch(self, *axes: int) -> None:
        """Declare that the node works along these axes of its first input."""
        rank = len(self.inputs[0].shape)
        if self.batch > 1 and any(axis % rank == 0 for axis in axes):
            raise MixesSamples

    def evaluator(self, inputs: list[Any]) -> Callable[[list[Any]], list[Any]]:
        """ONNX's own implementation of the node, once its outputs are known to be of sane size."""
        names = [f"input{n}" if value is not None else "" for n, value in enumerate(inputs)]
        outputs = [f"output{n}" for n in range(len(self.proto.output))]
        node = helper.make_node(self.proto.op_type, names, outputs)
        node.attribute.extend(self.proto.attribute)
        self.unread.clear()
        # The reference has these two only from opset 19 on, which extends the earlier forms.
        opset = max(self.opset, 19) if node.op_type.endswith("uantizeLinear") else self.opset
        feeds = {name: np.asarray(value) for name, value in zip(names, inputs, strict=True) if name}
        types = {
            name: helper.make_tensor_type_proto(helper.np_dtype_to_tensor_dtype(a.dtype), a.shape)
            for name, a in feeds.items()
        }
        small = {name: numpy_helper.from_array(a, name) for name, a in feeds.items() if a.size < 64}
        schema = onnx.defs.get_schema(node.op_type, opset)
        inferred = shape_inference.infer_node_outputs(
            schema, node, types, small, opset_imports=[helper.make_opsetid("", opset)]
        )
        for result in inferred.values():
            if prod(dim.dim_value for dim in result.tensor_type.shape.dim) > MAX_CONSTANTS // 2:
                raise SyncompError(
                    f"its result is above the limit of {MAX_CONSTANTS // 2:,} values"
                )
        graph = helper.make_graph(
            [node],
            "node",
            [onnx.ValueInfoProto(name=name) for name in feeds],
            [onnx.ValueInfoProto(name=name) for name in outputs],
        )
        reference = ReferenceEvaluator(graph, opsets={"": opset})
        return lambda values: list(
            reference.run(None, {n: np.asarray(v) for n, v in zip(names, values, strict=True) if n})
        )


Handler = Callable[[Node], Any]
