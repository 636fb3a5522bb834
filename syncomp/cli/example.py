"""`syncomp example`."""

from pathlib import Path
from typing import Annotated

from sw_model.arrays import npy_bytes
from sw_model.errors import SyncompError
from sw_model.files import read_file, write_files
from syncomp.cli.help import FILES, option
from syncomp.cli.output import say
from syncomp.example import MODEL, held_out


def example(
    output: Annotated[Path, option(FILES, "The folder to write into.", "-o", "--output")],
) -> None:
    """Write a small network for handwritten digits, with samples to run it on."""
    digits, labels = held_out()
    files = {
        output / "digits.onnx": read_file(MODEL),
        output / "digits.npy": npy_bytes(digits),
        output / "labels.npy": npy_bytes(labels),
    }
    for path, content in files.items():
        # The user did not name these files, so one of theirs must not be lost.
        if path.is_file() and read_file(path) != content:
            raise SyncompError(f"{path} exists and is not the example's; choose another folder")
    write_files(files)
    for path in files:
        say(str(path))
