"""What `syncomp compile` prints about the image that it made."""

import shlex
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sw_model.compiler.names import short_names
from sw_model.formats.config import chips_for, feature_names
from sw_model.formats.words import Update, WeightFormat
from sw_model.image import Image
from sw_model.image.descriptors import needed_features, populations
from sw_model.image.usage import WORD_BYTES, layer_usage
from syncomp.cli.output import percent, say, show_table


def board_text(mesh: Sequence[int], chip: Sequence[int]) -> str:
    columns, rows = chips_for((mesh[0], mesh[1]), (chip[0], chip[1]))
    chips = "one chip" if columns * rows == 1 else f"{columns}x{rows} chips"
    return f"{chips} of {chip[0]}x{chip[1]} cores"


def _show_layers(image: Image) -> None:
    fragments = Counter(name for core in image.cores for name in core.names)
    cores = Counter(name for core in image.cores for name in set(core.names))
    usage = layer_usage(image)
    short = short_names(usage)
    headers = ["layer", "fragments", "cores", "states (B)", "connectivity (B)", "parameters (B)"]
    rows = []
    for name, own in usage.items():
        sizes = own.neurons, own.connectivity, own.parameters
        rows.append([short[name], fragments[name] or "input", cores[name] or "", *sizes])
    show_table(headers, rows)


def _show_cores(image: Image, core_kb: int) -> None:
    rows = []
    for core in image.cores:
        used = core.used * WORD_BYTES
        rows.append([f"{core.x},{core.y}", len(core.names), used, f"{used / 1024 / core_kb:.0%}"])
    show_table(["core", "populations", "bytes", "full"], rows)


def show_image(image: Image, core_kb: int) -> dict[str, object]:
    _show_layers(image)
    _show_cores(image, core_kb)
    tail = image.tail
    on_host = list(tail.operators) if tail else []
    say("On the host: " + ", ".join([*on_host, "arranging the inputs and outputs"]) + ".")
    if tail:
        say(
            f"The host does {tail.multiplies:,} of the model's {tail.all_multiplies:,} multiplies, "
            f"which is {percent(tail.share)}."
        )
    for own in image.input_ranges:
        say(f"Input {own.input!r} takes {own}.")
    features = feature_names(needed_features(image))
    say(f"Optional hardware that it needs: {features or 'none'}.")
    used = sum(core.used for core in image.cores) * WORD_BYTES
    say(
        f"{used:,} bytes in {len(image.cores)} of the cores of a {image.mesh[0]}x{image.mesh[1]} "
        f"mesh, which need at least {image.core_kb} kB each; {len(image.steps)} steps a frame."
    )
    if image.chip:
        say(f"It is placed for {board_text(image.mesh, image.chip)}.")
    return {
        "chip": image.chip or None,
        "cores": len(image.cores),
        "bytes": used,
        "mesh": image.mesh,
        "core_kb": image.core_kb,
        "steps": len(image.steps),
        "host": on_host,
        "host_multiplies": tail.multiplies if tail else 0,
        "host_share": tail.share if tail else 0.0,
        "calibrated_error": image.calibrated_error,
        "rule": image.rule or None,
        "dt": image.dt if image.time == "steps" else None,
        "features": features.replace(",", "").split(),
    }


def show_accuracy(image: Image, path: Path, model: Path) -> None:
    if image.time == "steps":
        say(image.rule)
        say("Accuracy is unchecked. Compare the outputs of `syncomp run` with your framework's.")
        return
    command = shlex.join(["syncomp", "check", _as_argument(path), _as_argument(model), "INPUT.npy"])
    if image.calibrated_error is None:
        say(f"Accuracy is unchecked. To check it on samples of your own: {command}")
        return
    for weight_format, layers in sorted(_layers_by_format(image).items()):
        say(f"Layers with {weight_format.name.lower()} weights: {', '.join(layers)}.")
    say(f"The error is {percent(image.calibrated_error)} on the calibration samples.")
    say(f"Accuracy is unchecked on others. To check it: {command}")


def _as_argument(path: Path) -> str:
    return f"./{path}" if str(path).startswith("-") else str(path)


def _layers_by_format(image: Image) -> dict[WeightFormat, list[str]]:
    """A layer is listed under the format of most of its weights."""
    counts: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(len(WeightFormat)))
    for entry in (entry for core in image.cores for entry in populations(core)):
        kernels = entry.kernels
        weights = kernels.kd * kernels.kw * kernels.kh * (kernels.update == Update.ADD)
        np.add.at(counts[entry.name], kernels.format, weights)
    layers = defaultdict(list)
    for name, short in short_names(layer_usage(image)).items():
        if counts[name].any():
            layers[WeightFormat(counts[name].argmax())].append(short)
    return layers
