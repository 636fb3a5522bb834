"""Memory by the paper's rules. docs/memory.md gives them."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sw_model.compiler.ir.axes import Axis
from sw_model.compiler.ir.graph import Edge, Graph, Layer
from sw_model.formats.config import MAX_CORE_KB
from sw_model.formats.words import Population, quads
from sw_model.image.usage import WORD_BYTES, Usage

CORE_BYTES = MAX_CORE_KB * 1024
_WIDEST, _DEEPEST = (Population.fields()[name].highest for name in "wd")

ByLayer = dict[str, Usage]


class LutRules(NamedTuple):
    flat_bits: int  # a synapse in the LUT, and a source neuron in the hierarchical one
    local_bits: int  # a synapse in the hierarchical LUT
    at_source: bool  # the LUT's weights are counted, and booked, as its entries are


TABLE_RULES, FIGURE_RULES = LutRules(23, 15, False), LutRules(24, 16, True)


def _kernel_size(axis: Axis) -> int:
    return max(axis.taps, int(np.bincount(axis.dst).max(initial=0)))


def _fan_out(axis: Axis) -> float:
    """Of one source, blind to borders: min(K, W) / stride."""
    if axis.size > axis.sources:
        return len(axis.dst) / axis.sources
    furthest = np.zeros(axis.size)
    np.maximum.at(furthest, axis.dst, axis.src)
    stride = np.diff(furthest).max(initial=1)
    return min(_kernel_size(axis), axis.size) / stride


def _weights(edge: Edge) -> int:
    return len(edge.channels) * edge.kd * _kernel_size(edge.y) * _kernel_size(edge.x)


def _synapses(edge: Edge) -> int:
    return len(edge.channels) * edge.kd * len(edge.y.dst) * len(edge.x.dst)


def _lut_entries(edge: Edge) -> float:
    sources = len(edge.channels) * edge.y.sources * edge.x.sources
    return sources * edge.kd * _fan_out(edge.y) * _fan_out(edge.x)


def _own(layer: Layer) -> Usage:
    """States and biases, which every scheme needs."""
    return (
        Usage()
        if layer.feed is not None
        else Usage(quads(layer.size) * WORD_BYTES, 0, layer.shape[0])
    )


class _Cuts(NamedTuple):
    """A layer's populations: the channels between two `ends`, in each of so many `tiles`."""

    ends: list[int]
    tiles: int

    def joined(self, first: np.ndarray, kd: int) -> Iterator[np.ndarray]:
        """For each range of channels, which of these kernels reach it."""
        return ((first < stop) & (first + kd > start) for start, stop in pairwise(self.ends))


def _cut(layer: Layer) -> _Cuts:
    """The fewest equal fragments that fit a core, by channel where that is enough."""
    d, h, w = layer.shape
    tiles = -(-h // _WIDEST) * -(-w // _WIDEST)
    if layer.feed is not None:
        return _Cuts([*range(0, d, _DEEPEST), d], tiles)
    # The paper's kernel covers all of a population, so each group is a population of its own.
    group = max((edge.kd for edge in layer.edges), default=d)
    descriptors = sum(len(edge.channels) for edge in layer.edges) * group // d
    weights = sum(map(_weights, layer.edges)) / d + 1
    room = max(CORE_BYTES - (descriptors + 1) * WORD_BYTES, CORE_BYTES // 2)
    tiles = max(tiles, -(-2 * h * w * 2 // room))
    deepest = min(max(int(room // (2 * h * w / tiles + weights)), 1), _DEEPEST)
    depth = -(-group // -(-group // deepest))
    starts = [at for g in range(0, d, group) for at in range(g, min(g + group, d), depth)]
    return _Cuts([*starts, d], tiles)


def proposed(graph: Graph) -> ByLayer:
    cuts = {layer: _cut(layer) for layer in graph.layers}
    words = dict.fromkeys(graph.layers, 0)
    for layer, own in cuts.items():
        words[layer] += (len(own.ends) - 1) * own.tiles * (layer.feed is None)
        for edge in layer.edges:
            source = cuts[edge.source]
            owners = np.searchsorted(source.ends, edge.channels, side="right")
            for reaching in own.joined(edge.first, edge.kd):
                words[layer] += int(reaching.sum()) * own.tiles
                words[edge.source] += len(np.unique(owners[reaching])) * source.tiles * own.tiles
    return {
        layer.name: _own(layer) + Usage(0, count * WORD_BYTES, sum(map(_weights, layer.edges)))
        for layer, count in words.items()
    }


def lut(graph: Graph, rules: LutRules = TABLE_RULES) -> ByLayer:
    usage = {layer.name: _own(layer) for layer in graph.layers}
    for layer in graph.layers:
        for edge in layer.edges:
            entries = _lut_entries(edge)
            usage[edge.source.name] += Usage(
                0, entries * rules.flat_bits / 8, entries * rules.at_source
            )
            usage[layer.name] += Usage(0, 0, _synapses(edge) * (not rules.at_source))
    return usage


def hierarchical_lut(graph: Graph, rules: LutRules = TABLE_RULES) -> ByLayer:
    usage, consumers = {}, graph.consumers()
    for layer in graph.layers:
        synapses, sources = sum(map(_synapses, layer.edges)), layer.size * bool(consumers[layer])
        bits = synapses * rules.local_bits + sources * rules.flat_bits
        usage[layer.name] = _own(layer) + Usage(0, bits / 8, synapses)
    return usage
