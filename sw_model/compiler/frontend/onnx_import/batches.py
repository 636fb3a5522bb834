"""Finding out whether a model with an open batch size keeps its samples apart, like an image."""

from collections.abc import Sequence

import numpy as np
import onnx
from onnx import helper

from sw_model.compiler.frontend.onnx_import.model import fed_inputs, is_integer
from sw_model.image import Tensor
from sw_model.onnx_runtime import RuntimeFailure, Session, in_runnable_opset, opened_up

# Their results number the samples, but made-up inputs may give none.
_NUMBERING = ("NonMaxSuppression", "NonZero")
_TOLERANCE = 0.01
_QUANTISED_TOLERANCE = 0.2  # A dynamic quantiser rounds by the whole batch's range; we do not.


def mixes_open_batch(model: onnx.ModelProto, inputs: Sequence[Tensor]) -> bool:
    """Tell whether two samples together give other outputs than one after the other."""
    declared = [value.type.tensor_type for value in fed_inputs(model)]
    is_open = all(len(own.shape.dim) > 1 and own.shape.dim[0].dim_value <= 0 for own in declared)
    if not is_open or any(tensor.shape[0] > 1 for tensor in inputs):
        return False
    if any(node.op_type in _NUMBERING for node in model.graph.node):
        return True
    pairs = zip(inputs, declared, strict=True)
    both = {tensor.name: _two_samples(tensor.shape[1:], own.elem_type) for tensor, own in pairs}
    try:
        session = Session(in_runnable_opset(opened_up(model)))
        together = session.run(both)
        apart = [session.run({name: array[[n]] for name, array in both.items()}) for n in (0, 1)]
    except RuntimeFailure:
        return False  # Such a model only seems to take a batch.
    # A constant output is the same however many samples there are.
    varying = [n for n in together if not all(np.array_equal(together[n], run[n]) for run in apart)]
    is_quantised = any(node.op_type == "DynamicQuantizeLinear" for node in model.graph.node)
    tolerance = _QUANTISED_TOLERANCE if is_quantised else _TOLERANCE
    return not all(_are_close(together[n], [run[n] for run in apart], tolerance) for n in varying)


def _two_samples(shape: tuple[int, ...], element_type: int) -> np.ndarray:
    values = np.random.default_rng(0).random((2, *shape), np.float32)
    values[1] *= 2
    if is_integer(element_type):
        values = np.rint(values)
    return values.astype(helper.tensor_dtype_to_np_dtype(element_type))


def _are_close(whole: np.ndarray, parts: list[np.ndarray], tolerance: float) -> bool:
    """Compare an array with parts that are joined along their first axis."""
    if whole.dtype.kind not in "biuf" or any(part.shape[1:] != whole.shape[1:] for part in parts):
        return False
    joined = np.concatenate([np.atleast_1d(part) for part in parts]).astype(np.float64)
    if joined.shape != np.atleast_1d(whole).shape:
        return False
    is_finite = np.isfinite(joined) & np.isfinite(whole)
    difference = np.linalg.norm(joined[is_finite] - np.atleast_1d(whole)[is_finite])
    return bool(difference <= tolerance * np.linalg.norm(joined[is_finite]))
