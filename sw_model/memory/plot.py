"""Memory by layer, in the form of the paper's PilotNet figure."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sw_model.memory.study import TITLES, UNITS, Scheme, unit_for
from sw_model.plots import panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARKERS = {"total": "o", "connectivity": "x", "parameters": "^", "neurons": "s"}


def memory_figure(schemes: dict[str, Scheme]) -> Figure:
    figure, row = panels(len(schemes))
    for axes, (name, scheme) in zip(row, schemes.items(), strict=True):
        layers = list(scheme.layers.values())
        # The unit is at least a kB, and the largest layer takes at least two of a larger one.
        power = max(1, unit_for(max(usage.total for usage in layers) / 2))
        marker_size = 5 if len(layers) < 25 else 2
        for part, marker in _MARKERS.items():
            sizes = [getattr(usage, part) / 1024**power for usage in layers]
            axes.plot(sizes, marker=marker, markersize=marker_size, label=part)
        axes.set(title=TITLES[name], xlabel="layer", ylabel=f"memory ({UNITS[power]})")
        axes.locator_params(axis="x", integer=True)
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure
