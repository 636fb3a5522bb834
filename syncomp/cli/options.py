"""Options that several commands share."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from sw_model.errors import SyncompError
from sw_model.formats.config import ALL_FEATURES, Config, MeshSize, check_chip, feature_names
from syncomp.cli.help import ASIC, FILES, HARDWARE, JOINED, MODEL, option

CoreKb = Annotated[int, option(HARDWARE, "Memory of one core, 1 to 256 kB.")]
LaneCount = Annotated[int, option(HARDWARE, "Neuron lanes: 4, 8 or 16.")]
Json = Annotated[Path | None, option(FILES, "The figures, as JSON.", "--json")]
Without = Annotated[
    list[str] | None,
    option(HARDWARE, f"Features to leave out: {feature_names(ALL_FEATURES)}, or all."),
]
InputShape = Annotated[
    list[str] | None, option(MODEL, "As in 1,3,224,224. Give it once for each input.")
]
Mesh = Annotated[str, option(HARDWARE, "Columns and rows of cores in `top`.")]
ClockGate = Annotated[bool, option(ASIC, "Stop the clocks of what is idle.")]
MacroWords = Annotated[
    int | None, option(ASIC, "Of one SRAM macro. By default, the size of least energy.")
]
Edges = Annotated[bool, option(JOINED, "Give `top` bridges to join other chips by.", "--edges")]
EdgeBits = Annotated[
    int | None, option(JOINED, "Data wires of a bridge, each way: 4, 8 (the default), 16 or 32.")
]
ChipOfRun = Annotated[
    str | None,
    option(
        JOINED, "Run on joined chips of this size, as in 2x2, and not on the image's.", "--chip"
    ),
]


def whole_numbers(text: str) -> tuple[int, ...] | None:
    parts = re.split(r"\s*[,xX\u00d7]\s*|\s+", text.strip().strip("[]()").strip().rstrip(","))
    return tuple(map(int, parts)) if all(re.fullmatch(r"[0-9]{1,18}", p) for p in parts) else None


def parse_mesh(text: str, flag: str = "--mesh") -> MeshSize:
    sides = whole_numbers(text)
    if not sides or len(sides) != 2:
        raise SyncompError(f"{flag} takes columns and rows, as in 4x4, not {text!r}")
    return sides[0], sides[1]


def parse_chip(text: str | None) -> MeshSize | None:
    if text is None:
        return None
    check_chip(chip := parse_mesh(text, "--chip"))
    return chip


def with_edge_bits(config: Config, edge_bits: int | None, has_bridges: bool, flag: str) -> Config:
    """`flag` is the option that brings bridges about."""
    if edge_bits is None:
        return config
    if not has_bridges:
        raise SyncompError(f"--edge-bits is the width of the bridges, so it needs {flag}")
    return replace(config, edge_bits=edge_bits)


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
