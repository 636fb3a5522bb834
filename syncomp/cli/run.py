"""`syncomp run`."""

from pathlib import Path
from typing import Annotated

from hw.flow.build import SIMULATORS
from hw.flow.simulate import Rtl
from sw_model.arrays import npz_bytes
from sw_model.errors import SyncompError
from sw_model.files import check_outputs, write_files
from sw_model.firing import FiringWatcher
from sw_model.formats.config import Config, features_without
from sw_model.image.descriptors import check_features
from sw_model.plots import plot_format
from sw_model.readers.input_files import sample_files
from sw_model.running import Result, golden_model, run_frames
from sw_model.time_steps import TimeSteps
from syncomp.cli import inputs, spikes
from syncomp.cli.classes import Classifier
from syncomp.cli.help import CLASSES, FILES, RUNNING, option
from syncomp.cli.options import (
    ChipOfRun,
    EdgeBits,
    Json,
    LaneCount,
    Without,
    parse_chip,
    with_edge_bits,
)
from syncomp.cli.output import json_text, note, progress_bar, say
from syncomp.cli.samples import SampleReader, image_of, warn_of_overflow


def run_command(
    image: inputs.ImageFile,
    input: inputs.InputFile,
    output: Annotated[Path | None, option(FILES, "The outputs, as .npz.", "-o", "--output")] = None,
    plot: Annotated[Path | None, option(FILES, "A spike raster, as .png, .svg or .pdf.")] = None,
    json: Json = None,
    on: Annotated[str, option(RUNNING, "model, verilator or icarus.")] = "model",
    lanes: LaneCount = 4,
    without: Without = None,
    chip: ChipOfRun = None,
    edge_bits: EdgeBits = None,
    labels: Annotated[
        Path | None, option(CLASSES, "The right class of each sample, to print the accuracy.")
    ] = None,
    class_names: Annotated[
        Path | None, option(CLASSES, "A text file with each class's name on a line.", "--classes")
    ] = None,
    pixels: inputs.Pixels = None,
    bgr: inputs.Bgr = False,
    mean: inputs.Mean = None,
    std: inputs.Std = None,
    layout: inputs.PictureLayout = None,
    background: inputs.Background = None,
    crop: inputs.CropText = None,
    downsample: inputs.Downsample = None,
    sensor: inputs.Sensor = None,
    time_unit: inputs.TimeUnit = None,
    columns: inputs.Columns = None,
    decimal: inputs.DecimalMark = None,
    bin_us: inputs.BinLength = None,
    steps: inputs.Steps = None,
    framework: inputs.Framework = None,
) -> None:
    """Run an image on samples."""
    files = sample_files(input, but=(labels, class_names))
    check_outputs([output, json, plot], [image, input, labels, class_names, *files])
    if on not in ("model", *SIMULATORS):
        raise SyncompError(f"--on takes model, verilator or icarus, not {on!r}")
    config = Config(lanes=lanes, features=features_without(without or ()))
    pictures = inputs.picture_options(pixels, bgr, mean, std, layout, background, crop)
    binning = inputs.binning(bin_us, steps, time_unit, sensor, pictures.crop, downsample)
    reader = SampleReader(pictures, binning, inputs.parse_columns(columns), decimal)
    loaded = image_of(image, framework, parse_chip(chip))
    config = with_edge_bits(config, edge_bits, bool(loaded.chip), "--chip")
    backend = golden_model if on == "model" else Rtl(on, config)
    if without:
        check_features(loaded, config.features)
    watcher = FiringWatcher(loaded, keeps_raster=plot is not None)
    if plot:
        plot_format(plot)
        if not watcher.activities:
            raise SyncompError("--plot draws spikes, and this network has no spiking layer")

    frames = reader.frames(loaded, input, but=(labels, class_names))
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
    if output and output.suffix.lower() == ".npy":
        note(f"warning: {output} is a .npz archive, with an array for each output")
    _show_totals(result, is_saved=output is not None)


def _show_totals(result: Result, is_saved: bool) -> None:
    for name, array in result.outputs.items():
        say(f"{name}: {list(array.shape)}")
    say(", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in result.counters.items()))
    if not is_saved:
        say("To keep the outputs, give -o FILE.npz.")
    warn_of_overflow(result)
