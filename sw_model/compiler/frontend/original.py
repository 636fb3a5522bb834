"""A user's model that is not a spiking one, in the form that the compiler and `check` take."""

from dataclasses import dataclass
from pathlib import Path

import onnx

from sw_model.compiler.frontend.onnx_import.model import load
from sw_model.compiler.frontend.tflite_import.file import is_tflite_file, read_bytes
from sw_model.compiler.frontend.tflite_import.translate import translate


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
    def runtime(self) -> str:
        """Name what gives the right answers."""
        return "ONNX Runtime" if self.tflite is None else "LiteRT"
