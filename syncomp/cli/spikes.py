"""What `syncomp run` shows of a spiking network: its recordings, firing rates and a raster."""

from collections.abc import Sequence

import numpy as np

from sw_model.compiler.names import short_names
from sw_model.firing import RASTER_STEPS, FiringWatcher, NodeActivity
from sw_model.plots import plot_bytes, stacked_panels
from sw_model.time_steps import TimeSteps
from syncomp.cli.output import plain, say, show_table

_MOST_PANELS = 16


def show_recordings(frames: TimeSteps) -> None:
    for binned in frames.binned:
        for line in binned.summary():
            say(line)


def show_spikes(frames: TimeSteps, watcher: FiringWatcher) -> dict[str, object]:
    """Return the figures for --json."""
    for binned in frames.binned:
        if binned.counted < binned.events:
            say(f"The network saw {binned.counted:,} events; --crop or --steps left the rest out.")
    _show_rates(watcher.activities)
    figures: dict[str, object] = {
        "steps": frames.steps,
        "firing_rates": {own.node: own.rate for own in watcher.activities},
    }
    if frames.binned:
        figures["events_read"] = sum(binned.events for binned in frames.binned)
        figures["duration_us"] = max(binned.duration_us for binned in frames.binned)
    return figures


def _show_rates(activities: Sequence[NodeActivity]) -> None:
    short = short_names(own.node for own in activities)
    rows = [
        [short[own.node], own.neurons, int(own.spikes), f"{own.rate:.3g}"] for own in activities
    ]
    if rows:
        show_table(["node", "neurons", "spikes", "firing rate (a neuron and step)"], rows)


def raster(activities: Sequence[NodeActivity], steps: int, suffix: str) -> bytes:
    """Draw the first sample. Of a deep network, draw the first layers and the last."""
    shown = list(activities)
    del shown[_MOST_PANELS - 1 : -1]
    short = short_names(own.node for own in shown)
    figure, column = stacked_panels(len(shown))
    for axes, own in zip(column, shown, strict=True):
        times = np.concatenate([np.full(len(fired), step) for step, fired in own.raster])
        neurons = np.concatenate([fired for _, fired in own.raster])
        height = min(8, 80 * own.stride / own.neurons)  # of a mark, in points
        axes.plot(times, neurons, "|", markersize=max(height, 1), color="black", rasterized=True)
        some = f", one neuron in {own.stride}" if own.stride > 1 else ""
        title = f"{plain(short[own.node])}: {own.rate:.3g} spikes a neuron and step{some}"
        axes.set_title(title, loc="left", fontsize="medium", parse_math=False)
        axes.locator_params(integer=True)
        axes.set(ylabel="neuron", ylim=(-0.5, own.neurons - 0.5))
    column[-1].set(xlabel="step of the first sample", xlim=(-0.5, min(steps, RASTER_STEPS) - 0.5))
    return plot_bytes(figure, suffix)
