"""Options that several commands share."""

import re
from pathlib import Path
from typing import Annotated

from typer import Option

from sw_model.errors import SyncompError
from sw_model.formats.config import ALL_FEATURES, MeshSize, feature_names

CoreKb = Annotated[int, Option(help="Memory of one core, 1 to 256 kB.")]
LaneCount = Annotated[int, Option(help="Neuron lanes: 4, 8 or 16.")]
Json = Annotated[Path | None, Option("--json", help="Also write the figures to this file.")]
Without = Annotated[
    list[str] | None,
    Option(help=f"Hardware features to leave out: {feature_names(ALL_FEATURES)}, or all."),
]
InputShape = Annotated[
    list[str] | None, Option(help="As in 1,3,224,224. Give it once for each input.")
]
ClockGate = Annotated[bool, Option(help="Stop the clocks of what is idle, for an ASIC.")]
Mesh = Annotated[str, Option(help="Columns and rows of cores in `top`.")]
MacroWords = Annotated[
    int | None, Option(help="Of one SRAM macro. By default, the size of least energy.")
]


def whole_numbers(text: str) -> tuple[int, ...] | None:
    parts = re.split(r"\s*[,xX\u00d7]\s*|\s+", text.strip().strip("[]()").strip().rstrip(","))
    return tuple(map(int, parts)) if all(re.fullmatch(r"[0-9]{1,18}", p) for p in parts) else None


def parse_mesh(text: str) -> MeshSize:
    sides = whole_numbers(text)
    if not sides or len(sides) != 2:
        raise SyncompError(f"--mesh takes columns and rows, as in 4x4, not {text!r}")
    return sides[0], sides[1]


def parse_layer_weights(texts: list[str] | None) -> dict[str, str]:
    formats = {}
    for text in texts or []:
        name, _, own = text.rpartition("=")
        if not name.strip():
            raise SyncompError(f"--layer-weights takes NAME=FORMAT, as in conv1=int8, not {text!r}")
        formats.pop(name.strip(), None)  # the last one given wins
        formats[name.strip()] = own.strip().lower()
    return formats


def parse_error(text: str | None) -> float | None:
    """A share, as in 0.03 or 3%."""
    if text is None:
        return None
    number = text.strip().removesuffix("%")
    try:
        return float(number) / (100 if number != text.strip() else 1)
    except ValueError:
        raise SyncompError(f"--max-error takes a share, as in 0.03 or 3%, not {text!r}") from None


def parse_shapes(texts: list[str] | None) -> list[tuple[int, ...]]:
    shapes = []
    for text in texts or []:
        if not (shape := whole_numbers(text)):
            raise SyncompError(f"--input-shape takes sizes, as in 1,3,224,224, not {text!r}")
        shapes.append(shape)
    return shapes
