"""`syncomp profile`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from numpy import format_float_positional

from hw.flow.build import SIMULATORS
from hw.flow.simulate import Rtl
from sw_model.compiler.names import short_names
from sw_model.errors import SyncompError
from sw_model.files import check_outputs, write_files
from sw_model.firing import FiringWatcher
from sw_model.formats.config import Config
from sw_model.formats.words import QUAD
from sw_model.plots import plot_bytes, plot_format
from sw_model.readers.input_files import sample_files
from sw_model.running import run_frames
from syncomp.cli import inputs
from syncomp.cli.help import FILES, RUNNING, option
from syncomp.cli.options import ChipOfRun, EdgeBits, Json, LaneCount, parse_chip, with_edge_bits
from syncomp.cli.output import json_text, plain, progress_bar, say, show_table
from syncomp.cli.samples import SampleReader, image_of, warn_of_overflow
from syncomp.cli.summary import board_text

if TYPE_CHECKING:
    from sw_model.profiling.profile import Profile

_WAITS_A_LAYER = 2
_BLOCKS_A_LAYER = 3
_WORTH_NAMING = 0.005


def profile_command(
    image: inputs.ImageFile,
    input: inputs.InputFile,
    on: Annotated[
        str, option(RUNNING, "estimate uses the cost model; verilator and icarus measure.")
    ] = "estimate",
    lanes: LaneCount = 4,
    chip: ChipOfRun = None,
    edge_bits: EdgeBits = None,
    plot: Annotated[
        Path | None, option(FILES, "The cores against time, and the mesh: .png, .svg or .pdf.")
    ] = None,
    trace: Annotated[Path | None, option(FILES, "The last frame as .json, for Perfetto.")] = None,
    json: Json = None,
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
    """Show where the cycles and the energy go, layer by layer."""
    check_outputs([json, plot, trace], [image, input, *sample_files(input)])
    if on not in ("estimate", *SIMULATORS):
        raise SyncompError(f"--on takes estimate, verilator or icarus, not {on!r}")
    config = Config(lanes=lanes)
    suffix = plot_format(plot) if plot else ""
    pictures = inputs.picture_options(pixels, bgr, mean, std, layout, background, crop)
    binning = inputs.binning(bin_us, steps, time_unit, sensor, pictures.crop, downsample)
    reader = SampleReader(pictures, binning, inputs.parse_columns(columns), decimal)
    loaded = image_of(image, framework, parse_chip(chip))
    config = with_edge_bits(config, edge_bits, bool(loaded.chip), "--chip")
    if on != "estimate":
        loaded.check_fits_hardware()
    frames = reader.frames(loaded, input)
    # These load Numba, which no other command should pay for.
    from sw_model.profiling.perfetto import trace_text
    from sw_model.profiling.profiler import Profiler

    with progress_bar("Building, once, and profiling") as progress:
        measure = None if on == "estimate" else Rtl(on, config).step_counters
        profiler = Profiler(loaded, lanes, measure, config.edge_bits)
        result = run_frames(loaded, frames, profiler, progress, FiringWatcher(loaded))
    profile = profiler.profile()
    labels = {name: plain(short) for name, short in short_names(profile.layers).items()}

    written: dict[Path, bytes | str] = {}
    if json:
        written[json] = json_text(_figures(profile, on))
    if trace:
        written[trace] = trace_text(profile)
    if plot:
        from sw_model.profiling.plot import profile_figure  # It loads matplotlib.

        written[plot] = plot_bytes(profile_figure(profile, labels), suffix)
    write_files(written)
    _show_layers(profile, labels)
    unit = "time step" if loaded.time == "steps" else "frame"
    _show_totals(profile, on, unit)
    _show_energy(profile, labels, unit)
    warn_of_overflow(result)


def _show_layers(profile: Profile, labels: Mapping[str, str]) -> None:
    rows = [
        [
            labels[name],
            layer.events,
            f"{layer.sparsity:.0%}",
            layer.synapses,
            layer.cycles,
            f"{layer.lane_use:.0%}",
            _largest(layer.waits, _WAITS_A_LAYER),
        ]
        for name, layer in profile.layers.items()
    ]
    headers = ["layer", "events in", "sparsity", "synapses", "cycles", "lane use", "waited for"]
    show_table(headers, rows)


def _largest(shares: Mapping[str, float], count: int | None = None) -> str:
    names = sorted(shares, key=lambda name: -shares[name])[:count]
    return ", ".join(f"{name} {shares[name]:.0%}" for name in names if shares[name] > _WORTH_NAMING)


def _show_totals(profile: Profile, on: str, unit: str) -> None:
    source = "by the cost model's estimate" if on == "estimate" else f"measured on {on}"
    frames, cores = profile.frames, len(profile.places)
    each = f" {frames:,} {unit}s, or {profile.cycles // frames:,} each" if frames > 1 else ""
    say(f"{profile.cycles:,} cycles for{each or f' one {unit}'}, {source}.")
    if on != "estimate":
        error = profile.estimated_cycles / profile.cycles - 1
        say(f"The cost model estimates {profile.estimated_cycles:,} ({error:+.1%}).")
    say(
        f"{cores} core{'s' * (cores > 1)} of {profile.lanes} lanes spent {profile.lane_use:.0%} of "
        f"the lanes' time on {profile.synapses:,} synapses."
    )
    say(f"The rest went on: {_largest(profile.waits) or 'nothing of note'}.")
    if profile.chip:
        events = sum(layer.events for layer in profile.layers.values())
        say(
            f"On {board_text(profile.packets.shape[:2], profile.chip)}, its {events:,} events "
            f"crossed from one chip to another {profile.crossings:,} times."
        )


def _show_energy(profile: Profile, labels: Mapping[str, str], unit: str) -> None:
    def row(name: str, picojoules: Mapping[str, float], synapses: int) -> list[str]:
        total = sum(picojoules.values())
        shares = {block: own / max(total, 1) for block, own in picojoules.items()}
        each = f"{total / synapses:,.0f}" if synapses else ""
        return [name, _microjoules(total, profile), each, _largest(shares, _BLOCKS_A_LAYER)]

    rows = [row(labels[n], layer.picojoules, layer.synapses) for n, layer in profile.layers.items()]
    say("")
    show_table(["layer", f"uJ a {unit}", "pJ a synapse", "most in"], rows)
    total = sum(profile.picojoules.values())
    each = f", or {total / profile.synapses:,.1f} pJ a synapse" if profile.synapses else ""
    say(f"An estimate of the energy: {_microjoules(total, profile)} uJ a {unit}{each}.")
    by_block = sorted(profile.picojoules.items(), key=lambda own: -own[1])
    say(
        "By block, in uJ: "
        + ", ".join(f"{b} {_microjoules(own, profile)}" for b, own in by_block)
        + "."
    )
    fitted = "" if profile.lanes == QUAD else " The costs were fitted to 4 lanes."
    say(
        "That is for IHP's 130 nm process before layout, with --clock-gate, 256 kB cores, and no "
        f"core beyond the image's.{fitted}{' It leaves out the bridges.' * bool(profile.chip)}"
    )


def _microjoules(picojoules: float, profile: Profile) -> str:
    """Of one frame."""
    microjoules = picojoules / 1e6 / profile.frames
    return (
        f"{microjoules:,.0f}"
        if microjoules >= 100
        else format_float_positional(microjoules, 3, fractional=False, trim="-")
    )


def _energy_figures(profile: Profile) -> dict[str, object]:
    total = sum(profile.picojoules.values())
    return {
        "is_estimate": True,
        "uj_a_frame": total / 1e6 / profile.frames,
        "pj_a_synapse": total / profile.synapses if profile.synapses else None,
        "picojoules": profile.picojoules,
    }


def _figures(profile: Profile, on: str) -> dict[str, object]:
    return {
        "on": on,
        "frames": profile.frames,
        "cores": len(profile.places),
        "lanes": profile.lanes,
        "cycles": profile.cycles,
        "estimated_cycles": profile.estimated_cycles,
        "synapses": profile.synapses,
        "lane_use": profile.lane_use,
        "chip": profile.chip or None,
        "crossings": profile.crossings,
        "waits": profile.waits,
        "energy": _energy_figures(profile),
        "layers": {name: asdict(layer) for name, layer in profile.layers.items()},
    }
