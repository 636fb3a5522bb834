"""A profile as a picture: the cores against time, and the load on the mesh."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PatchCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import EngFormatter, PercentFormatter

from sw_model.formats.numbers import Floats
from sw_model.profiling.profile import Profile
from sw_model.timing.state import Station

_COLUMNS = 1000  # of pixels, for the frame
_Colour = tuple[float, float, float]
# A paler shade means less use, so no two of these may differ in their lightness alone.
_PALETTE = [to_rgb(f"tab:{name}") for name in ("blue", "orange", "green", "red", "purple", "cyan")]
_PALETTE += [to_rgb(name) for name in ("saddlebrown", "magenta", "gold", "olive", "teal", "lime")]
_OTHERS = (0.35, 0.35, 0.35)
_PALEST = 0.2
_MOST_NAMED = 24  # cores
_MOST_TICKS = 8
_CROWDED = 0.25  # The links' colours span at least this load.
# Where the packets in each of a router's queues have come from.
_NEIGHBOURS = {
    Station.FROM_WEST: (-1, 0),
    Station.FROM_EAST: (1, 0),
    Station.FROM_NORTH: (0, -1),
    Station.FROM_SOUTH: (0, 1),
}


def profile_figure(profile: Profile, labels: Mapping[str, str]) -> Figure:
    """`labels` has what to call each layer."""
    figure = Figure((14, 6.5), layout="constrained")
    cores, mesh = figure.subplots(1, 2, width_ratios=(2, 1))
    colours = _colours(profile)
    _draw_cores(cores, profile, colours)
    _draw_mesh(figure, mesh, profile)
    entries = [(labels[name], colour) for name, colour in colours.items()]
    if any(layer.events and name not in colours for name, layer in profile.layers.items()):
        entries.append(("the others", _OTHERS))
    _add_legend(figure, entries)
    return figure


def _colours(profile: Profile) -> dict[str, _Colour]:
    """One for each of the layers that take longest, in the layers' order."""
    receivers = [name for name, layer in profile.layers.items() if layer.events]
    longest = sorted(receivers, key=lambda name: profile.layers[name].cycles)[-len(_PALETTE) :]
    return dict(zip((name for name in receivers if name in longest), _PALETTE, strict=False))


def _draw_cores(axes: Axes, profile: Profile, colours: Mapping[str, _Colour]) -> None:
    timeline = profile.timeline
    end = timeline.step_ends[-1]
    borders = np.linspace(0, end, _COLUMNS + 1)

    # Each pixel shows the lanes' use, in the colour of the layer that has most of it.
    use, most = np.zeros((2, len(profile.places), _COLUMNS))
    paint = np.zeros((len(profile.places), _COLUMNS, 3))
    for stint in timeline.receiving:
        rate = stint.synapses / profile.lanes / max(stint.ended - stint.begun, 1)
        own = rate * np.diff(np.clip(borders, stint.begun, stint.ended)) * _COLUMNS / end
        paint[stint.core, own > most[stint.core]] = colours.get(stint.layer, _OTHERS)
        most[stint.core] = np.maximum(most[stint.core], own)
        use[stint.core] += own
    strength = np.where(use > 0, _PALEST + (1 - _PALEST) * np.minimum(use, 1), 0)
    picture = 1 - strength[:, :, None] * (1 - paint)

    extent = 0, end, len(profile.places) - 0.5, -0.5
    axes.imshow(np.clip(picture, 0, 1), aspect="auto", extent=extent, interpolation="nearest")
    axes.set(xlabel="cycles of the last frame", ylabel="core, by its column and row")
    axes.set_title("Each core's lanes: the paler, the less they are used")
    axes.xaxis.set_major_formatter(EngFormatter())
    named = range(0, len(profile.places), -(-len(profile.places) // _MOST_NAMED))
    axes.set_yticks(named, ["{},{}".format(*profile.places[core]) for core in named])


def _add_legend(figure: Figure, entries: Sequence[tuple[str, _Colour]]) -> None:
    if not entries:
        return
    patches = [Patch(color=colour) for _, colour in entries]
    legend = figure.legend(
        patches, ["layer"] * len(entries), loc="outside lower left", ncols=5, frameon=False
    )
    # A user's names are plain text, even with a dollar sign or a leading underscore.
    for text, (label, _) in zip(legend.get_texts(), entries, strict=True):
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

    links = LineCollection(segments, array=loads, cmap="copper_r")
    links.set_linewidth(20 / max(columns, rows, 4))
    links.set_clim(0, max([_CROWDED, *loads]))
    axes.add_collection(links)
    squares = [Rectangle((x - 0.22, y - 0.22), 0.44, 0.44) for x, y in profile.places]
    cores = PatchCollection(
        squares, array=profile.core_use, cmap="Blues", edgecolor="grey", zorder=3
    )
    cores.set_clim(0, 1)
    axes.add_collection(cores)
    axes.set(xlim=(-1, columns - 0.5), ylim=(rows - 0.5, -0.5), aspect="equal")
    axes.set_title("The mesh. Events keep to the right")
    axes.text(-0.95, -0.15, "host", fontsize="small")
    for axis, count in ((axes.xaxis, columns), (axes.yaxis, rows)):
        axis.set_ticks(range(0, count, -(-count // _MOST_TICKS)))
    for draw, count, side in zip(
        (axes.axvline, axes.axhline), (columns, rows), profile.chip, strict=False
    ):
        for first in range(side, count, side):
            draw(first - 0.5, color="grey", linestyle="--")
    for drawn, label in ((links, "cycles in which a link carries an event"), (cores, "lane use")):
        figure.colorbar(
            drawn, label=label, format=PercentFormatter(1, 0), location="bottom", pad=0.02
        )
