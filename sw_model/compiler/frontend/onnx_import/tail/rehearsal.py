"""Running a tail's nodes on made-up values. That shows their shapes, work and faults."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import onnx
from onnx import helper, numpy_helper

from sw_model.compiler.frontend.onnx_import.evaluate import (
    check_result_sizes,
    result_shapes,
    run_node,
)
from sw_model.compiler.frontend.onnx_import.model import is_integer
from sw_model.compiler.frontend.onnx_import.tail.multiplies import COUNTED, multiplies
from sw_model.compiler.frontend.onnx_import.wiring import tensors_read
from sw_model.errors import SyncompError
from sw_model.image.tail import why_not_on_the_host
from sw_model.onnx_runtime import RuntimeFailure, subgraphs


class HostValue(NamedTuple):
    """A tensor that depends on the model's inputs, with an example of it if one is known."""

    example: np.ndarray | None = None
    has_fixed_shape: bool = False


Operand = HostValue | np.ndarray  # An array is a constant.


def made_up(shape: Sequence[int], element_type: int) -> HostValue:
    dtype = helper.tensor_dtype_to_np_dtype(element_type)
    if is_integer(element_type):
        return HostValue(np.ones(shape, dtype), has_fixed_shape=True)
    values = np.random.default_rng(0).random(shape, np.float32)
    return HostValue(np.asarray(values, dtype), has_fixed_shape=True)


def rehearse(
    node: onnx.NodeProto, opset: int, operands: Mapping[str, Operand], most_values: int
) -> tuple[list[HostValue], int]:
    """Return the node's results and its multiplies. Raises if the host cannot run it."""
    if problem := why_not_on_the_host(node, opset):
        raise SyncompError(problem)
    constants = {name: array for name, array in operands.items() if isinstance(array, np.ndarray)}
    varying = {name: value for name, value in operands.items() if isinstance(value, HostValue)}
    if node.op_type == "Dropout" and any(name in varying for name in node.input[2:]):
        raise SyncompError("it may be in training mode; export the model for inference")
    if node.op_type == "Dropout" and any(constants[name].any() for name in node.input[2:] if name):
        raise SyncompError("it is in training mode; export the model for inference")

    # Where a shape depends on the values, each weight is used once at the least.
    weights = max((array.size for array in constants.values()), default=0)
    work = weights * (node.op_type in COUNTED)
    branches = [_work_in(graph, opset, operands, most_values) for graph in subgraphs(node)]
    unknown = [HostValue()] * len(node.output), max([work, *branches])
    examples = {name: v.example for name, v in varying.items() if v.example is not None}
    if len(examples) < len(varying):
        return unknown

    arrays = constants | examples
    shapes_are_fixed = all(value.has_fixed_shape for value in varying.values())
    check_result_sizes(node, opset, arrays, most_values)
    try:
        results = run_node(node, opset, arrays, capped=True)
    except RuntimeFailure:
        has_integers = any(example.dtype.kind in "iub" for example in examples.values())
        if shapes_are_fixed and not has_integers:
            raise
        return unknown  # The made-up values may be at fault, as when no box was found.
    if any(result is not None and result.size > most_values for result in results):
        raise SyncompError(f"its result is above the limit of {most_values:,} values")

    first = next((result for result in results if result is not None), None)
    if first is not None:
        shapes = [arrays[name].shape if name else () for name in node.input]
        work = max(work, multiplies(node, shapes, first.shape))
    is_fixed = shapes_are_fixed and None not in result_shapes(node, opset, arrays, known=constants)
    return [HostValue(result, is_fixed) for result in results], max([work, *branches])


def _work_in(
    graph: onnx.GraphProto, opset: int, outside: Mapping[str, Operand], most_values: int
) -> int:
    operands = {**outside, **{t.name: numpy_helper.to_array(t) for t in graph.initializer}}
    total = 0
    for node in graph.node:
        results = [HostValue()] * len(node.output)
        with suppress(RuntimeFailure):  # This branch may be for other values.
            own = {name: operands[name] for name in tensors_read(node)}
            results, work = rehearse(node, opset, own, most_values)
            total += work
        operands.update(zip(node.output, results, strict=True))
    return total
