"""`syncomp compile`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import sw_model
from sw_model.compiler import RESYNC
from sw_model.compiler.frontend.nir_import.frameworks import FRAMEWORKS
from sw_model.errors import SyncompError
from sw_model.files import check_outputs, write_files
from sw_model.image import Image
from sw_model.image.exports import c_identifier, c_source, readmemh_text
from sw_model.readers.input_files import InputReader, sample_files
from syncomp.cli import inputs
from syncomp.cli.options import (
    CoreKb,
    InputShape,
    Json,
    Without,
    parse_error,
    parse_layer_weights,
    parse_mesh,
    parse_shapes,
)
from syncomp.cli.output import json_text, note, say
from syncomp.cli.summary import show_accuracy, show_image


def compile_command(
    model: Annotated[Path, Argument(help="An ONNX, TFLite or NIR file.")],
    output: Annotated[Path, Option("-o", "--output", help="The image to write.")],
    weights: Annotated[str, Option(help="int8, af8, fp16 or int4.")] = "int8",
    mesh: Annotated[str, Option(help="The most that the network may use.")] = "12x12",
    core_kb: CoreKb = 256,
    goal: Annotated[
        str, Option(help="memory uses few cores; latency spreads each layer.")
    ] = "memory",
    input_shape: InputShape = None,
    layer_weights: Annotated[
        list[str] | None, Option(help="NAME=FORMAT for one layer; NAME may hold *. Repeatable.")
    ] = None,
    share_states: Annotated[bool, Option(help="Let layers reuse each other's states.")] = True,
    without: Without = None,
    lanes: Annotated[
        int, Option(help="Tune for 4, 8 or 16 lanes. The image runs on any of them.")
    ] = 4,
    framework: Annotated[
        str | None, Option(help=f"NIR: follow the rule of {', '.join(FRAMEWORKS)}.")
    ] = None,
    dt: Annotated[float | None, Option(help="NIR: the time step, in seconds.")] = None,
    subtract: Annotated[bool, Option("--subtract", help="NIR: reset by subtraction.")] = False,
    reset: Annotated[str | None, Option(help="NIR: hard, subtract or subtract-late.")] = None,
    multi_spike: Annotated[bool, Option("--multi-spike", help="NIR: several a step.")] = False,
    single_spike: Annotated[bool, Option("--single-spike", help="NIR: one a step.")] = False,
    v_min: Annotated[float | None, Option(help="NIR: the potential's lower bound.")] = None,
    sigma_delta: Annotated[
        float | None, Option(help="Video: send a change once it is above this share of the RMS.")
    ] = None,
    calibrate: Annotated[
        Path | None,
        Option(help="Typical samples, for mapping, --max-error and --sigma-delta."),
    ] = None,
    max_error: Annotated[
        str | None, Option(help="Meet this error, as in 0.03 or 3%, in the fewest bytes.")
    ] = None,
    pixels: inputs.Pixels = None,
    bgr: inputs.Bgr = False,
    mean: inputs.Mean = None,
    std: inputs.Std = None,
    layout: inputs.PictureLayout = None,
    background: inputs.Background = None,
    crop: inputs.CropText = None,
    resync: Annotated[
        int | None, Option(help=f"Video: start afresh after so many frames ({RESYNC}); 0 is never.")
    ] = None,
    c_array: Annotated[Path | None, Option(help="Also write the image as C source.")] = None,
    readmemh: Annotated[Path | None, Option(help="Also write it as $readmemh text.")] = None,
    tail: Annotated[Path | None, Option(help="Also write the host's share as ONNX.")] = None,
    json: Json = None,
) -> None:
    """Compile a network into an image."""
    check_outputs(
        [output, c_array, readmemh, tail, json],
        [model, *(sample_files(calibrate) if calibrate else ())],
    )
    pictures = inputs.picture_options(pixels, bgr, mean, std, layout, background, crop)
    if pictures.given() and not calibrate:
        raise SyncompError(
            f"{pictures.given()[0]} is for the pictures of --calibrate. An image does not record "
            "it, so give it to `syncomp run`"
        )
    image = sw_model.compile_model(
        model,
        weights=weights,
        mesh=parse_mesh(mesh),
        core_kb=core_kb,
        goal=goal,
        input_shapes=parse_shapes(input_shape),
        layer_weights=parse_layer_weights(layer_weights),
        share_states=share_states,
        without=without or (),
        lanes=lanes,
        framework=framework,
        dt=dt,
        subtract=subtract,
        reset=reset,
        multi_spike=multi_spike,
        single_spike=single_spike,
        v_min=v_min,
        sigma_delta=sigma_delta,
        calibrate=InputReader(pictures, say=say).read(calibrate) if calibrate else None,
        resync=resync,
        max_error=parse_error(max_error),
    )
    figures = show_image(image, core_kb)
    files: dict[Path, bytes | str] = {output: image.to_bytes()}
    if c_array:
        files[c_array] = c_source(image, c_identifier(c_array.stem))
    if readmemh:
        files[readmemh] = readmemh_text(image)
    if tail and image.tail:
        files[tail] = image.tail.model
    elif tail:
        files[tail] = _passing_tail(image)
        note(f"warning: the chip runs the whole model, so {tail} only passes its outputs on")
    write_files(files | ({json: json_text(figures)} if json else {}))
    show_accuracy(image, output, model)


def _passing_tail(image: Image) -> bytes:
    from sw_model.image.tail import passing_tail  # It loads ONNX.

    return passing_tail(image).SerializeToString()
