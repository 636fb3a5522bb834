"""What becomes of one ONNX node on the chip: a constant, a move or a layer."""

from collections.abc import Sequence

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from sw_model.compiler.frontend.onnx_import.handlers.curves import CURVES
from sw_model.compiler.frontend.onnx_import.handlers.matrices import MATRICES
from sw_model.compiler.frontend.onnx_import.handlers.moves import MOVES
from sw_model.compiler.frontend.onnx_import.handlers.pointwise import POINTWISE
from sw_model.compiler.frontend.onnx_import.handlers.quantised import QUANTISED, on_codes
from sw_model.compiler.frontend.onnx_import.handlers.reduce import REDUCTIONS
from sw_model.compiler.frontend.onnx_import.handlers.resize import RESIZES
from sw_model.compiler.frontend.onnx_import.handlers.windows import WINDOWS
from sw_model.compiler.frontend.onnx_import.model import MAX_CONSTANTS
from sw_model.compiler.frontend.onnx_import.node import Handler, MixesSamples, Node, Value
from sw_model.compiler.frontend.views import View
from sw_model.errors import SyncompError
from sw_model.image.tail import why_not_on_the_host
from sw_model.onnx_runtime import STANDARD_DOMAINS

LAYERS: dict[str, Handler] = (
    POINTWISE | CURVES | WINDOWS | REDUCTIONS | MATRICES | QUANTISED | RESIZES
)
HANDLERS = LAYERS | MOVES
SHAPE_ONLY = ("Shape", "Size")  # These read no values, so their results are constants.
UNSUPPORTED = "this operator is not supported on the chip"
# These only pick among their input's values, which then stay whole numbers.
_PICKING = ("GlobalMaxPool", "MaxPool", "ReduceMax", "ReduceMin", "Resize", "Upsample")
_TAKE_INTEGERS = frozenset([*MOVES, *_PICKING, "Clip", "Max", "Min", "Relu", "DequantizeLinear"])


def has_handler(proto: onnx.NodeProto) -> bool:
    return proto.domain in STANDARD_DOMAINS and proto.op_type in HANDLERS


def convert(node: Node) -> Sequence[Value]:
    """Build what the node needs, and return its outputs."""
    if not has_handler(node.proto):
        raise SyncompError(UNSUPPORTED)
    _check_schema(node)
    views = [value for value in node.inputs if isinstance(value, View)]
    has_integers = any(view.is_integer for view in views)
    is_blend = node.op in RESIZES and node.attribute("mode", "nearest") != "nearest"
    if has_integers and (node.op not in _TAKE_INTEGERS or is_blend):
        raise SyncompError("integer arithmetic is not supported; cast its input to float")
    takes_infinity = node.op in MOVES or node.op == "MaxPool"
    if not takes_infinity and not all(np.isfinite(view.compact_offset).all() for view in views):
        raise SyncompError("its input is padded with infinity, which only MaxPool takes")

    handler = HANDLERS[node.op]
    result = on_codes(node, handler) if has_integers and node.op in _PICKING else handler(node)
    if node.unread:
        raise SyncompError(f"its attribute {min(node.unread)!r} is not supported")
    results = result if isinstance(result, list) else [result]
    if node.batch > 1 and any(value.shape[:1] != (1,) for value in results):
        raise MixesSamples
    return results


def result_type(node: Node, input_type: int) -> int:
    """Return the element type of a converted node's results, from that of its computed input."""
    if node.op == "Cast":
        return node.attribute("to")
    if node.op not in QUANTISED:
        return input_type
    like = node.optional_constant(2 if node.op == "QuantizeLinear" else 1)
    by_inputs = TensorProto.UINT8 if like is None else helper.np_dtype_to_tensor_dtype(like.dtype)
    return node.attribute("output_dtype", 0) or by_inputs


def fold(node: Node) -> list[np.ndarray | None]:
    """Compute a node whose inputs are all constants."""
    if problem := why_not_on_the_host(node.proto, node.opset):
        raise SyncompError(problem)
    _check_schema(node)
    value = node.attribute("value")
    if node.op == "Constant" and value is not None:
        return [numpy_helper.to_array(value)]
    constants = [node.optional_constant(position) for position in range(len(node.inputs))]
    return node.evaluate(constants, MAX_CONSTANTS // 2)


def shape_or_size(node: Node, shape: Sequence[int]) -> np.ndarray:
    """Compute one of `SHAPE_ONLY`, for an input of this shape."""
    if node.op == "Size":
        return np.asarray(np.prod(shape, dtype=np.int64))
    return np.array(shape[node.attribute("start") : node.attribute("end")], np.int64)


def _check_schema(node: Node) -> None:
    if not onnx.defs.has(node.op, node.opset):
        raise SyncompError(f"opset {node.opset} has no such operator")
    schema = onnx.defs.get_schema(node.op, node.opset)
    unknown = node.unread - set(schema.attributes)
    if unknown:
        raise SyncompError(f"its attribute {min(unknown)!r} is not supported")
    if not schema.min_input <= len(node.inputs) <= schema.max_input:
        raise SyncompError(f"it cannot have {len(node.inputs)} inputs")
