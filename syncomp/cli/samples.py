"""What `run` and `profile` share: opening the image, and reading its samples."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from sw_model.compiler import compile_model
from sw_model.compiler.frontend.nir_import.file import is_nir_file
from sw_model.errors import SyncompError
from sw_model.formats.config import MeshSize
from sw_model.image import Image
from sw_model.inputs import Frames
from sw_model.readers.input_files import InputReader
from sw_model.readers.pictures.feeding import Pictures
from sw_model.readers.pictures.options import PictureOptions
from sw_model.readers.recordings.options import Binning
from sw_model.running import Result, frames_of
from sw_model.time_steps import TimeSteps
from syncomp.cli.output import note, say
from syncomp.cli.spikes import show_recordings


def image_of(path: Path, framework: str | None, chip: MeshSize | None) -> Image:
    """Any image runs on any joined chips, so a `chip` only takes the place of the image's own."""
    image = _opened(path, framework)
    return replace(image, chip=chip) if chip else image


def _opened(path: Path, framework: str | None) -> Image:
    """An NIR file is compiled on the way, which is enough for a first look at its spikes."""
    if os.path.isfile(path) and is_nir_file(path):
        try:
            compiled = compile_model(path, framework=framework)
        except SyncompError as error:
            hint = "Only --framework can be given here; for other options, use `syncomp compile`"
            raise SyncompError(f"{error}. {hint}" if " --" in str(error) else error) from error
        say(f"Compiled {path.name} with the default options. {compiled.rule}")
        return compiled
    if framework is not None:
        raise SyncompError("an image has its rule already; give --framework to `syncomp compile`")
    return Image.load(path)


@dataclass(frozen=True)
class SampleReader:
    pictures: PictureOptions
    binning: Binning
    columns: list[str]
    decimal: str | None

    def frames(
        self, image: Image, path: Path, but: Sequence[Path | None] = ()
    ) -> Frames | TimeSteps:
        """Of a folder, all files are read `but` these."""
        reader = InputReader(self.pictures, self.columns, self.decimal, say, crops_events=True)
        given = reader.read(path, but=but)
        binning = replace(self.binning, crop=None) if isinstance(given, Pictures) else self.binning
        frames = frames_of(image, given, binning, source=path.name)
        if isinstance(frames, TimeSteps):
            show_recordings(frames)
        return frames


def warn_of_overflow(result: Result) -> None:
    if result.overflow:
        note(
            "warning: a value overflowed binary16 and was held at ±65504; the outputs may be wrong"
        )
