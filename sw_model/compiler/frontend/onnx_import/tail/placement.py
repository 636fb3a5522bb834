"""Which nodes the chip could run, but the host runs better. Operators' names alone decide that."""

from collections.abc import Collection, Iterable, Iterator, Sequence

import onnx

from sw_model.compiler.frontend.onnx_import.handlers.curves import CURVES
from sw_model.compiler.frontend.onnx_import.handlers.matrices import MATRICES
from sw_model.compiler.frontend.onnx_import.handlers.quantised import QUANTISED
from sw_model.compiler.frontend.onnx_import.handlers.reduce import REDUCTIONS
from sw_model.compiler.frontend.onnx_import.handlers.resize import RESIZES
from sw_model.compiler.frontend.onnx_import.handlers.windows import WINDOWS
from sw_model.compiler.frontend.onnx_import.operators import HANDLERS, LAYERS, SHAPE_ONLY
from sw_model.compiler.frontend.onnx_import.qoperators import QOPERATORS
from sw_model.compiler.frontend.onnx_import.wiring import needed_nodes, tensors_read

SOFTMAXES = ("Softmax", "LogSoftmax")
_EXPANDED = frozenset([*QOPERATORS, "If"])  # The nodes that replace these may be any layers.
_WEIGHTED = frozenset([*MATRICES, "Conv", "ConvTranspose", *_EXPANDED])
_FILTERS = frozenset([*WINDOWS, *REDUCTIONS, *RESIZES, *_WEIGHTED])
_APPROXIMATED = frozenset(CURVES) - {"Swish"}
_ARITHMETIC = frozenset(LAYERS) - _APPROXIMATED - set(QUANTISED)


def varying_nodes(
    nodes: Iterable[onnx.NodeProto], inputs: Iterable[str]
) -> Iterator[onnx.NodeProto]:
    """Yield the nodes whose results depend on the values of these tensors."""
    varying = set(inputs)
    for node in nodes:
        if node.op_type not in SHAPE_ONLY and varying.intersection(tensors_read(node)):
            varying.update(name for name in node.output if name)
            yield node


def better_on_the_host(
    nodes: Sequence[onnx.NodeProto],
    inputs: Collection[str],
    outputs: Collection[str],
    late_operators: Collection[str],
) -> set[str]:
    """Return the first output of each such node.

    One of the `late_operators` is among them if no layer with weights follows it. So is a curve,
    which the chip only approximates, if no work that the chip must finish follows it.
    """
    nodes = list(varying_nodes(nodes, inputs))
    unsupported = [n for n in nodes if n.op_type not in HANDLERS and n.op_type not in _EXPANDED]
    before_weights = _leading_to(_without(nodes, unsupported), _WEIGHTED)
    late = [n for n in nodes if n.op_type in late_operators and n.output[0] not in before_weights]

    # The C driver gives an output up to its Softmax, so all before that is the chip's to finish.
    decoding = [node for node in unsupported if node.op_type not in SOFTMAXES]
    to_outputs = _ancestors(_without(nodes, decoding + late), outputs)
    on_chip = _without(nodes, unsupported + late)
    finishing = [node for node in on_chip if node.output[0] in to_outputs]
    before_work = _leading_to(on_chip, _FILTERS) | _leading_to(finishing, _ARITHMETIC)
    curves = [n for n in on_chip if n.op_type in _APPROXIMATED and n.output[0] not in before_work]
    return {node.output[0] for node in late + curves}


def _without(nodes: list[onnx.NodeProto], dropped: list[onnx.NodeProto]) -> list[onnx.NodeProto]:
    """Leave out the dropped nodes, and all that follow from them."""
    tensors = [name for node in dropped for name in node.output]
    gone = {id(node) for node in (*dropped, *varying_nodes(nodes, tensors))}
    return [node for node in nodes if id(node) not in gone]


def _ancestors(nodes: list[onnx.NodeProto], tensors: Collection[str]) -> set[str]:
    """Return these tensors, and all from which the nodes compute them."""
    found = set(tensors)
    for node in needed_nodes(nodes, tensors):
        found.update(tensors_read(node), node.output[:1])
    return found


def _leading_to(nodes: list[onnx.NodeProto], operators: Collection[str]) -> set[str]:
    """Return the tensors whose values reach one of these operators."""
    readers = (node for node in nodes if node.op_type in operators)
    return _ancestors(nodes, [name for node in readers for name in tensors_read(node)])
