"""Sharing out one step: its cycles among the layers, and the lanes' time among the waits."""

from collections.abc import Mapping

import numpy as np

from sw_model.formats.numbers import Floats
from sw_model.timing.timer import StepTime

# The cycles in which a core has an event at hand, by the names of the chip's counters.
BUSY = ("beats", "hazard_stalls", "bank_stalls", "setup_stalls")


def busy_cycles(time: StepTime, measured: Mapping[str, int] | None) -> Floats:
    """[receivers, BUSY]. What the RTL has `measured` is shared out in the model's proportions."""
    busy = np.stack([time.tallies[name] for name in BUSY], axis=1).astype(float)
    if measured is None:
        return busy
    weights = np.where(busy.any(axis=0), busy, time.tallies.events[:, None])
    return weights / np.maximum(weights.sum(axis=0), 1) * [measured[name] for name in BUSY]


def idle_shares(time: StepTime, cores: int) -> Floats:
    """Why cores had no event at hand: the shares of input, senders, barrier and idle cores."""
    if not len(time.tallies):
        return np.array([time.loading, time.cycles - time.loading, 0, 0]) / time.cycles
    receivers, tallies = time.receivers[:, 0], time.tallies
    done = np.zeros(cores)
    np.maximum.at(done, receivers, tallies.last - time.begun)
    busy = np.bincount(receivers, sum(tallies[name] for name in BUSY), cores)
    takes_part = done > 0
    running = time.cycles - time.loading
    idle = np.array(
        [
            cores * time.loading,
            np.maximum(done - time.loading - busy, 0).sum(),
            (time.cycles - done[takes_part]).sum(),
            (cores - takes_part.sum()) * running,
        ]
    )
    return idle / idle.sum()
