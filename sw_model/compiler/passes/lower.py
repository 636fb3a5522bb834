"""The lower pass: fuse layers, and split those that no core could hold."""

from collections import Counter

import numpy as np

from sw_model.compiler.backend.pieces import Encoder
from sw_model.compiler.ir.graph import Edge, Graph, Layer, identity_edge
from sw_model.formats.numbers import Floats
from sw_model.formats.words import CHANNEL_LIMIT, QUAD, TABLE_WORDS, Update, quads

_MAX_SPLITS = 3  # levels of partial sums


def prune(graph: Graph) -> None:
    """Drop the layers that no result depends on."""
    needed, waiting = set(), list(graph.results)
    while waiting:
        if (layer := waiting.pop()) not in needed:
            needed.add(layer)
            waiting += [edge.source for edge in layer.edges]
    graph.layers = [layer for layer in graph.layers if layer in needed]


def _copies_whole(edge: Edge, layer: Layer) -> Floats | None:
    """The gain of each channel, if the edge only copies its source, channel for channel."""
    every = np.arange(layer.shape[0])
    aligned = np.array_equal(edge.channels, every) and np.array_equal(edge.first, every)
    copies = edge.exact and edge.kd == 1 and edge.y.is_identity and edge.x.is_identity
    return edge.weights.ravel() if aligned and copies and edge.source.shape == layer.shape else None


def _merge_clips(layer: Layer, source: Layer, gain: Floats) -> None:
    """Two clips in a row are one, as a ReLU and a quantiser's range are."""
    copies = len(layer.edges) == 1 and (gain * layer.scale == 1).all() and not layer.bias.any()
    if copies and layer.only_clips and source.feed is None and not source.keeps:
        low, high = (np.clip(end, layer.low, layer.high) for end in (source.low, source.high))
        vars(layer).update(vars(source), low=low, high=high)


def fuse(graph: Graph) -> None:
    """A linear layer that only one other layer copies hands that layer its edges.

    This one rule folds normalisation, activations and residual sums into convolutions.
    """
    prune(graph)
    consumers = graph.consumers()
    for layer in graph.layers:
        for edge in list(layer.edges):
            source, gain = edge.source, _copies_whole(edge, layer)
            alone = len(consumers[source]) == 1 and source not in graph.results
            if gain is None or not alone or layer.update != Update.ADD:
                continue
            if not source.is_linear:
                _merge_clips(layer, source, gain)
                continue
            # Quantised weights keep their codes only while they have a channel's scale alone.
            others = (other for other in layer.edges if other is not edge)
            if graph.quantised and not all(other.exact for other in others):
                continue
            if (len(layer.edges) > 1 or layer.keeps) and source.update != Update.ADD:
                continue
            layer.bias = layer.bias + layer.scale * gain * source.bias
            if len(layer.edges) == 1:
                layer.edges, layer.update = source.edges, source.update
                layer.scale = layer.scale * gain * source.scale
            else:
                place = layer.edges.index(edge)
                layer.edges[place : place + 1] = [
                    e.scaled(gain * source.scale) for e in source.edges
                ]
            if edge.source.edges and layer.edges[0] is not edge:
                layer.name = source.name
    prune(graph)


def _chunks(edge: Edge, channels: int) -> list[Edge]:
    """The edge, cut so that each part spans at most so many source channels."""
    chunk = (edge.channels - edge.channels[0]) // channels
    return [edge.select(np.flatnonzero(chunk == n)) for n in np.unique(chunk)]


def _words_a_channel(edge: Edge, encoder: Encoder) -> tuple[int, int]:
    """Descriptors, and weight words for one quad of destinations, of one source channel."""
    kernels = encoder.words_a_quad(edge)
    return len(kernels), sum(kernels)


def _load(edges: list[Edge], depth: int, encoder: Encoder) -> tuple[int, int]:
    """Descriptors, and all words, of the costliest fragment that is one quad deep."""
    descriptors, words = np.zeros(quads(depth), int), np.zeros(quads(depth), int)
    for edge in edges:
        count, weights = _words_a_channel(edge, encoder)
        starts = np.bincount(edge.first // QUAD, minlength=len(words) + 1)
        ends = np.bincount((edge.first + edge.kd - 1) // QUAD + 1, minlength=len(words) + 1)
        feeding = np.cumsum(starts - ends)[:-1]
        descriptors += (feeding > 0) * count * int(edge.channels[-1] - edge.channels[0] + 1)
        words += feeding * weights
    return int(descriptors.max()), int((descriptors + words).max())


def _partial_sums(layer: Layer, budget: int, encoder: Encoder) -> list[Layer]:
    """Split the layer's sum until each part fits `budget` words. Returns the new layers."""

    def fits(edges: list[Edge]) -> bool:
        descriptors, words = _load(edges, layer.shape[0], encoder)
        return descriptors <= CHANNEL_LIMIT and words <= budget

    added: list[Layer] = []
    for _ in range(_MAX_SPLITS):
        if fits(layer.edges):
            break
        edges = []
        for edge in layer.edges:
            count, weights = _words_a_channel(edge, encoder)
            room = min(CHANNEL_LIMIT // count, budget // (count + weights))
            # A channel-wise edge has a descriptor for each channel that it spans, used or not.
            if edge.kd < layer.shape[0]:
                room //= 4
            edges += _chunks(edge, max(1, room // QUAD * QUAD or room))
        layer.edges = edges
        groups: list[list[Edge]] = [[]]
        for edge in edges:
            if groups[-1] and not fits([*groups[-1], edge]):
                groups.append([])
            groups[-1].append(edge)
        if len(groups) == 1:
            break
        parts = [
            Layer(f"{layer.name} (part)", layer.shape, group, layer.update) for group in groups
        ]
        layer.edges = [identity_edge(part) for part in parts]
        added += parts
    return added


def split(graph: Graph, core_words: int, encoder: Encoder) -> None:
    budget = (core_words - TABLE_WORDS) * 3 // 4
    graph.layers = [
        each for layer in graph.layers for each in (*_partial_sums(layer, budget, encoder), layer)
    ]


def relay_loops(graph: Graph) -> None:
    """A population cannot feed itself while it is scanned, so a copy of it does."""
    layers = []
    for layer in graph.layers:
        layers.append(layer)
        if loops := [edge for edge in layer.edges if edge.source is layer]:
            layers.append(Layer(f"{layer.name} (relay)", layer.shape, [identity_edge(layer)]))
            for edge in loops:
                edge.source = layers[-1]
    graph.layers = layers


def name_uniquely(graph: Graph) -> None:
    seen: Counter[str] = Counter()
    for layer in graph.layers:
        name = layer.name
        while seen[layer.name]:
            seen[name] += 1
            layer.name = f"{name} #{seen[name]}"
        seen[layer.name] = 1
