"""What becomes of one ONNX node: a constant, a move, a layer or a step for the host."""

from collections.abc import Sequence

import numpy as np
import onnx

from sw_model.compiler.frontend.finish import readable_by_host
from sw_model.compiler.frontend.onnx_import.matrices import MATRICES
from sw_model.compiler.frontend.onnx_import.moves import MOVES
from sw_model.compiler.frontend.onnx_import.node import Handler, MixesSamples, Node, Value
from sw_model.compiler.frontend.onnx_import.pointwise import POINTWISE
from sw_model.compiler.frontend.onnx_import.quantised import QUANTISED
from sw_model.compiler.frontend.onnx_import.resize import RESIZES
from sw_model.compiler.frontend.onnx_import.windows import WINDOWS
from sw_model.compiler.frontend.views import View
from sw_model.errors import SyncompError
from sw_model.image import HostStep
from sw_model.image.host_steps import HOST_FUNCTIONS

LAYERS: dict[str, Handler] = POINTWISE | WINDOWS | MATRICES | QUANTISED | RESIZES
HOST_CAN_RUN = frozenset([*HOST_FUNCTIONS, *MOVES, *QUANTISED])
SHAPE_ONLY = ("Shape", "Size")  # These read no values, so their results are constants.


def convert(node: Node, after_last_layer: bool) -> Sequence[Value]:
    """Build what the node needs, and return its outputs."""
    _check_schema(node)
    views = [value for value in node.inputs if isinstance(value, View)]
    if not views or node.op in SHAPE_ONLY:
        return _fold(node)

    handler = _handler_for(node.op, after_last_layer)
    takes_integers = node.op in MOVES or node.op == "DequantizeLinear"
    if not takes_integers and any(view.is_integer for view in views):
        raise SyncompError("integer arithmetic is not supported; cast its input to float")
    result = handler(node)
    if node.unread:
        raise SyncompError(f"its attribute {min(node.unread)!r} is not supported")
    results = result if isinstance(result, list) else [result]
    if node.batch > 1 and any(view.shape[:1] != (1,) for view in results):
        raise MixesSamples
    return results


def _handler_for(op: str, after_last_layer: bool) -> Handler:
    if op in MOVES:
        return MOVES[op]
    if op in HOST_FUNCTIONS and after_last_layer:
        return _on_host
    if op in LAYERS:
        return LAYERS[op]
    if op in HOST_FUNCTIONS:
        raise SyncompError("it can run only on the host, after the last layer, but a layer follows")
    raise SyncompError("this operator is not supported")


def _check_schema(node: Node) -> None:
    if node.proto.domain not in ("", "ai.onnx") or not onnx.defs.has(node.op, node.opset):
        raise SyncompError("this operator is not supported")
    schema = onnx.defs.get_schema(node.op, node.opset)
    unknown = node.unread - set(schema.attributes)
    if unknown:
        raise SyncompError(f"its attribute {min(unknown)!r} is not supported")
    if not schema.min_input <= len(node.inputs) <= schema.max_input:
        raise SyncompError(f"it cannot have {len(node.inputs)} inputs")


def _fold(node: Node) -> list[np.ndarray]:
    """Compute a node whose results do not depend on the values of the model's inputs."""
    has_body = any(attribute.HasField("g") for attribute in node.proto.attribute)
    is_random = node.op.startswith("Random") or node.op in ("Bernoulli", "Multinomial")
    if has_body or is_random:
        raise SyncompError("this operator is not supported")
    inputs = [
        _zeros_for(value, node.batch) if isinstance(value, View) else value for value in node.inputs
    ]
    evaluate = node.evaluator(inputs)
    return evaluate(inputs)


def _zeros_for(view: View, batch: int) -> np.ndarray:
    """Stand in for a view of which only the shape is read. The zeros take no memory."""
    return np.broadcast_to(np.float32(0), (view.shape[0] * batch, *view.shape[1:]))


def _on_host(node: Node) -> View:
    view = node.view()
    index = readable_by_host(node.neurons, node.name, view)
    axis = 0
    if node.op.endswith("Softmax"):
        axis = node.attribute("axis", 1 if node.opset < 13 else -1) % index.ndim
        node.keep_batch(axis)
        if node.opset < 13:  # It then spans every axis from `axis` on.
            index = index.reshape(*index.shape[:axis], -1)
    return node.neurons.add(HostStep(node.op, node.name, index, axis), view.shape)
