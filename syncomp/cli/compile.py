"""`syncomp compile`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

import sw_model
from sw_model.compiler import RESYNC
from sw_model.compiler.frontend.nir_import.frameworks import FRAMEWORKS
from sw_model.errors import SyncompError
from sw_model.files import check_outputs, write_files
from sw_model.image import Image
from sw_model.image.exports import c_identifier, c_source, readmemh_text
from sw_model.readers.input_files import InputReader, sample_files
from syncomp.cli import inputs
from syncomp.cli.help import ACCURACY, FILES, HARDWARE, MAPPING, SIGMA_DELTA, SPIKING, option
from syncomp.cli.options import (
    CoreKb,
    InputShape,
    Json,
    Without,
    parse_chip,
    parse_error,
    parse_layer_weights,
    parse_mesh,
    parse_shapes,
)
from syncomp.cli.output import json_text, note, say
from syncomp.cli.summary import show_accuracy, show_image


def compile_command(
    model: Annotated[Path, Argument(help="An ONNX, TFLite or NIR file.")],
    output: Annotated[Path, option(FILES, "The image.", "-o", "--output")],
    c_array: Annotated[Path | None, option(FILES, "The image as C source, for the driver.")] = None,
    readmemh: Annotated[Path | None, option(FILES, "The image as $readmemh text.")] = None,
    tail: Annotated[Path | None, option(FILES, "The host's share, as ONNX.")] = None,
    json: Json = None,
    input_shape: InputShape = None,
    mesh: Annotated[
        str, option(HARDWARE, "The most cores that it may use, on all chips.")
    ] = "12x12",
    chip: Annotated[
        str | None, option(HARDWARE, "The mesh is made of joined chips of this size, as in 4x4.")
    ] = None,
    core_kb: CoreKb = 256,
    without: Without = None,
    goal: Annotated[
        str, option(MAPPING, "memory uses few cores; latency spreads each layer.")
    ] = "memory",
    lanes: Annotated[int, option(MAPPING, "Tune for 4, 8 or 16. The image runs on each.")] = 4,
    share_states: Annotated[bool, option(MAPPING, "Let layers reuse each other's states.")] = True,
    weights: Annotated[str, option(ACCURACY, "int8, af8, fp16 or int4.")] = "int8",
    layer_weights: Annotated[
        list[str] | None,
        option(ACCURACY, "NAME=FORMAT for one layer; NAME may hold *. Repeatable."),
    ] = None,
    calibrate: Annotated[
        Path | None,
        option(ACCURACY, "Typical samples, for mapping, --max-error and --sigma-delta."),
    ] = None,
    max_error: Annotated[
        str | None, option(ACCURACY, "Meet this error, as in 0.03 or 3%, in the fewest bytes.")
    ] = None,
    pixels: inputs.Pixels = None,
    bgr: inputs.Bgr = False,
    mean: inputs.Mean = None,
    std: inputs.Std = None,
    layout: inputs.PictureLayout = None,
    background: inputs.Background = None,
    crop: inputs.CropText = None,
    sigma_delta: Annotated[
        float | None, option(SIGMA_DELTA, "Send a change once it is above this share of the RMS.")
    ] = None,
    resync: Annotated[
        int | None,
        option(SIGMA_DELTA, f"Start afresh after so many frames ({RESYNC}); 0 is never."),
    ] = None,
    framework: Annotated[
        str | None, option(SPIKING, f"Follow the rule of {', '.join(FRAMEWORKS)}.")
    ] = None,
    dt: Annotated[float | None, option(SPIKING, "The time step, in seconds.")] = None,
    reset: Annotated[str | None, option(SPIKING, "hard, subtract or subtract-late.")] = None,
    subtract: Annotated[bool, option(SPIKING, "Reset by subtraction.", "--subtract")] = False,
    multi_spike: Annotated[
        bool, option(SPIKING, "Several spikes a step.", "--multi-spike")
    ] = False,
    single_spike: Annotated[bool, option(SPIKING, "One spike a step.", "--single-spike")] = False,
    v_min: Annotated[float | None, option(SPIKING, "The potential's lower bound.")] = None,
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
        chip=parse_chip(chip),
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
    files = {output: image.to_bytes()} | _exports(image, c_array, readmemh, tail)
    write_files(files | ({json: json_text(figures)} if json else {}))
    show_accuracy(image, output, model)


def _exports(
    image: Image, c_array: Path | None, readmemh: Path | None, tail: Path | None
) -> dict[Path, bytes | str]:
    files: dict[Path, bytes | str] = {}
    if c_array:
        files[c_array] = c_source(image, c_identifier(c_array.stem))
    if readmemh:
        files[readmemh] = readmemh_text(image)
    if tail and image.tail:
        files[tail] = image.tail.model
    elif tail:
        files[tail] = _passing_tail(image)
        note(f"warning: the chip runs the whole model, so {tail} only passes its outputs on")
    return files


def _passing_tail(image: Image) -> bytes:
    from sw_model.image.tail import passing_tail  # It loads ONNX.

    return passing_tail(image).SerializeToString()
