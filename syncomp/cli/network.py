"""`syncomp compile` and `syncomp run`."""

from collections import Counter
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import sw_model
from hw.flow.build import SIMULATORS
from hw.flow.simulate import Rtl
from sw_model.arrays import npz_bytes, read_arrays
from sw_model.compiler import RESYNC
from sw_model.compiler.names import short_names
from sw_model.errors import SyncompError
from sw_model.files import check_outputs, write_files
from sw_model.formats.config import Config, feature_names, features_without
from sw_model.image import Image
from sw_model.image.descriptors import check_features, needed_features
from sw_model.image.exports import c_identifier, c_source, readmemh_text
from sw_model.image.usage import WORD_BYTES, layer_usage
from sw_model.running import golden_model
from syncomp.cli.options import (
    CoreKb,
    InputShape,
    Json,
    LaneCount,
    Without,
    parse_layer_weights,
    parse_mesh,
    parse_shapes,
)
from syncomp.cli.output import json_text, note, progress_bar, say, show_table


def _show_image(image: Image, core_kb: int) -> dict[str, object]:
    fragments = Counter(name for core in image.cores for name in core.names)
    cores = Counter(name for core in image.cores for name in set(core.names))
    usage = layer_usage(image)
    short = short_names(usage)
    show_table(
        ["layer", "fragments", "cores", "states (B)", "connectivity (B)", "parameters (B)"],
        [
            [
                short[name],
                fragments[name] or "input",
                cores[name] or "",
                u.neurons,
                u.connectivity,
                u.parameters,
            ]
            for name, u in usage.items()
        ],
    )
    show_table(
        ["core", "populations", "bytes", "full"],
        [
            [
                f"{c.x},{c.y}",
                len(c.names),
                c.used * WORD_BYTES,
                f"{c.used * WORD_BYTES / 1024 / core_kb:.0%}",
            ]
            for c in image.cores
        ],
    )
    on_host = [f"{step.op} ({step.name})" for step in image.host if step.op != "Output"]
    say("On the host: " + ", ".join([*on_host, "arranging the inputs and outputs"]) + ".")
    features = feature_names(needed_features(image))
    say(f"Optional hardware that it needs: {features or 'none'}.")
    used = sum(core.used for core in image.cores) * WORD_BYTES
    say(
        f"{used:,} bytes in {len(image.cores)} of the cores of a {image.mesh[0]}x{image.mesh[1]} "
        f"mesh, which need at least {image.core_kb} kB each; {len(image.steps)} steps a frame."
    )
    return {
        "cores": len(image.cores),
        "bytes": used,
        "mesh": image.mesh,
        "core_kb": image.core_kb,
        "steps": len(image.steps),
        "host": on_host,
        "features": features.replace(",", "").split(),
    }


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
    calibrate: Annotated[Path | None, Option(help="Video: frames that give the RMS.")] = None,
    resync: Annotated[
        int | None, Option(help=f"Video: start afresh after so many frames ({RESYNC}); 0 is never.")
    ] = None,
    c_array: Annotated[Path | None, Option(help="Also write the image as C source.")] = None,
    readmemh: Annotated[Path | None, Option(help="Also write it as $readmemh text.")] = None,
    json: Json = None,
) -> None:
    """Compile a network into an image."""
    check_outputs([output, c_array, readmemh, json], [model, calibrate])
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
    )
    figures = _show_image(image, core_kb)
    files: dict[Path, bytes | str] = {output: image.to_bytes()}
    if c_array:
        files[c_array] = c_source(image, c_identifier(c_array.stem))
    if readmemh:
        files[readmemh] = readmemh_text(image)
    write_files(files | ({json: json_text(figures)} if json else {}))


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
