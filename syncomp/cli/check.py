"""`syncomp check`."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from sw_model.compiler.frontend.nir_import.file import is_nir_file
from sw_model.compiler.names import short_names
from sw_model.compiler.options import check_max_error
from sw_model.errors import SyncompError
from sw_model.files import check_outputs
from sw_model.image import Image
from sw_model.readers.input_files import InputReader, sample_files
from syncomp.cli import inputs
from syncomp.cli.help import ACCURACY, option
from syncomp.cli.options import Json, parse_error
from syncomp.cli.output import note, percent, progress_bar, say, show_table, write_json

if TYPE_CHECKING:
    from sw_model.accuracy.check import Accuracy
    from sw_model.accuracy.layers import LayerFigures

_SMALL_ERROR = 0.01  # Below this, nobody asks where it starts.


def check(
    image: Annotated[Path, Argument(help="An image from `syncomp compile`.")],
    model: Annotated[Path, Argument(help="The ONNX or TFLite file that it was compiled from.")],
    input: Annotated[Path, Argument(help="Arrays (.npy, .npz), a picture, a video, or a folder.")],
    max_error: Annotated[
        str | None, option(ACCURACY, "Fail if an output's error is above this, as in 0.03 or 3%.")
    ] = None,
    pixels: inputs.Pixels = None,
    bgr: inputs.Bgr = False,
    mean: inputs.Mean = None,
    std: inputs.Std = None,
    layout: inputs.PictureLayout = None,
    background: inputs.Background = None,
    crop: inputs.CropText = None,
    json: Json = None,
) -> None:
    """Compare an image's outputs and layers with ONNX Runtime's, or LiteRT's."""
    check_outputs([json], [image, model, *sample_files(input)])
    pictures = inputs.picture_options(pixels, bgr, mean, std, layout, background, crop)
    limit = parse_error(max_error)
    check_max_error(limit)
    loaded = Image.load(image)
    if loaded.time == "steps" or is_nir_file(model):
        raise SyncompError("`check` compares with ONNX Runtime, which cannot run an NIR graph")
    # These load ONNX and Numba, which no other command should pay for.
    from sw_model.accuracy.check import check as compare
    from sw_model.compiler.frontend.original import Original

    original = Original.load(model)
    samples = InputReader(pictures, say=say).read(input)
    with progress_bar("Checking") as progress:
        accuracy = compare(loaded, original, samples, progress)
    _show(accuracy, limit, original.runtime)
    write_json(json, _figures(accuracy))
    worst, error = max(accuracy.errors.items(), key=lambda item: item[1])
    if limit is not None and error > limit:
        raise SyncompError(
            f"output {worst!r} is {percent(error)} off, and --max-error allows {percent(limit)}"
        )


def _show(accuracy: Accuracy, limit: float | None, runtime: str) -> None:
    short = short_names([*accuracy.inputs, *accuracy.layers])
    rows = [_row(f"{short[name]} (input)", own) for name, own in accuracy.inputs.items()]
    rows += [_row(short[name], own) for name, own in accuracy.layers.items()]
    show_table(["layer", "error", "overflows", "underflow"], rows)
    top_1 = {name: f"{share:.1%}" for name, share in accuracy.same_top_1.items()}
    show_table(
        ["output", "error", "same top-1"],
        [[name, percent(error), top_1.get(name, "")] for name, error in accuracy.errors.items()],
    )
    count = f"{accuracy.samples:,} sample{'s' * (accuracy.samples > 1)}"
    say(f"Errors are relative L2 errors against {runtime}, over {count}.")

    worst = max(accuracy.errors.values())
    if worst > (_SMALL_ERROR if limit is None else limit):
        level = min(worst / 2, 0.5)
        start = accuracy.first_layer_above(level)
        where = f"at {short[start]!r}" if start else "in none of the layers that are compared"
        say(f"The error first passes {percent(level)} {where}.")
    overflowing = [name for name, own in accuracy.layers.items() if own.overflows]
    if overflowing:
        note(f"warning: values overflow binary16, first in layer {short[overflowing[0]]!r}")


def _row(name: str, figures: LayerFigures) -> list[object]:
    error = "" if figures.error is None else percent(figures.error)
    return [name, error, figures.overflows, f"{figures.underflow:.1%}"]


def _figures(accuracy: Accuracy) -> dict[str, object]:
    def finite(error: float | None) -> float | None:
        return error and min(error, sys.float_info.max)  # JSON has no infinity.

    def table(layers: dict[str, LayerFigures]) -> dict[str, object]:
        return {
            name: dict(error=finite(own.error), overflows=own.overflows, underflow=own.underflow)
            for name, own in layers.items()
        }

    return {
        "errors": {name: finite(error) for name, error in accuracy.errors.items()},
        "same_top_1": accuracy.same_top_1,
        "samples": accuracy.samples,
        "inputs": table(accuracy.inputs),
        "layers": table(accuracy.layers),
    }
