"""Running a TFLite model in LiteRT, on real numbers."""

from collections.abc import Mapping, Sequence

import numpy as np

from sw_model.apart import failure_of
from sw_model.errors import SyncompError, require

_RUN_ONCE = """
import sys
from ai_edge_litert.interpreter import Interpreter, OpResolverType
model = sys.stdin.buffer.read()
trial = Interpreter(model_content=model, experimental_op_resolver_type=OpResolverType.BUILTIN_REF)
trial.allocate_tensors()
trial.invoke()
"""


class LiteRt:
    """It uses the reference kernels. The faster ones round otherwise, and differ by machine."""

    def __init__(self, model: bytes) -> None:
        runtime = require("ai_edge_litert.interpreter", "tflite")
        # Where a kernel cannot take its scales, LiteRT aborts its process.
        if cause := failure_of(_RUN_ONCE, given=model):
            raise SyncompError(f"LiteRT cannot run the model: {cause}")
        kernels = runtime.OpResolverType.BUILTIN_REF
        self._interpreter = runtime.Interpreter(
            model_content=model, experimental_op_resolver_type=kernels
        )
        self._interpreter.allocate_tensors()

    def run(self, inputs: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The inputs and the outputs are in the model's order."""
        interpreter = self._interpreter
        try:
            for details, values in zip(interpreter.get_input_details(), inputs, strict=True):
                interpreter.set_tensor(details["index"], _codes(values, details))
            interpreter.invoke()
        except (ValueError, RuntimeError) as error:
            raise SyncompError(f"LiteRT fails on the model: {error}") from error
        return [
            _reals(interpreter.get_tensor(details["index"]), details)
            for details in interpreter.get_output_details()
        ]


def _codes(values: np.ndarray, details: Mapping) -> np.ndarray:
    if not np.issubdtype(details["dtype"], np.integer):
        return values.astype(details["dtype"])
    scale, zero_point = details["quantization"]
    codes = np.rint(values / np.float32(scale or 1)) + zero_point
    limits = np.iinfo(details["dtype"])
    return codes.clip(limits.min, limits.max).astype(details["dtype"])


def _reals(codes: np.ndarray, details: Mapping) -> np.ndarray:
    scale, zero_point = details["quantization"]
    is_quantised = scale and np.issubdtype(codes.dtype, np.integer)
    return (codes.astype(np.float32) - zero_point) * np.float32(scale) if is_quantised else codes
