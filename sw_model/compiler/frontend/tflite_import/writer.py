"""Writing the ONNX nodes that stand for TFLite's operators. Every value in them is a real one."""

from collections.abc import Sequence
from math import prod

import numpy as np
import onnx
from numpy.typing import ArrayLike
from onnx import helper, numpy_helper, shape_inference

from sw_model.compiler.frontend.tflite_import.file import TfTensor
from sw_model.errors import SyncompError
from sw_model.onnx_runtime import Session, model_of

_CODE_TYPES = ("int8", "uint8", "int16")
_OPSET = 21  # It is the first whose quantisers take int16.
_LONGEST_SETTING = 64  # Shape inference reads constants of up to so many values.


class OnnxWriter:
    """Gathers nodes and constants. TFLite's names may repeat, and ONNX's may not.

    It infers each value's shape. The file's own may have a 1 for a size that its converter did not
    know.
    """

    def __init__(self) -> None:
        self._nodes: list[onnx.NodeProto] = []
        self._constants: dict[str, onnx.TensorProto] = {}
        self._types: dict[str, onnx.TypeProto] = {}
        self.values: dict[TfTensor, str] = {}  # the ONNX name of each tensor that is known
        self._value_names: set[str] = set()
        self._node_names: set[str] = set()

    def new_value(self, wanted: str) -> str:
        return _unique(wanted, self._value_names)

    def constant(self, values: ArrayLike, dtype: type | str = np.float32) -> str:
        name = self.new_value(f"constant {len(self._constants)}")
        tensor = self._constants[name] = numpy_helper.from_array(np.asarray(values, dtype), name)
        self._types[name] = helper.make_tensor_type_proto(tensor.data_type, tensor.dims)
        return name

    def node(self, op: str, inputs: Sequence[str], name: str, **attributes: object) -> str:
        """Return the name of its result."""
        node = helper.make_node(op, inputs, [self.new_value(name)], _unique(name, self._node_names))
        node.attribute.extend(helper.make_attribute(key, own) for key, own in attributes.items())
        self._nodes.append(node)
        settings = {
            own: self._constants[own]
            for own in inputs
            if own in self._constants and prod(self._constants[own].dims) <= _LONGEST_SETTING
        }
        types = {own: self._types[own] if own else onnx.TypeProto() for own in inputs}
        schema = onnx.defs.get_schema(op, _OPSET)
        self._types |= shape_inference.infer_node_outputs(schema, node, types, settings)
        return node.output[0]

    def shape_of(self, value: str) -> tuple[int, ...]:
        return tuple(side.dim_value for side in self._types[value].tensor_type.shape.dim)

    def evaluate(self, value: str) -> np.ndarray:
        """Compute a value that depends on no input of the model."""
        if value in self._constants:
            return numpy_helper.to_array(self._constants[value])
        wanted, nodes = {value}, []
        for node in reversed(self._nodes):
            if node.output[0] in wanted:
                wanted = wanted - {node.output[0]} | set(node.input)
                nodes.insert(0, node)
        if wanted - {"", *self._constants}:
            raise SyncompError("a shape or an axis of it depends on the model's input values")
        constants = [self._constants[name] for name in wanted if name]
        graph = helper.make_graph(nodes, "constant", [], [self._declared(value)], constants)
        return Session(model_of(graph, _OPSET), capped=True).run({})[value]

    def add_input(self, tensor: TfTensor) -> str:
        name = self.new_value(tensor.name)
        self._types[name] = helper.make_tensor_type_proto(onnx.TensorProto.FLOAT, tensor.shape)
        return name

    def model(self, inputs: Sequence[str], outputs: Sequence[str]) -> onnx.ModelProto:
        ports = ([self._declared(name) for name in names] for names in (inputs, outputs))
        constants = list(self._constants.values())
        return model_of(
            helper.make_graph(self._nodes, "from TFLite", *ports, initializer=constants), _OPSET
        )

    def _declared(self, value: str) -> onnx.ValueInfoProto:
        return helper.make_value_info(value, self._types[value])

    def name_output(self, value: str, name: str) -> None:
        """Give a value the name of one of the model's outputs, which is reserved for it."""
        self._types[name] = self._types[value]
        maker = next((node for node in self._nodes if node.output[0] == value), None)
        is_read = any(value in node.input for node in self._nodes)
        if maker is None or is_read or list(self.values.values()).count(value) > 1:
            self._nodes.append(helper.make_node("Identity", [value], [name]))
        else:
            maker.output[0] = name

    def value_of(self, tensor: TfTensor) -> str:
        if tensor not in self.values:
            if tensor.data is None:
                raise SyncompError(f"its input {tensor.name!r} comes from no earlier operator")
            self.values[tensor] = self._stored(tensor)
        return self.values[tensor]

    def _stored(self, tensor: TfTensor) -> str:
        values = tensor.values()
        if not tensor.is_quantised:
            return self.constant(
                values, np.float32 if "float" in tensor.type else values.dtype.name
            )
        _check_scales(tensor)
        scales = np.squeeze(tensor.scales)
        zero_points = np.broadcast_to(np.squeeze(tensor.zero_points), scales.shape)
        # Some converters give a bias the axis of its weights.
        axis = tensor.axis if values.ndim > 1 else 0
        if values.itemsize > 1:
            along = (-1, *[1] * (values.ndim - 1 - axis)) if scales.ndim else ()
            return self.constant((values - zero_points.reshape(along)) * scales.reshape(along))
        # A dequantiser tells the compiler to keep the weights' codes.
        code_type = values.dtype.name
        inputs = [self.constant(values, code_type), self.constant(scales)]
        inputs.append(self.constant(zero_points, code_type))
        return self.node("DequantizeLinear", inputs, tensor.name, axis=axis)

    def held_to_codes(self, value: str, tensor: TfTensor) -> str:
        """Quantise a real value as the tensor is, and dequantise it again."""
        if not tensor.is_quantised:
            return value
        _check_scales(tensor)
        if tensor.type not in _CODE_TYPES or len(tensor.scales) != 1:
            raise SyncompError(
                f"{tensor.name!r} is {tensor.type} with {len(tensor.scales)} scales; an activation "
                f"has one scale, and is one of {', '.join(_CODE_TYPES)}"
            )
        units = [self.constant(tensor.scales[0]), self.constant(tensor.zero_points[0], tensor.type)]
        codes = self.node("QuantizeLinear", [value, *units], f"{tensor.name} (quantised)")
        return self.node("DequantizeLinear", [codes, *units], f"{tensor.name} (real)")


def _unique(wanted: str, taken: set[str]) -> str:
    wanted = wanted or "unnamed"
    name, number = wanted, 1
    while name in taken:
        number += 1
        name = f"{wanted} #{number}"
    taken.add(name)
    return name


def _check_scales(tensor: TfTensor) -> None:
    if not (np.isfinite(tensor.scales) & (tensor.scales >= 0)).all():
        raise SyncompError(f"{tensor.name!r} has a scale that is negative or not finite")
