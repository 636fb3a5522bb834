"""`syncomp run`."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hw.flow.build import SIMULATORS
from hw.flow.simulate import Rtl
from sw_model.arrays import npz_bytes
from sw_model.compiler import compile_model
from sw_model.compiler.frontend.nir_import.file import is_nir_file
from sw_model.errors import SyncompError
from sw_model.files import check_outputs, write_files
from sw_model.firing import FiringWatcher
from sw_model.formats.config import Config, features_without
from sw_model.image import Image
from sw_model.image.descriptors import check_features
from sw_model.plots import plot_format
from sw_model.readers.input_files import InputReader, sample_files
from sw_model.readers.pictures.feeding import Pictures
from sw_model.readers.recordings.options import Binning
from sw_model.running import Result, frames_of, golden_model, run_frames
from sw_model.time_steps import TimeSteps
from syncomp.cli import inputs, spikes
from syncomp.cli.classes import Classifier
from syncomp.cli.options import Json, LaneCount, Without
from syncomp.cli.output import json_text, note, progress_bar, say


def run_command(
    image: Annotated[Path, Argument(help="An image from `syncomp compile`, or an NIR file.")],
    input: Annotated[
        Path, Argument(help="Arrays (.npy, .npz), a picture, a video, a recording, or a folder.")
    ],
    output: Annotated[Path | None, Option("-o", "--output", help="The .npz file to write.")] = None,
    on: Annotated[str, Option(help="model, verilator or icarus.")] = "model",
    lanes: LaneCount = 4,
    without: Without = None,
    labels: Annotated[
        Path | None, Option(help="The right class of each sample, to print the accuracy.")
    ] = None,
    class_names: Annotated[
        Path | None, Option("--classes", help="A text file with each class's name on a line.")
    ] = None,
    pixels: inputs.Pixels = None,
    bgr: inputs.Bgr = False,
    mean: inputs.Mean = None,
    std: inputs.Std = None,
    layout: inputs.PictureLayout = None,
    background: inputs.Background = None,
    crop: inputs.CropText = None,
    downsample: Annotated[
        str | None, Option(help="Events: shrink the sensor by a factor, as in 4, or to fit.")
    ] = None,
    sensor: Annotated[
        str | None, Option(help="Events: the sensor's size, as in 34x34, if the file lacks it.")
    ] = None,
    time_unit: Annotated[
        str | None, Option(help="Events: s, ms, us or ns, if the file lacks it. The default is us.")
    ] = None,
    columns: Annotated[
        str | None, Option(help="Events: a table's columns, as in x,y,p,t, if it has no header.")
    ] = None,
    decimal: Annotated[
        str | None, Option(help="Events: a CSV file's decimal mark, if that is unclear.")
    ] = None,
    bin_us: Annotated[float | None, Option(help="Events: microseconds in one step.")] = None,
    steps: Annotated[int | None, Option(help="NIR: run so many time steps.")] = None,
    framework: Annotated[
        str | None, Option(help="NIR: the rule to compile with, if IMAGE is an NIR file.")
    ] = None,
    plot: Annotated[
        Path | None, Option(help="NIR: draw a spike raster, as .png, .svg or .pdf.")
    ] = None,
    json: Json = None,
) -> None:
    """Run an image on samples."""
    files = sample_files(input, but=(labels, class_names))
    check_outputs([output, json, plot], [image, input, labels, class_names, *files])
    if on not in ("model", *SIMULATORS):
        raise SyncompError(f"--on takes model, verilator or icarus, not {on!r}")
    config = Config(lanes=lanes, features=features_without(without or ()))
    backend = golden_model if on == "model" else Rtl(on, config)
    pictures = inputs.picture_options(pixels, bgr, mean, std, layout, background, crop)
    binning = Binning(
        bin_us=bin_us,
        steps=steps,
        time_unit=inputs.parse_time_unit(time_unit),
        sensor=inputs.parse_sensor(sensor),
        crop=pictures.crop,
        downsample=inputs.parse_downsample(downsample),
    )
    loaded = _image_of(image, framework)
    if without:
        check_features(loaded, config.features)
    watcher = FiringWatcher(loaded, keeps_raster=plot is not None)
    if plot:
        plot_format(plot)
        if not watcher.activities:
            raise SyncompError("--plot draws spikes, and this network has no spiking layer")

    reader = InputReader(pictures, inputs.parse_columns(columns), decimal, say, crops_events=True)
    given = reader.read(input, but=(labels, class_names))
    if isinstance(given, Pictures):
        binning = replace(binning, crop=None)
    frames = frames_of(loaded, given, binning, source=input.name)
    if isinstance(frames, TimeSteps):
        spikes.show_recordings(frames)
    files = files if len(files) == frames.samples else []
    classifier = Classifier(loaded, frames, input, files, labels, class_names)

    with progress_bar("Running" if on == "model" else "Building, once, and running") as progress:
        result = run_frames(loaded, frames, backend, progress, watcher)
    figures = result.counters | {"overflow": result.overflow}
    written: dict[Path, bytes | str] = {output: npz_bytes(result.outputs)} if output else {}
    if isinstance(frames, TimeSteps):
        figures |= spikes.show_spikes(frames, watcher)
        if plot:
            written[plot] = spikes.raster(watcher.activities, frames.steps, plot_format(plot))
    figures |= classifier.show(result.outputs)
    write_files(written | ({json: json_text(figures)} if json else {}))
    _show_totals(result, is_saved=output is not None)


def _image_of(path: Path, framework: str | None) -> Image:
    """An NIR file is compiled on the way, which is enough for a first look at its spikes."""
    if os.path.isfile(path) and is_nir_file(path):
        compiled = compile_model(path, framework=framework)
        say(f"Compiled {path.name} with the default options. {compiled.rule}")
        return compiled
    if framework is not None:
        raise SyncompError("an image has its rule already; give --framework to `syncomp compile`")
    return Image.load(path)


def _show_totals(result: Result, is_saved: bool) -> None:
    for name, array in result.outputs.items():
        say(f"{name}: {list(array.shape)}")
    say(", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in result.counters.items()))
    if not is_saved:
        say("To keep the outputs, give -o FILE.npz.")
    if result.overflow:
        note(
            "warning: a value overflowed binary16 and was held at ±65504; the outputs may be wrong"
        )
