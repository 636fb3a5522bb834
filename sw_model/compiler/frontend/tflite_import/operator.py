"""One TFLite operator, as the function that translates it sees it."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from sw_model.compiler.frontend.tflite_import.file import TfOperator
from sw_model.compiler.frontend.tflite_import.writer import OnnxWriter
from sw_model.errors import SyncompError

_CLIPS = {1: (0, np.inf), 2: (-1, 1), 3: (0, 6)}  # by the number of a fused activation
_FUSED_TANH = 4


class Translated:
    """A value is the name of an ONNX tensor. The methods that write a node return its result."""

    def __init__(self, writer: OnnxWriter, operator: TfOperator) -> None:
        self._writer = writer
        self._operator = operator
        self.kind = operator.kind
        self.name = operator.outputs[0].name or operator.kind
        self.output_type = operator.outputs[0].type
        self.input_count = len(operator.inputs)
        self.output_count = len(operator.outputs)

    def has(self, position: int) -> bool:
        return position < self.input_count and self._operator.inputs[position] is not None

    def value(self, position: int = 0) -> str:
        tensor = self._operator.inputs[position] if position < self.input_count else None
        if tensor is None:
            raise SyncompError(f"it lacks input {position}")
        return self._writer.value_of(tensor)

    def shape(self, position: int = 0) -> tuple[int, ...]:
        return self._writer.shape_of(self.value(position))

    def integers(self, position: int) -> list[int]:
        """Return an input that is a constant, or is computed from constants and shapes."""
        return self._writer.evaluate(self.value(position)).astype(np.int64).ravel().tolist()

    def option(self, name: str, default: int = 0) -> int:
        """The schema's default for nearly every option is 0."""
        options = self._operator.options
        return default if options is None else int(getattr(options, name)())

    def real_option(self, name: str) -> float:
        options = self._operator.options
        return 0.0 if options is None else float(getattr(options, name)())

    def list_option(self, name: str) -> list[int]:
        if not self.option(f"{name}Length"):
            return []
        return getattr(self._operator.options, f"{name}AsNumpy")().tolist()

    def floats(self, values: ArrayLike) -> str:
        return self._writer.constant(values)

    def ints(self, values: ArrayLike, dtype: str = "int64") -> str:
        return self._writer.constant(values, dtype)

    def layer(self, op: str, *inputs: str, **attributes: object) -> str:
        """Write the node that does the work. Its layer will have the operator's name."""
        return self._writer.node(op, inputs, self.name, **attributes)

    def node(self, op: str, *inputs: str, **attributes: object) -> str:
        """Write any further node."""
        return self._writer.node(op, inputs, f"{self.name} ({op.lower()})", **attributes)

    def transposed(self, value: str, order: Sequence[int]) -> str:
        return self.node("Transpose", value, perm=order)

    def with_activation(self, value: str) -> str:
        """Apply the function that the converter has fused into the operator."""
        fused = self.option("FusedActivationFunction")
        if fused in _CLIPS:
            low, high = _CLIPS[fused]
            if high == np.inf:
                return self.node("Relu", value)
            return self.node("Clip", value, self.floats(low), self.floats(high))
        if fused == _FUSED_TANH:
            return self.node("Tanh", value)
        if fused:
            raise SyncompError(f"its fused activation, number {fused}, is not supported")
        return value
