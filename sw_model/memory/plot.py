"""Memory by layer, in the form of the paper's PilotNet figure."""

from typing import Any

from sw_model.memory import TITLES, Scheme
from sw_model.plots import panels

_MARKERS = {"total": "o", "connectivity": "x", "parameters": "^", "neurons": "s"}


def memory_figure(schemes: dict[str, Scheme]) -> Any:
    figure, row = panels(len(schemes))
    for axes, (name, scheme) in zip(row, schemes.items(), strict=True):
        layers = list(scheme.layers.values())
        power = min(3, max(1, (int(max(u.total for u in layers)).bit_length() - 2) // 10))
        for part, marker in _MARKERS.items():
            sizes = [getattr(usage, part) / 1024**power for usage in layers]
            axes.plot(sizes, marker=marker, markersize=5 if len(layers) < 25 else 2, label=part)
        axes.set(title=TITLES[name], xlabel="layer", ylabel=f"memory ({' kMG'[power]}B)")
        axes.xaxis.get_major_locator().set_params(integer=True)
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure
