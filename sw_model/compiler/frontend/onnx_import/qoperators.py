"""Integer operators, restated as float operators between dequantisers and a quantiser."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import onnx
from onnx import helper

from sw_model.compiler.frontend.onnx_import.wiring import Expansion, TensorNames, name_of
from sw_model.onnx_runtime import STANDARD_DOMAINS

# ONNX Runtime's quantiser writes operators of this domain beside the standard ones.
_RUNTIME_DOMAIN = "com.microsoft"
_INTEGER_PRODUCTS = {"ConvInteger": "Conv", "MatMulInteger": "MatMul"}


class _CannotExpand(Exception):
    """The node stays as it is."""


class _Rewrite:
    """Gathers the nodes that replace one. `readers` gives the operators that read each tensor."""

    def __init__(
        self,
        proto: onnx.NodeProto,
        constants: Mapping[str, np.ndarray],
        readers: Mapping[str, Sequence[str]],
        names: TensorNames,
    ) -> None:
        self.proto = proto
        self.readers = readers
        self.attributes = {a.name: helper.get_attribute_value(a) for a in proto.attribute}
        self.expansion = Expansion([], {})
        self._constants = constants
        self._names = names

    def input(self, position: int) -> str:
        return self.proto.input[position] if position < len(self.proto.input) else ""

    def numbers(self, position: int) -> np.ndarray:
        """Return a constant input, or zero if it is left out."""
        if not self.input(position):
            return np.zeros(())
        if self.input(position) not in self._constants:
            raise _CannotExpand
        return self._constants[self.input(position)].astype(np.float64)

    def constant(self, values: np.ndarray) -> str:
        name = self._names.fresh(self.proto.output[0])
        self.expansion.constants[name] = np.asarray(values, np.float32)
        return name

    def add(self, op: str, *inputs: str, is_last: bool = False, **attributes: object) -> str:
        output = self.proto.output[0] if is_last else self._names.fresh(self.proto.output[0])
        node = helper.make_node(op, inputs, [output], name_of(self.proto))
        node.attribute.extend(helper.make_attribute(*pair) for pair in attributes.items())
        self.expansion.nodes.append(node)
        return output

    def dequantised(self, position: int, axis: int = 0) -> str:
        """The input's scale and zero point follow it. A constant may have one for each `axis`."""
        scale = self.numbers(position + 1)
        if self.input(position) not in self._constants:
            if scale.size > 1:
                raise _CannotExpand
            return self.add("DequantizeLinear", *self.proto.input[position : position + 3])
        codes = self.numbers(position)
        steps = codes - _along(self.numbers(position + 2), axis, codes.ndim)
        return self.constant(steps * _along(scale, axis, codes.ndim))

    def end(self, op: str, inputs: Sequence[str], quantiser: int) -> None:
        """Add the float operator, and quantise it by the scale and zero point at `quantiser`."""
        if self.attributes.pop("channels_last", 0) or not self.input(quantiser + 1):
            raise _CannotExpand
        result = self.add(op, *inputs, is_last=False, **self.attributes)
        settings = self.proto.input[quantiser : quantiser + 2]
        self.add("QuantizeLinear", result, *settings, is_last=True)


def _along(values: np.ndarray, axis: int, rank: int) -> np.ndarray:
    return (
        values.reshape(-1, *[1] * (rank - 1 - axis % rank)) if values.ndim == 1 < rank else values
    )


def _unary(rewrite: _Rewrite) -> None:
    rewrite.attributes.pop("opset", None)  # A Softmax repeats the model's.
    rewrite.end(rewrite.proto.op_type.removeprefix("QLinear"), [rewrite.dequantised(0)], 3)


def _binary(rewrite: _Rewrite) -> None:
    operands = [rewrite.dequantised(0, axis=-2), rewrite.dequantised(3, axis=-1)]
    rewrite.end(rewrite.proto.op_type.removeprefix("QLinear"), operands, 6)


def _concat(rewrite: _Rewrite) -> None:
    positions = range(2, len(rewrite.proto.input), 3)
    rewrite.end("Concat", [rewrite.dequantised(position) for position in positions], 0)


def _conv(rewrite: _Rewrite) -> None:
    inputs = [rewrite.dequantised(0), rewrite.dequantised(3)]
    if rewrite.input(8):
        step = rewrite.numbers(1) * rewrite.numbers(4)
        inputs.append(rewrite.constant(rewrite.numbers(8) * step))
    rewrite.end("Conv", inputs, 6)


