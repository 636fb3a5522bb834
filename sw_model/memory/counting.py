"""Memory by the paper's rules, in bytes. docs/memory.md gives the rules."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sw_model.compiler.ir.axes import Axis
from sw_model.compiler.ir.graph import Edge, Graph, Layer
from sw_model.formats.config import MAX_CORE_KB
from sw_model.formats.words import Population, quads
from sw_model.image.usage import WORD_BYTES, Usage

CORE_BYTES = MAX_CORE_KB * 1024
_STATE_BYTES = 2
_WIDEST = Population.fields()["w"].highest
_DEEPEST = Population.fields()["d"].highest

ByLayer = dict[str, Usage]


class LutRules(NamedTuple):
    """The paper's table and its figure count the two LUT schemes a little differently."""

    flat_bits: int  # A synapse takes these in the LUT, and a source neuron in the hierarchical one.
    local_bits: int  # A synapse takes these in the hierarchical LUT.
    weights_at_source: bool  # The LUT has a weight for each entry, booked to the source layer.


TABLE_RULES = LutRules(flat_bits=23, local_bits=15, weights_at_source=False)
FIGURE_RULES = LutRules(flat_bits=24, local_bits=16, weights_at_source=True)


def proposed(graph: Graph) -> ByLayer:
    """Count a word for each population, each axon, and each source channel of a population."""
    cuts = {layer: _cut(layer) for layer in graph.layers}
    words = dict.fromkeys(graph.layers, 0)
    for layer, own in cuts.items():
        if not layer.is_input:
            words[layer] += own.populations
        for edge in layer.edges:
            descriptors, axons = _descriptors_and_axons(edge, cuts[edge.source], own)
            words[layer] += descriptors
            words[edge.source] += axons
    usage = {}
    for layer, count in words.items():
        weights = sum(_weights(edge) for edge in layer.edges)
        own_usage = Usage(connectivity=count * WORD_BYTES, parameters=weights)
        usage[layer.name] = _states_and_biases(layer) + own_usage
    return usage


def lut(graph: Graph, rules: LutRules = TABLE_RULES) -> ByLayer:
    usage = {layer.name: _states_and_biases(layer) for layer in graph.layers}
    for edge, layer in graph.edges():
        entries = _lut_entries(edge)
        usage[edge.source.name] += Usage(connectivity=entries * rules.flat_bits / 8)
        if rules.weights_at_source:
            usage[edge.source.name] += Usage(parameters=entries)
        else:
            usage[layer.name] += Usage(parameters=_synapses(edge))
    return usage


def hierarchical_lut(graph: Graph, rules: LutRules = TABLE_RULES) -> ByLayer:
    consumers = graph.consumers()
    usage = {}
    for layer in graph.layers:
        synapses = sum(_synapses(edge) for edge in layer.edges)
        senders = layer.size if consumers[layer] else 0
        bits = synapses * rules.local_bits + senders * rules.flat_bits
        own_usage = Usage(connectivity=bits / 8, parameters=synapses)
        usage[layer.name] = _states_and_biases(layer) + own_usage
    return usage


def _states_and_biases(layer: Layer) -> Usage:
    """Every scheme needs these."""
    if layer.is_input:
        return Usage()
    return Usage(neurons=quads(layer.size) * WORD_BYTES, parameters=layer.depth)


def _kernel_size(axis: Axis) -> int:
    """A pool has only one tap, so its size is the most sources that a destination reads."""
    return max(axis.taps, int(np.bincount(axis.dst).max(initial=0)))


def _fan_out(axis: Axis) -> float:
    """Count the destinations of one source, blind to borders, as min(K, W) / stride."""
    if axis.size > axis.sources:
        return len(axis.dst) / axis.sources
    last_source = np.zeros(axis.size)
    np.maximum.at(last_source, axis.dst, axis.src)
    stride = np.diff(last_source).max(initial=1)
    return min(_kernel_size(axis), axis.size) / stride


def _weights(edge: Edge) -> int:
    return len(edge.channels) * edge.kd * _kernel_size(edge.y) * _kernel_size(edge.x)


def _synapses(edge: Edge) -> int:
    return len(edge.channels) * edge.kd * len(edge.y.dst) * len(edge.x.dst)


def _lut_entries(edge: Edge) -> float:
    sources = len(edge.channels) * edge.y.sources * edge.x.sources
    return sources * edge.kd * _fan_out(edge.y) * _fan_out(edge.x)


class _Cuts(NamedTuple):
    """In each of so many `patches` of a layer, the channels between two `ends` are a population."""

    ends: list[int]
    patches: int

    @property
    def populations(self) -> int:
        return (len(self.ends) - 1) * self.patches


def _cut(layer: Layer) -> _Cuts:
    """Cut into the fewest equal fragments that fit a core, by channel where that is enough."""
    d, h, w = layer.shape
    patches = _ceil_div(h, _WIDEST) * _ceil_div(w, _WIDEST)
    if layer.is_input:
        return _Cuts([*range(0, d, _DEEPEST), d], patches)

    # The paper's kernel covers all of a population, so each group is a population of its own.
    group = max((edge.kd for edge in layer.edges), default=d)
    descriptors = sum(len(edge.channels) for edge in layer.edges) * group // d
    room = max(CORE_BYTES - (descriptors + 1) * WORD_BYTES, CORE_BYTES // 2)
    states_a_channel = _STATE_BYTES * h * w
    parameters_a_channel = sum(_weights(edge) for edge in layer.edges) / d + 1
    # The states of one channel of a patch may take half of the room.
    patches = max(patches, _ceil_div(2 * states_a_channel, room))
    channels_that_fit = int(room // (states_a_channel / patches + parameters_a_channel))
    fragments_a_group = _ceil_div(group, min(max(channels_that_fit, 1), _DEEPEST))
    depth = _ceil_div(group, fragments_a_group)
    starts = [
        start
        for first in range(0, d, group)
        for start in range(first, min(first + group, d), depth)
    ]
    return _Cuts([*starts, d], patches)


def _descriptors_and_axons(edge: Edge, source: _Cuts, destination: _Cuts) -> tuple[int, int]:
    source_fragments = np.searchsorted(source.ends, edge.channels, side="right")
    descriptors = 0
    axons = 0
    for start, stop in pairwise(destination.ends):
        reaches = (edge.first < stop) & (edge.first + edge.kd > start)
        descriptors += int(reaches.sum())
        axons += len(np.unique(source_fragments[reaches])) * source.patches
    return descriptors * destination.patches, axons * destination.patches


def _ceil_div(dividend: int, divisor: int) -> int:
    return -(-dividend // divisor)
