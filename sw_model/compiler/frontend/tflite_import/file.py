"""Reading a .tflite file into plain records. The `tflite` package has the flatbuffer's schema."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from math import prod
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from sw_model.errors import SyncompError, require
from sw_model.files import read_file

MAX_TENSORS = 1 << 16  # and so many operators
MAX_RANK = 8
MAX_BYTES = 1 << 30

_IDENTIFIER = b"TFL3"  # It follows the four bytes that locate the root.
_LONGEST_NAME = 4096
_NUMBER_TYPES = ("float16", "float32", "float64", "int8", "uint8", "int16", "int32", "int64")

Table = Any  # The schema's generated classes have no types.


@dataclass(frozen=True, eq=False)
class TfTensor:
    """A quantised tensor's real values are `scales` times (code - `zero_points`), along `axis`."""

    name: str
    shape: tuple[int, ...]  # It can be trusted only for an input or a constant.
    has_open_sides: bool  # Some size beyond the batch's is left to the run.
    type: str  # as in "int8"
    data: bytes | None  # of a constant
    is_sparse: bool
    scales: np.ndarray
    zero_points: np.ndarray
    axis: int

    @property
    def is_quantised(self) -> bool:
        return "int" in self.type and bool(self.scales.any())

    @property
    def real_range(self) -> tuple[float, float]:
        """Of an activation that is quantised."""
        limits = np.iinfo(self.type)
        low, high = (np.array([limits.min, limits.max]) - self.zero_points[0]) * self.scales[0]
        return float(low), float(high)

    def values(self) -> np.ndarray:
        """Return a constant's numbers as they are stored, but with a byte for each of int4."""
        if self.data is None:
            raise SyncompError(f"its input {self.name!r} must be a constant")
        if self.is_sparse or self.type not in (*_NUMBER_TYPES, "int4"):
            form = "in a sparse format" if self.is_sparse else f"as {self.type}"
            raise SyncompError(
                f"the constant {self.name!r} is stored {form}, which is not supported"
            )
        size = prod(self.shape)
        wanted = (size + 1) // 2 if self.type == "int4" else size * np.dtype(self.type).itemsize
        if len(self.data) != wanted:
            raise SyncompError(
                f"the constant {self.name!r} is damaged: it has {len(self.data):,} bytes, and its "
                f"shape needs {wanted:,}"
            )
        if self.type == "int4":
            pairs = np.frombuffer(self.data, np.int8)
            return (
                np.stack([pairs << 4 >> 4, pairs >> 4], axis=1).ravel()[:size].reshape(self.shape)
            )
        return np.frombuffer(self.data, self.type).reshape(self.shape)


@dataclass(frozen=True, eq=False)
class TfOperator:
    kind: str  # as in "CONV_2D"
    inputs: list[TfTensor | None]
    outputs: list[TfTensor]
    options: Table | None


@dataclass(frozen=True)
class TfGraph:
    inputs: list[TfTensor]
    outputs: list[TfTensor]
    operators: list[TfOperator]


def is_tflite_file(path: Path) -> bool:
    if path.suffix.lower() == ".tflite":
        return True
    return os.path.isfile(path) and read_file(path, 8)[4:] == _IDENTIFIER


def read_bytes(path: Path) -> bytes:
    data = read_file(path, 8)
    if data[4:] != _IDENTIFIER:
        raise SyncompError(
            f"{path} is not a TFLite model: it lacks the mark {_IDENTIFIER.decode()}"
        )
    if path.stat().st_size > MAX_BYTES:
        raise SyncompError(f"{path} is above the limit of {MAX_BYTES:,} bytes")
    return read_file(path)


