"""One ONNX node while it is imported, as its handler sees it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from math import prod
from typing import Any, TypeVar

import numpy as np
import onnx
from numpy.typing import ArrayLike
from onnx import helper, numpy_helper, shape_inference
from onnx.reference import ReferenceEvaluator

from sw_model.compiler.frontend.onnx_import.model import MAX_CONSTANTS
from sw_model.compiler.frontend.views import Neurons, View
from sw_model.errors import SyncompError
from sw_model.formats.numbers import Floats

_MAX_RESULT = MAX_CONSTANTS // 2
_SMALL_INPUT = 64  # An input with fewer values may be a shape, so shape inference is shown it.

Value = View | np.ndarray  # A tensor is a view if it depends on the model's inputs.
Arrays = Sequence[np.ndarray | None]  # None stands for an optional input that is left out.
_Choice = TypeVar("_Choice", str, int)


class MixesSamples(SyncompError):
    def __init__(self) -> None:
        super().__init__("it mixes the samples of a batch; export the model with a batch of 1")


@dataclass
class Node:
    """A handler must ask for every attribute, or ignore it by name, or the node is refused."""

    proto: onnx.NodeProto
    opset: int
    inputs: list[Value | None]
    neurons: Neurons
    batch: int  # If this is above 1, the views show one sample of the model's fixed batch.
    unread: set[str] = field(init=False)

    def __post_init__(self) -> None:
        self.unread = {attribute.name for attribute in self.proto.attribute}

    @property
    def name(self) -> str:
        return self.proto.name or self.proto.output[0]

    @property
    def op(self) -> str:
        return self.proto.op_type

    def attribute(self, name: str, default: ArrayLike | None = None) -> Any:
        """Return an attribute's value, in whatever type the file gives it."""
        self.unread.discard(name)
        for attribute in self.proto.attribute:
            if attribute.name == name:
                value = helper.get_attribute_value(attribute)
                return value.decode(errors="replace") if isinstance(value, bytes) else value
        return default

    def setting(self, name: str, position: int, default: ArrayLike | None = None) -> Any:
        """Return what older opsets keep in an attribute, and newer ones in an input."""
        constant = self.optional_constant(position)
        return self.attribute(name, default if constant is None else constant)

    def choice(self, name: str, *allowed: _Choice) -> _Choice:
        """Return an attribute that has a few supported values. The first is its default."""
        value = self.attribute(name, allowed[0])
        if value not in allowed:
            raise SyncompError(f"{name} = {value!r} is not supported")
        return value

    def ignore(self, *names: str) -> None:
        """Declare that these attributes have no bearing on the result."""
        self.unread -= set(names)

    def is_constant(self, position: int) -> bool:
        return not isinstance(self.inputs[position], View)

    def optional_constant(self, position: int) -> np.ndarray | None:
        """Return an input that must be a constant, or None if it is left out."""
        value = self.inputs[position] if position < len(self.inputs) else None
        if isinstance(value, View):
            raise SyncompError(f"its input {self.proto.input[position]!r} must be a constant")
        return value

    def constant(self, position: int, default: ArrayLike | None = None) -> np.ndarray:
        value = self.optional_constant(position)
        return np.asarray(default) if value is None else value

    def numbers(self, position: int, default: float | None = None) -> Floats:
        """Return a constant input that must hold finite numbers."""
        values = self.constant(position, default).astype(np.float64)
        if not np.isfinite(values).all():
            raise SyncompError(f"its input {self.proto.input[position]!r} holds NaN or infinity")
        return values

    def view(self, position: int = 0) -> View:
        """Return an input as a view, even if it is a constant."""
        value = self.inputs[position]
        return value if isinstance(value, View) else View.constant(self.numbers(position))

    def keep_batch(self, *axes: int) -> None:
        """Declare that the node works along these axes of its first input."""
        first = self.inputs[0]
        if self.batch == 1 or first is None:
            return
        if any(axis % len(first.shape) == 0 for axis in axes):
            raise MixesSamples

    def evaluator(self, examples: Arrays) -> Callable[[Arrays], list[np.ndarray]]:
        """Return ONNX's own implementation of the node, for inputs shaped like the examples."""
        input_names = ["" if array is None else f"input{n}" for n, array in enumerate(examples)]
        output_names = [f"output{n}" for n in range(len(self.proto.output))]
        proto = helper.make_node(self.op, input_names, output_names)
        proto.attribute.extend(self.proto.attribute)
        self.unread.clear()
        opset = self.opset
        if self.op in ("QuantizeLinear", "DequantizeLinear"):
            opset = max(opset, 19)  # The reference has only this form, which extends the others.

        def by_name(arrays: Arrays) -> dict[str, np.ndarray]:
            pairs = zip(input_names, arrays, strict=True)
            return {name: np.asarray(array) for name, array in pairs if name}

        _check_result_sizes(proto, opset, by_name(examples))
        graph = helper.make_graph(
            [proto],
            "node",
            [onnx.ValueInfoProto(name=name) for name in input_names if name],
            [onnx.ValueInfoProto(name=name) for name in output_names],
        )
        reference = ReferenceEvaluator(graph, opsets={"": opset})
        return lambda arrays: [np.asarray(out) for out in reference.run(None, by_name(arrays))]


def _check_result_sizes(proto: onnx.NodeProto, opset: int, inputs: dict[str, np.ndarray]) -> None:
    """Refuse a node whose results would be too large, before they take any memory."""
    types = {}
    small_inputs = {}
    for name, array in inputs.items():
        element_type = helper.np_dtype_to_tensor_dtype(array.dtype)
        types[name] = helper.make_tensor_type_proto(element_type, array.shape)
        if array.size < _SMALL_INPUT:
            small_inputs[name] = numpy_helper.from_array(array, name)
    schema = onnx.defs.get_schema(proto.op_type, opset)
    results = shape_inference.infer_node_outputs(
        schema, proto, types, small_inputs, opset_imports=[helper.make_opsetid("", opset)]
    )
    for result in results.values():
        if prod(dim.dim_value for dim in result.tensor_type.shape.dim) > _MAX_RESULT:
            raise SyncompError(f"its result is above the limit of {_MAX_RESULT:,} values")


# A handler builds the layers that a node needs, and returns a view for each of its outputs.
Handler = Callable[[Node], View | list[View]]
