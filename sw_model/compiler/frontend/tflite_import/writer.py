"""Writing the ONNX nodes that stand for TFLite's operators. Every value in them is a real one."""

from collections.abc import Sequence

import numpy as np
import onnx
from numpy.typing import ArrayLike
from onnx import helper, numpy_helper

from sw_model.compiler.frontend.tflite_import.file import TfOperator, TfTensor
from sw_model.errors import SyncompError

_CODE_TYPES = ("int8", "uint8", "int16")
_CLIPS = {1: (0, np.inf), 2: (-1, 1), 3: (0, 6)}  # by the number of a fused activation
_FUSED_TANH = 4


class OnnxWriter:
    """Gathers nodes and constants. TFLite's names may repeat, and ONNX's may not."""

    def __init__(self) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.constants: list[onnx.TensorProto] = []
        self.values: dict[TfTensor, str] = {}  # the ONNX name of each tensor that is known
        self._value_names: set[str] = set()
        self._node_names: set[str] = set()

    def new_value(self, wanted: str) -> str:
        return _unique(wanted, self._value_names)

    def constant(self, values: ArrayLike, dtype: type | str = np.float32) -> str:
        name = self.new_value(f"constant {len(self.constants)}")
        self.constants.append(numpy_helper.from_array(np.asarray(values, dtype), name))
        return name

    def node(self, op: str, inputs: Sequence[str], name: str, **attributes: object) -> str:
        """Return the name of its result."""
        node = helper.make_node(op, inputs, [self.new_value(name)], _unique(name, self._node_names))
        node.attribute.extend(helper.make_attribute(key, own) for key, own in attributes.items())
        self.nodes.append(node)
        return node.output[0]

    def name_output(self, value: str, name: str) -> None:
        """Give a value the name of one of the model's outputs, which is reserved for it."""
        maker = next((node for node in self.nodes if node.output[0] == value), None)
        is_read = any(value in node.input for node in self.nodes)
        if maker is None or is_read or list(self.values.values()).count(value) > 1:
            self.nodes.append(helper.make_node("Identity", [value], [name]))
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


class Translated:
    """One operator, as its handler sees it. The handler returns the names of its results."""

    def __init__(self, writer: OnnxWriter, operator: TfOperator) -> None:
        self._writer = writer
        self._operator = operator
        self.kind = operator.kind
        self.name = operator.outputs[0].name or operator.kind
        self.output_shapes = [tensor.shape for tensor in operator.outputs]
        self.output_type = operator.outputs[0].type
        self.input_count = len(operator.inputs)

    def has(self, position: int) -> bool:
        return position < self.input_count and self._operator.inputs[position] is not None

    def tensor(self, position: int = 0) -> TfTensor:
        tensor = self._operator.inputs[position] if position < self.input_count else None
        if tensor is None:
            raise SyncompError(f"it lacks input {position}")
        return tensor

    def value(self, position: int = 0) -> str:
        return self._writer.value_of(self.tensor(position))

    def integers(self, position: int) -> list[int]:
        return self.tensor(position).values().astype(np.int64).ravel().tolist()

    def option(self, name: str, default: float = 0) -> int:
        """The schema's default for nearly every option is 0."""
        options = self._operator.options
        return default if options is None else getattr(options, name)()  # type: ignore

    def reals(self, values: ArrayLike) -> str:
        return self._writer.constant(values)

    def whole(self, values: ArrayLike) -> str:
        return self._writer.constant(values, np.int64)

    def main(self, op: str, *inputs: str, **attributes: object) -> str:
        """Write the node that does the work. Its layer will have the operator's name."""
        return self._writer.node(op, inputs, self.name, **attributes)

    def helper(self, op: str, *inputs: str, **attributes: object) -> str:
        return self._writer.node(op, inputs, f"{self.name} ({op.lower()})", **attributes)

    def moved(self, value: str, *order: int) -> str:
        return self.helper("Transpose", value, perm=order)

    def with_activation(self, value: str) -> str:
        """Apply the function that the converter has fused into the operator."""
        fused = self.option("FusedActivationFunction")
        if fused in _CLIPS:
            low, high = _CLIPS[fused]
            if high == np.inf:
                return self.helper("Relu", value)
            return self.helper("Clip", value, self.reals(low), self.reals(high))
        if fused == _FUSED_TANH:
            return self.helper("Tanh", value)
        if fused:
            raise SyncompError(f"its fused activation, number {fused}, is not supported")
        return value
