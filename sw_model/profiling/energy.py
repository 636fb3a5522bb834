"""Estimates energy from what the cost model counts. docs/energy.md gives the method and its limits.

The costs are those of IHP's 130 nm process, for a chip with `--clock-gate` and 256 kB cores.
`make bench ONLY=energy_costs` fits them to the gate netlist, and writes `energy_costs.json`.
"""

import json
from functools import cache
from importlib import resources

import numpy as np

from sw_model.formats.numbers import Floats
from sw_model.formats.words import QUAD
from sw_model.timing.state import HOST
from sw_model.timing.timer import StepTime

COSTS_FILE = "energy_costs.json"
# Each is counted for the layer that receives the events, sends them, or takes the time.
ACTIVITIES = {
    "synapses": "a neuron's update by an event with any value",
    "spike synapses": "one in a spiking network, whose values are small whole numbers",
    "beats": "a beat, for every four lanes",
    "fp16 beats": "such a beat's extra, with 16-bit weights",
    "events": "an event that an ESU takes",
    "bundles": "a bundle, or an event that goes alone",
    "list words": "a word of a sparse kernel",
    "receiving cycles": "a cycle from a population's first event of a step to its last write",
    "reads": "a word that is read",
    "writes": "a word that is written",
    "passes": "a neuron's pass through the fire scan",
    "skipped words": "a word that the scan skips",
    "scanning cycles": "a cycle in which a scan is at work, or is held up",
    "axons": "an axon that a core's SCU runs",
    "fed axons": "one that the host port's SCU runs",
    "hops": "an event's way through one router",
    "loading cycles": "a cycle in which the host writes an input into a core",
    "core cycles": "any cycle, for each core",
    "cycles": "any cycle",
}
# The activities that each block's energy is fitted to.
BLOCKS = {
    "lanes": ("synapses", "spike synapses", "beats", "fp16 beats", "receiving cycles"),
    "SRAM": ("reads", "writes", "core cycles"),
    "ESU": ("beats", "events", "bundles", "list words", "receiving cycles"),
    "fire scan": ("passes", "skipped words", "scanning cycles", "receiving cycles"),
    "SCU": ("axons", "scanning cycles"),
    "core logic": ("reads", "writes", "events", "receiving cycles", "scanning cycles"),
    "mesh": ("hops", "loading cycles", "core cycles"),
    "host port": ("fed axons", "loading cycles", "receiving cycles", "cycles"),
}


def _columns(rows: int, counts: dict[str, Floats]) -> Floats:
    table = np.zeros((rows, len(ACTIVITIES)))
    for name, column in counts.items():
        table[:, list(ACTIVITIES).index(name)] = column
    return table


def receivers_activity(time: StepTime, lanes: int, is_spiking: bool) -> Floats:
    """[tallies, ACTIVITIES]"""
    own, words = time.tallies, lanes // QUAD
    counts = {
        "spike synapses" if is_spiking else "synapses": own.synapses,
        "beats": own.beats * words,
        "fp16 beats": own.fp16_beats * words,
        "events": own.events,
        "bundles": own.bundles,
        "list words": own.list_words,
        "receiving cycles": _shared_spans(time),
        "reads": own.reads,
        "writes": own.writes,
    }
    return _columns(len(own), counts)


def _shared_spans(time: StepTime) -> Floats:
    """A core's populations share the cycles from its first event to its last write."""
    cores, own = time.receivers[:, 0], time.tallies
    spans = np.zeros(len(own))
    for core in np.unique(cores):
        its = cores == core
        span = own.last[its].max() - own.first[its].min()
        spans[its] = span * own.events[its] / own.events[its].sum()
    return spans


def senders_activity(time: StepTime) -> Floats:
    """[jobs, ACTIVITIES]"""
    own = time.jobs
    is_core = own.core != HOST
    counts = {
        "passes": own.scanned_neurons * own.passes,
        "skipped words": own.skipped_words,
        "scanning cycles": (own.ended - own.begun) * is_core,
        "axons": own.axons_run * is_core,
        "fed axons": own.axons_run * ~is_core,
        "hops": own.hops,
        "reads": own.reads + own.axons_run * ~is_core,
        "writes": own.writes,
    }
    return _columns(len(own), counts)


def lasting_activity(cycles: Floats, loading: Floats, loaded_words: Floats, cores: int) -> Floats:
    """[layers, ACTIVITIES], from each layer's share of the time."""
    counts = {
        "cycles": cycles,
        "core cycles": cycles * cores,
        "loading cycles": loading,
        "writes": loaded_words,
    }
    return _columns(len(cycles), counts)


@cache
def costs() -> dict[str, dict[str, float]]:
    """pJ, by block and by activity."""
    return json.loads(resources.files("sw_model.profiling").joinpath(COSTS_FILE).read_text())


def picojoules(activity: Floats) -> dict[str, float]:
    """By block, from a count for each of ACTIVITIES."""
    counts = dict(zip(ACTIVITIES, activity.tolist(), strict=True))
    return {
        block: sum(cost * counts[name] for name, cost in own.items())
        for block, own in costs().items()
    }
