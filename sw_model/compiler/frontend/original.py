"""A user's model that is not a spiking one, in the form that the compiler and `check` take."""

from dataclasses import dataclass
from pathlib import Path

import onnx

from sw_model.compiler.frontend.onnx_import.model import load
from sw_model.compiler.frontend.tflite_import.file import is_tflite_file, main_graph, read_bytes
from sw_model.compiler.frontend.tflite_import.translate import translate
from sw_model.image import InputRange


@dataclass(frozen=True)
class Original:
    """If the user's file was TFLite, then `proto` is its translation, and `tflite` its bytes."""

    proto: onnx.ModelProto
    tflite: bytes | None = None

    @classmethod
    def load(cls, path: Path) -> "Original":
        if not is_tflite_file(path):
            return cls(load(path))
        data = read_bytes(path)
        return cls(translate(data, str(path)), data)

    @property
    def input_ranges(self) -> tuple[InputRange, ...]:
        """Those of a TFLite model's inputs that are quantised, or that a quantiser reads."""
        if self.tflite is None:
            return ()
        graph = main_graph(self.tflite)
        ranges = []
        for declared, tensor in zip(self.proto.graph.input, graph.inputs, strict=True):
            readers = [own for own in graph.operators if tensor in own.inputs]
            if [own.kind for own in readers] == ["QUANTIZE"] and not tensor.is_quantised:
                tensor = readers[0].outputs[0]
            if tensor.is_quantised:
                ranges.append(InputRange(declared.name, *tensor.real_range))
        return tuple(ranges)

    @property
    def runtime(self) -> str:
        """Name what gives the right answers."""
        return "ONNX Runtime" if self.tflite is None else "LiteRT"