def _gemm(rewrite: _Rewrite) -> None:
    column_axis = 0 if rewrite.attributes.get("transB") else 1
    step = rewrite.attributes.get("alpha", 1.0) * rewrite.numbers(1) * rewrite.numbers(4)
    bias = rewrite.constant(rewrite.numbers(6) * step)
    inputs = [rewrite.dequantised(0), rewrite.dequantised(3, column_axis), bias]
    if rewrite.input(7):
        rewrite.end("Gemm", inputs, 7)
    else:
        rewrite.add("Gemm", *inputs, is_last=True, **rewrite.attributes)


def _standard_quantiser(rewrite: _Rewrite) -> None:
    rewrite.add(rewrite.proto.op_type, *rewrite.proto.input, is_last=True, **rewrite.attributes)


def _dynamic_quantiser(rewrite: _Rewrite) -> None:
    """Its range holds every value, and the rounding is left out. So its step can be 1."""
    codes, scale, zero_point = rewrite.proto.output
    uses = {codes: set(_INTEGER_PRODUCTS), scale: {"Mul"}, zero_point: set(_INTEGER_PRODUCTS)}
    if not all(set(rewrite.readers[name]) <= allowed for name, allowed in uses.items()):
        raise _CannotExpand
    rewrite.add("Identity", rewrite.input(0), is_last=True)
    rewrite.expansion.constants[scale] = np.ones((), np.float32)
    rewrite.expansion.constants[zero_point] = np.zeros((), np.uint8)


def _integer_product(rewrite: _Rewrite) -> None:
    """The result becomes a float, which only a Cast may read."""
    op = _INTEGER_PRODUCTS[rewrite.proto.op_type]
    if set(rewrite.readers[rewrite.proto.output[0]]) != {"Cast"} or rewrite.numbers(2).size > 1:
        raise _CannotExpand
    codes = rewrite.numbers(1)
    weights = codes - _along(rewrite.numbers(3), 0 if op == "Conv" else -1, codes.ndim)
    floats = rewrite.add("Cast", rewrite.input(0), to=onnx.TensorProto.FLOAT)
    steps = rewrite.add("Sub", floats, rewrite.constant(rewrite.numbers(2)))
    unit = np.array(1024.0)  # In whole codes, the sums would overflow binary16.
    sums = rewrite.add(op, steps, rewrite.constant(weights / unit), **rewrite.attributes)
    rewrite.add("Mul", sums, rewrite.constant(unit), is_last=True)


_STANDARD: dict[str, Callable[[_Rewrite], None]] = {
    "ConvInteger": _integer_product,
    "DynamicQuantizeLinear": _dynamic_quantiser,
    "MatMulInteger": _integer_product,
    "QLinearConv": _conv,
    "QLinearMatMul": _binary,
}
_OF_THE_RUNTIME: dict[str, Callable[[_Rewrite], None]] = {
    "DequantizeLinear": _standard_quantiser,
    "QGemm": _gemm,
    "QLinearAdd": _binary,
    "QLinearAveragePool": _unary,
    "QLinearConcat": _concat,
    "QLinearGlobalAveragePool": _unary,
    "QLinearLeakyRelu": _unary,
    "QLinearMul": _binary,
    "QLinearSigmoid": _unary,
    "QLinearSoftmax": _unary,
    "QuantizeLinear": _standard_quantiser,
}
QOPERATORS = frozenset([*_STANDARD, *_OF_THE_RUNTIME]) - {"QuantizeLinear", "DequantizeLinear"}


def in_floats(
    proto: onnx.NodeProto,
    constants: Mapping[str, np.ndarray],
    readers: Mapping[str, Sequence[str]],
    names: TensorNames,
) -> Expansion | None:
    """Restate the node, if it is an integer operator whose scales are among the `constants`."""
    by_domain = dict.fromkeys(STANDARD_DOMAINS, _STANDARD) | {_RUNTIME_DOMAIN: _OF_THE_RUNTIME}
    restate = by_domain.get(proto.domain, {}).get(proto.op_type)
    if restate is None:
        return None
    rewrite = _Rewrite(proto, constants, readers, names)
    try:
        restate(rewrite)
    except _CannotExpand:
        return None
    return rewrite.expansion
