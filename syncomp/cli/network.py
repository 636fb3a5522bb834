"""`syncomp compile` and `syncomp run`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import sw_model
from hw.flow.build import SIMULATORS
from hw.flow.simulate import Rtl
from sw_model.arrays import npz_bytes, read_arrays
from sw_model.compiler import RESYNC
from sw_model.errors import SyncompError
from sw_model.files import check_outputs, write_files
from sw_model.formats.config import Config, features_without
from sw_model.image import Image
from sw_model.image.descriptors import check_features
from sw_model.image.exports import c_identifier, c_source, readmemh_text
from sw_model.running import golden_model
from syncomp.cli.options import (
    CoreKb,
    InputShape,
    Json,
    LaneCount,
    Without,
    parse_error,
    parse_layer_weights,
    parse_mesh,
    parse_shapes,
)
from syncomp.cli.output import json_text, note, progress_bar, say
from syncomp.cli.summary import show_accuracy, show_image


def compile_command(
    model: Annotated[Path, Argument(help="An ONNX or NIR file.")],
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
    dt: Annotated[float | None, Option(help="NIR: the time step, in seconds.")] = None,
    subtract: Annotated[bool, Option("--subtract", help="NIR: reset by subtraction.")] = False,
    multi_spike: Annotated[bool, Option("--multi-spike", help="NIR: several a step.")] = False,
    v_min: Annotated[float | None, Option(help="NIR: the potential's lower bound.")] = None,
    sigma_delta: Annotated[
        float | None, Option(help="Video: send a change once it is above this share of the RMS.")
    ] = None,
    calibrate: Annotated[
        Path | None, Option(help="Typical samples, for --max-error or --sigma-delta.")
    ] = None,
    max_error: Annotated[
        str | None, Option(help="Meet this error, as in 0.03 or 3%, in the fewest bytes.")
    ] = None,
    resync: Annotated[
        int | None, Option(help=f"Video: start afresh after so many frames ({RESYNC}); 0 is never.")
    ] = None,
    c_array: Annotated[Path | None, Option(help="Also write the image as C source.")] = None,
    readmemh: Annotated[Path | None, Option(help="Also write it as $readmemh text.")] = None,
    tail: Annotated[Path | None, Option(help="Also write the host's share as ONNX.")] = None,
    json: Json = None,
) -> None:
    """Compile a network into an image."""
    check_outputs([output, c_array, readmemh, tail, json], [model, calibrate])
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
        dt=dt,
        subtract=subtract,
        multi_spike=multi_spike,
        v_min=v_min,
        sigma_delta=sigma_delta,
        calibrate=read_arrays(calibrate) if calibrate else None,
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


def run_command(
    image: Annotated[Path, Argument(help="An image from `syncomp compile`.")],
    input: Annotated[Path, Argument(help="A .npy file, or a .npz file keyed by input name.")],
    output: Annotated[Path, Option("-o", "--output", help="The .npz file to write.")],
    on: Annotated[str, Option(help="model, verilator or icarus.")] = "model",
    lanes: LaneCount = 4,
    without: Without = None,
    bin_us: Annotated[float | None, Option(help="Events: microseconds in one step.")] = None,
    steps: Annotated[int | None, Option(help="NIR: run so many time steps.")] = None,
    json: Json = None,
) -> None:
    """Run an image on samples."""
    check_outputs([output, json], [image, input])
    if on not in ("model", *SIMULATORS):
        raise SyncompError(f"--on takes model, verilator or icarus, not {on!r}")
    config = Config(lanes=lanes, features=features_without(without or ()))
    backend = golden_model if on == "model" else Rtl(on, config)
    loaded, inputs = Image.load(image), read_arrays(input)
    if without:
        check_features(loaded, config.features)
    with progress_bar("Running" if on == "model" else "Building, once, and running") as progress:
        result = sw_model.run(
            loaded, inputs, on=backend, progress=progress, bin_us=bin_us, steps=steps
        )
    figures = result.counters | {"overflow": result.overflow}
    write_files({output: npz_bytes(result.outputs)} | ({json: json_text(figures)} if json else {}))
    for name, array in result.outputs.items():
        say(f"{name}: {list(array.shape)}")
    say(", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in result.counters.items()))
    if result.overflow:
        note(
            "warning: a value overflowed binary16 and was held at ±65504; the outputs may be wrong"
        )
