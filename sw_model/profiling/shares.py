"""Sharing out one step: its cycles among the layers, and the lanes' time among the waits."""

from collections.abc import Mapping

import numpy as np

from sw_model.formats.numbers import Floats
from sw_model.timing.timer import StepTime

# The cycles in which a core has an event at hand: the chip's counters, with their names in WAITS.
# Beats count as narrow, until their synapses are taken off.
BUSY = {
    "beats": "narrow beats",
    "hazard_stalls": "hazards",
    "bank_stalls": "banks",
    "setup_stalls": "set-up",
}
IDLE = ("senders", "barrier", "idle cores")


def busy_cycles(time: StepTime, measured: Mapping[str, int] | None) -> Floats:
    """[receivers, BUSY]. What the RTL has `measured` is shared out in the model's proportions."""
    busy = np.stack([time.tallies[name] for name in BUSY], axis=1).astype(float)
    if measured is None:
        return busy
    weights = np.where(busy.any(axis=0), busy, time.tallies.events[:, None])
    return weights / np.maximum(weights.sum(axis=0), 1) * [measured[name] for name in BUSY]


def idle_shares(time: StepTime, cores: int) -> Floats:
    """Why cores had no event at hand, once the inputs were loaded: a share for each of IDLE."""
    if not len(time.tallies):
        return np.array([1.0, 0, 0])
    receivers, tallies, start = time.receivers[:, 0], time.tallies, time.begun + time.loading
    length = time.cycles - time.loading
    done = np.zeros(cores)
    np.maximum.at(done, receivers, tallies.last - start)
    busy = np.bincount(receivers, sum(tallies[name] for name in BUSY), cores)
    takes_part = np.isin(np.arange(cores), receivers)
    # A scan may go on long after the step's last event.
    scanning = max(time.jobs.ended.max() - start - done.max(), 0)
    senders = np.maximum(done - busy, 0).sum() + scanning * takes_part.sum()
    barrier = (length - scanning - done[takes_part]).sum()
    idle = np.array([senders, barrier, length * (~takes_part).sum()])
    return idle / idle.sum()
