"""Figures, as bytes that are the same on every run."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

from sw_model.errors import SyncompError, require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_METADATA = {"png": {"Software": None}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


def plot_format(path: Path) -> str:
    """Also checks, before long work, that matplotlib is there."""
    require("matplotlib", "plot")
    if (suffix := path.suffix.lower().lstrip(".")) not in _METADATA:
        raise SyncompError(f"a plot's name ends in .png, .svg or .pdf, unlike {path}")
    return suffix


def panels(count: int, width: float = 3.6) -> tuple["Figure", list["Axes"]]:
    """A figure and a row of axes. It needs no screen."""
    figure = require("matplotlib.figure", "plot").Figure((width * count, 3.4), layout="constrained")
    row = figure.subplots(1, count, squeeze=False)[0]
    for axes in row:
        axes.grid(alpha=0.3)
    return figure, list(row)


def stacked_panels(count: int) -> tuple["Figure", list["Axes"]]:
    """A figure and a column of axes that share their x."""
    size = (8, 0.5 + 1.7 * count)
    figure = require("matplotlib.figure", "plot").Figure(size, layout="constrained")
    return figure, list(figure.subplots(count, 1, sharex=True, squeeze=False)[:, 0])


def plot_bytes(figure: "Figure", suffix: str) -> bytes:
    buffer = io.BytesIO()
    with require("matplotlib", "plot").rc_context({"svg.hashsalt": "syncomp"}):
        figure.savefig(buffer, format=suffix, dpi=110, metadata=_METADATA[suffix])
    return buffer.getvalue()
