"""From a TFLite model to an ONNX model whose inputs and outputs are real numbers."""

import numpy as np
import onnx

from sw_model.compiler.frontend.tflite_import.dilations import with_dilations_folded
from sw_model.compiler.frontend.tflite_import.file import TfGraph, TfOperator, TfTensor, main_graph
from sw_model.compiler.frontend.tflite_import.layers import TF_LAYERS
from sw_model.compiler.frontend.tflite_import.moves import TF_MOVES
from sw_model.compiler.frontend.tflite_import.operator import Translated
from sw_model.compiler.frontend.tflite_import.writer import OnnxWriter
from sw_model.errors import SyncompError

TF_OPERATORS = TF_LAYERS | TF_MOVES

_MOST_LISTED = 10


def translate(data: bytes, name: str) -> onnx.ModelProto:
    """The inputs and outputs keep their order. `name` is the file's."""
    try:
        return _translated(with_dilations_folded(main_graph(data)))
    except SyncompError:
        raise
    except Exception as error:  # A wrong offset in a flatbuffer can lead anywhere.
        raise SyncompError(
            f"{name} is damaged or truncated: it refers to parts that it lacks"
        ) from error


def _translated(graph: TfGraph) -> onnx.ModelProto:
    if not graph.inputs or not graph.outputs:
        raise SyncompError("the model needs an input and an output")
    if len(set(graph.inputs)) < len(graph.inputs) or len(set(graph.outputs)) < len(graph.outputs):
        raise SyncompError("the model lists one of its inputs or outputs twice")
    operators = _needed(graph)
    _check_operators(operators)
    writer = OnnxWriter()
    for tensor in graph.inputs:
        if tensor.has_open_sides or min(tensor.shape, default=0) < 1:
            raise SyncompError(f"input {tensor.name!r} has no fixed shape; convert it with one")
    inputs = [writer.add_input(tensor) for tensor in graph.inputs]
    outputs = [writer.new_value(tensor.name) for tensor in graph.outputs]
    for name, tensor in zip(inputs, graph.inputs, strict=True):
        writer.values[tensor] = writer.held_to_codes(name, tensor)
    for operator in operators:
        _write(writer, operator)
    for name, tensor in zip(outputs, graph.outputs, strict=True):
        writer.name_output(writer.value_of(tensor), name)
    return writer.model(inputs, outputs)


def _needed(graph: TfGraph) -> list[TfOperator]:
    """List the operators that an output depends on. The file has them in the order of a run."""
    wanted: set[TfTensor | None] = set(graph.outputs)
    needed = []
    for operator in reversed(graph.operators):
        if wanted.intersection(operator.outputs):
            needed.append(operator)
            wanted.update(operator.inputs)
    return needed[::-1]


def _check_operators(operators: list[TfOperator]) -> None:
    lines = [
        f"{_title(operator)}: this operator is not supported"
        for operator in operators
        if operator.kind not in TF_OPERATORS
    ]
    if len(lines) > _MOST_LISTED:
        lines[_MOST_LISTED:] = [f"and {len(lines) - _MOST_LISTED:,} more"]
    if lines:
        raise SyncompError("\n".join(lines))


def _title(operator: TfOperator) -> str:
    return f"node {operator.outputs[0].name!r} ({operator.kind})"


def _write(writer: OnnxWriter, operator: TfOperator) -> None:
    try:
        result = TF_OPERATORS[operator.kind](Translated(writer, operator))
        results = [result] if isinstance(result, str) else result
        for value, tensor in zip(results, operator.outputs, strict=True):
            is_held = _keeps_its_codes(operator, tensor)
            writer.values[tensor] = value if is_held else writer.held_to_codes(value, tensor)
    except Exception as error:
        reason = str(error) if isinstance(error, SyncompError) else f"it is malformed ({error})"
        raise SyncompError(f"{_title(operator)}: {reason}") from error


def _keeps_its_codes(operator: TfOperator, result: TfTensor) -> bool:
    """What only moves codes, or picks among them, needs no quantiser of its own."""
    if not (result.is_quantised and operator.kind in (*TF_MOVES, "MAX_POOL_2D")):
        return False
    has_same_units = all(
        np.allclose(own.scales, result.scales, rtol=1e-4, atol=0)
        and np.array_equal(own.zero_points, result.zero_points)
        for own in operator.inputs
        if own is not None and own.is_quantised
    )
    # LiteRT would copy the codes, and so change their values. Only a concatenation converts them.
    if not has_same_units and operator.kind != "CONCATENATION":
        raise SyncompError("its result is quantised otherwise than its input, which TFLite forbids")
    return has_same_units
