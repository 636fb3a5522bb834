"""A profile as a picture: the cores against time, and the load on the mesh."""

from collections.abc import Mapping

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

from sw_model.formats.numbers import Floats
from sw_model.profiling.profile import Profile
from sw_model.timing.state import Station

_COLUMNS = 1000  # of pixels, for the frame
_MOST_IN_LEGEND = 20  # as many as there are colours
_PALEST = 0.15
# Where the packets in each of a router's queues have come from.
_NEIGHBOURS = {
    Station.FROM_WEST: (-1, 0),
    Station.FROM_EAST: (1, 0),
    Station.FROM_NORTH: (0, -1),
    Station.FROM_SOUTH: (0, 1),
}


def profile_figure(profile: Profile, labels: Mapping[str, str]) -> Figure:
    """`labels` has what to call each layer."""
    figure = Figure((13, 5.5), layout="constrained")
    cores, mesh = figure.subplots(1, 2, width_ratios=(5, 3))
    _draw_cores(cores, profile, labels)
    _draw_mesh(figure, mesh, profile)
    return figure


def _draw_cores(axes: Axes, profile: Profile, labels: Mapping[str, str]) -> None:
    timeline = profile.timeline
    receivers = [name for name, layer in profile.layers.items() if layer.events]
    palette = colormaps["tab20"]
    colours = {name: palette(2 * n % 20 + n // 10 % 2)[:3] for n, name in enumerate(receivers)}
    end = timeline.step_ends[-1]
    borders = np.linspace(0, end, _COLUMNS + 1)

    # For each pixel: the lanes' use, and the sum of its layers' colours, weighted by their use.
    use = np.zeros((len(profile.places), _COLUMNS, 1))
    paint = np.zeros((len(profile.places), _COLUMNS, 3))
    for stint in timeline.receiving:
        rate = stint.synapses / profile.lanes / max(stint.ended - stint.begun, 1)
        covered = np.diff(np.clip(borders, stint.begun, stint.ended))[:, None] * _COLUMNS / end
        use[stint.core] += rate * covered
        paint[stint.core] += rate * covered * colours[stint.layer]
    strength = np.where(use > 0, _PALEST + (1 - _PALEST) * np.minimum(use, 1), 0)
    picture = 1 - strength * (1 - paint / np.maximum(use, 1e-12))

    extent = 0, end, len(profile.places) - 0.5, -0.5
    axes.imshow(np.clip(picture, 0, 1), aspect="auto", extent=extent, interpolation="nearest")
    axes.set(xlabel="cycles of the last frame", ylabel="core")
    axes.set_title("Each core's lanes: the paler, the less they are used")
    axes.xaxis.set_major_formatter(EngFormatter())
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    _add_legend(axes, {labels[name]: colour for name, colour in _costliest(profile, colours)})


def _costliest(
    profile: Profile, colours: Mapping[str, tuple[float, ...]]
) -> list[tuple[str, tuple[float, ...]]]:
    """In the layers' order."""
    kept = sorted(colours, key=lambda name: profile.layers[name].cycles)[-_MOST_IN_LEGEND:]
    return [(name, colour) for name, colour in colours.items() if name in kept]


def _add_legend(axes: Axes, colours: Mapping[str, tuple[float, ...]]) -> None:
    if not colours:
        return
    legend = axes.legend(
        [Patch(color=colour) for colour in colours.values()],
        [""] * len(colours),
        loc="upper center",
        bbox_to_anchor=(0.5, -0.12),
        ncols=5,
        fontsize="small",
        frameon=False,
    )
    # A user's names are plain text, even with a dollar sign or a leading underscore.
    for text, label in zip(legend.get_texts(), colours, strict=True):
        text.set(text=label, parse_math=False)


def _draw_mesh(figure: Figure, axes: Axes, profile: Profile) -> None:
    columns, rows, _ = profile.packets.shape
    segments: list[Floats] = []
    loads: list[float] = []
    for station, (dx, dy) in _NEIGHBOURS.items():
        for x, y in np.argwhere(profile.packets[:, :, station]):
            # The two directions of a link lie side by side, each on its own right.
            aside = 0.08 * np.array([dy, -dx])
            segments.append(np.array([(x + dx, y + dy), (x, y)]) + aside)
            loads.append(profile.packets[x, y, station] / profile.cycles)

    size = 100 / max(columns, rows, 4)
    links = LineCollection(segments, array=loads, cmap="YlOrRd", linewidths=size / 6)
    links.set_clim(0, max(loads, default=1))
    axes.add_collection(links)
    x, y = np.array(profile.places).T
    cores = axes.scatter(
        x, y, size**2, profile.core_use, marker="s", cmap="Blues", vmin=0, vmax=1, zorder=2
    )
    cores.set_edgecolor("grey")
    axes.set(xlim=(-1, columns - 0.4), ylim=(rows - 0.4, -0.6), aspect="equal")
    axes.set_title("The mesh. The host is at its top left")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    percents = PercentFormatter(1)
    figure.colorbar(links, label="cycles in which a link carries an event", format=percents)
    figure.colorbar(cores, label="lane use", format=PercentFormatter(1), location="bottom")
