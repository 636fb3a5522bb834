"""What the C driver can give of an output without running the tail.

If a tail only moves values and applies functions such as Softmax, each value of an output stands
for one of the chip's. That is all that a classifier needs to pick its class.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import onnx

from sw_model.compiler.frontend.onnx_import.handlers.moves import MOVES
from sw_model.compiler.frontend.onnx_import.node import MixesSamples, Node, Value
from sw_model.compiler.frontend.onnx_import.operators import convert
from sw_model.compiler.frontend.onnx_import.tail.placement import SOFTMAXES
from sw_model.compiler.frontend.views import Neurons, View
from sw_model.errors import SyncompError
from sw_model.image import HostStep

# The driver names each of these by the text here.
_FUNCTIONS = {op: op for op in (*SOFTMAXES, "Sigmoid", "Tanh")} | {
    "QuantizeLinear": "Clip",
    "DequantizeLinear": "",
}


def previews(
    neurons: Neurons,
    nodes: Sequence[onnx.NodeProto],
    inputs: Mapping[str, Value],
    outputs: Sequence[str],
    opset: int,
    batch: int,
) -> list[HostStep]:
    """Return a step for each of the tail's outputs, or none at all if it does more than that."""
    if not all(node.op_type in _FUNCTIONS or node.op_type in MOVES for node in nodes):
        return []
    values = dict(inputs)
    # For each view, these are the series of functions that its values have passed through.
    chains = {name: {""} for name, value in inputs.items() if isinstance(value, View)}
    for proto in nodes:
        before = {chain for name in proto.input for chain in chains.get(name, ())}
        # A dequantiser goes unnamed, which is right only where it undoes the tail's own quantiser.
        if not before or (proto.op_type == "DequantizeLinear" and "" in before):
            return []
        node = Node(proto, opset, [values.get(name) for name in proto.input], neurons, batch)
        try:
            values.update(zip(proto.output, _results(node), strict=False))
        except MixesSamples:
            raise
        except (SyncompError, ValueError, IndexError):
            return []
        after = {f"{chain} {_FUNCTIONS.get(node.op, '')}".strip() for chain in before}
        chains.update(dict.fromkeys(proto.output, after))

    steps = []
    for name in outputs:
        view = values.get(name)
        if not isinstance(view, View) or not view.is_plain:
            return []
        left = ", ".join(sorted(chains[name] - {""}))
        steps.append(HostStep("Preview", name, np.asarray(view.index), operators=left))
    return steps


def _results(node: Node) -> Sequence[Value]:
    if node.op in MOVES:
        return convert(node)
    if node.op in SOFTMAXES:
        node.keep_batch(node.attribute("axis", 1 if node.opset < 13 else -1))
    for position in range(1, len(node.inputs)):
        node.optional_constant(position)  # This raises if a quantiser's scale varies.
    return [node.view()]