def main_graph(data: bytes) -> TfGraph:
    """A damaged file raises whatever its wrong offsets lead to."""
    schema = require("tflite", "tflite")
    model = schema.Model.GetRootAs(data, 0)
    if not model.SubgraphsLength():
        raise SyncompError("the model has no graph")
    graph = model.Subgraphs(0)
    types = _names_by_number(schema.TensorType)
    tensors = [
        _tensor(table, types, _buffer(data, model, table.Buffer()))
        for table in _items(graph.Tensors, graph.TensorsLength())
    ]
    kinds = [_kind(schema, own) for own in _items(model.OperatorCodes, model.OperatorCodesLength())]
    option_classes = _names_by_number(schema.BuiltinOptions)

    def listed(item: Callable[[int], int], count: int) -> list[TfTensor]:
        return [tensors[_unsigned(number)] for number in _items(item, count)]

    operators = []
    for table in _items(graph.Operators, graph.OperatorsLength()):
        options = None
        stored = table.BuiltinOptions()
        if stored and option_classes.get(table.BuiltinOptionsType(), "NONE") != "NONE":
            options = getattr(schema, option_classes[table.BuiltinOptionsType()])()
            options.Init(stored.Bytes, stored.Pos)
        numbers = _items(table.Inputs, table.InputsLength())
        inputs = [None if number == -1 else tensors[_unsigned(number)] for number in numbers]
        outputs = listed(table.Outputs, table.OutputsLength())
        operators.append(TfOperator(kinds[table.OpcodeIndex()], inputs, outputs, options))
    inputs = listed(graph.Inputs, graph.InputsLength())
    return TfGraph(inputs, listed(graph.Outputs, graph.OutputsLength()), operators)


def _items(item: Callable[[int], Table], count: int) -> list[Table]:
    if count > MAX_TENSORS:
        raise SyncompError(
            f"the model is damaged, or is above the limit of {MAX_TENSORS:,} tensors or operators"
        )
    return [item(number) for number in range(count)]


def _unsigned(number: int) -> int:
    if number < 0:
        raise IndexError(f"an operator names tensor {number}")
    return number


def _names_by_number(enumeration: type) -> dict[int, str]:
    return {number: name for name, number in vars(enumeration).items() if isinstance(number, int)}


def _kind(schema: ModuleType, code: Table) -> str:
    kind = _names_by_number(schema.BuiltinOperator).get(code.BuiltinCode())
    if kind == "CUSTOM":
        return f"custom {_text(code.CustomCode())}"
    return kind or f"operator {code.BuiltinCode()}"


def _text(stored: bytes | None) -> str:
    return (stored or b"")[:_LONGEST_NAME].decode(errors="replace").replace("\0", "")


def _buffer(data: bytes, model: Table, number: int) -> bytes | None:
    if number >= model.BuffersLength():
        raise IndexError(f"a tensor names buffer {number}")
    buffer = model.Buffers(number)
    if buffer.Offset() > 1:  # A large model's constants follow the flatbuffer.
        return data[buffer.Offset() :][: buffer.Size()]
    return buffer.DataAsNumpy().tobytes() if buffer.DataLength() else None


def _tensor(table: Table, types: dict[int, str], data: bytes | None) -> TfTensor:
    name = _text(table.Name())
    if max(table.ShapeLength(), table.ShapeSignatureLength()) > MAX_RANK:
        raise SyncompError(f"the tensor {name[:80]!r} is above the limit of {MAX_RANK} axes")
    signature = _items(table.ShapeSignature, table.ShapeSignatureLength())
    scales, zero_points, axis = np.zeros(0, np.float32), np.zeros(1, np.int64), 0
    quantisation = table.Quantization()
    if quantisation and quantisation.DetailsType():
        raise SyncompError(f"the tensor {name!r} is quantised in blocks, which is not supported")
    if quantisation and quantisation.ScaleLength():
        scales, axis = quantisation.ScaleAsNumpy(), quantisation.QuantizedDimension()
        if quantisation.ZeroPointLength():
            zero_points = quantisation.ZeroPointAsNumpy()
    return TfTensor(
        name=name,
        shape=tuple(_items(table.Shape, table.ShapeLength())),
        has_open_sides=-1 in signature[1:],
        type=types.get(table.Type(), "unknown").lower(),
        data=data,
        is_sparse=table.Sparsity() is not None,
        scales=scales,
        zero_points=zero_points,
        axis=axis,
    )
