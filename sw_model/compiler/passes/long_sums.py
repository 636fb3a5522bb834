"""The pass that shortens sums which binary16 would get wrong.

A state rounds after every term. Where the terms have one sign, it outgrows them, and then drops
much of each. So a new layer sums them in parts, each in channels of its own.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from sw_model.compiler.ir.axes import Axis
from sw_model.compiler.ir.graph import Edge, Graph, Layer
from sw_model.errors import warn
from sw_model.formats.numbers import Floats, Ints
from sw_model.formats.words import QUAD, Update, quads

_LONG_MEAN = 128  # So many equal terms can be 2% off. A longer sum is cut into parts...
_PART_OF_A_MEAN = 64  # ...of this length,
_PART_OF_ONE_SIGN = 128  # or this, if its weights are learned and so differ.
_ONE_SIGN = 0.75  # A state that grows to this share of its terms has nearly all of one sign.
_LONG_DRIFT = 1024  # A state that grows to so many terms drops the smaller ones whole.
_LONG_SUM = 8192  # So many terms of random signs are about 1.5% off.
_PART_OF_A_LONG_SUM = 1024
_SHORT_EDGE = 16  # An exact edge with no more terms, such as a residual's, stays with its layer.


def shorten_long_sums(graph: Graph, spare_states: float, lengths: Mapping[str, int]) -> None:
    """The parts may take `spare_states` neurons in all. `lengths` sets some layers' parts."""
    if graph.time == "steps":
        return
    layers = []
    left_long = []
    for layer in graph.layers:
        choices = [n for n in (_safe_length(layer), lengths.get(layer.name)) if n]
        length = min(choices, default=None)
        while length is not None:
            parts, summing = _in_parts(layer, length)
            if parts.size > spare_states and layer.name not in lengths:
                left_long.append(layer)
                break
            spare_states -= parts.size
            layers.append(parts)
            layer.edges = [summing, *(edge for edge in layer.edges if not _is_long(edge))]
            length = _safe_length(layer)
        layers.append(layer)
    graph.has_partial_sums = len(layers) > len(graph.layers)
    graph.layers = layers
    if left_long:
        worst = max(left_long, key=term_count)
        others = f" and {len(left_long) - 1} more" if len(left_long) > 1 else ""
        warn(
            f"the chip has no room to sum layer {worst.name!r}{others} in parts, and binary16 can "
            f"lose much of a sum of {term_count(worst):,} terms; `syncomp check` shows how much"
        )


def term_count(layer: Layer) -> int:
    """Count the terms of the layer's longest sum."""
    if layer.update != Update.ADD:
        return 0
    counts = np.zeros(layer.depth)
    for edge in filter(_is_long, layer.edges):
        counts += _terms_by_channel(edge, layer.depth)
    return int(counts.max())


def _is_long(edge: Edge) -> bool:
    return not edge.exact or _terms_by_channel(edge, 0).max() > _SHORT_EDGE


def _terms_by_channel(edge: Edge, depth: int) -> Floats:
    counts = np.count_nonzero(_terms(edge), axis=2) * _reads_a_tap(edge.y) * _reads_a_tap(edge.x)
    return np.bincount(edge.destinations.ravel(), counts.ravel(), depth).astype(float)


def _terms(edge: Edge) -> Floats:
    """Return the weights that the destination with the most reads uses, as [n, kd, taps]."""
    weights = edge.weights
    for place, axis in ((2, edge.y), (3, edge.x)):
        used = np.unique(axis.tap[axis.dst == axis.read_counts.argmax()])
        if len(used) < axis.taps:
            weights = weights.take(used, place)
    return weights.reshape(len(weights), edge.kd, -1)


def _reads_a_tap(axis: Axis) -> int:
    """A pool makes all its reads through one tap."""
    return int(axis.read_counts.max()) if axis.taps == 1 else 1


def _safe_length(layer: Layer) -> int | None:
    """Return the length of the parts that the layer's sums need, if they need any."""
    terms = term_count(layer)
    if terms <= _LONG_MEAN:
        return None
    learned = [edge for edge in layer.edges if not edge.exact]
    if not learned:
        return _PART_OF_A_MEAN
    drift = _drift(layer, learned)
    if drift > max(_LONG_MEAN, _ONE_SIGN * terms) or drift > _LONG_DRIFT:
        return _PART_OF_ONE_SIGN
    return _PART_OF_A_LONG_SUM if terms > _LONG_SUM else None


def _drift(layer: Layer, edges: list[Edge]) -> float:
    """Find how many typical terms a state grows to, if all inputs are alike. Loud channels count
    the most."""
    highest, total, count = np.zeros((3, layer.depth))
    for edge in edges:
        terms = _terms(edge)
        first = edge.first
        if not np.ptp(first):
            terms = terms.swapaxes(0, 1).reshape(1, edge.kd, -1)
            first = first[:1]
        destinations = first[:, None] + np.arange(edge.kd)
        np.add.at(highest, destinations, np.abs(terms.cumsum(axis=2)).max(axis=2))
        np.add.at(total, destinations, np.abs(terms).sum(axis=2))
        np.add.at(count, destinations, np.count_nonzero(terms, axis=2))
    drifts = highest * count / np.where(total > 0, total, 1)
    loudness = (highest * layer.activation.scale) ** 2
    return float(np.sqrt(loudness @ drifts**2 / loudness.sum())) if loudness.any() else 0.0


def _in_parts(layer: Layer, length: int) -> tuple[Layer, Edge]:
    """Make a layer with a block of channels for each part, and the edge that adds up its blocks."""
    long_edges = [edge for edge in layer.edges if _is_long(edge)]
    # A block starts on a word, or its kernels would straddle more of them.
    block = quads(layer.depth) * QUAD if any(e.kd > 1 for e in long_edges) else layer.depth
    edges = []
    count = 0
    for edge in long_edges:
        for piece, part_of_row in _pieces(edge, length):
            edges.append(replace(piece, first=piece.first + (count + part_of_row) * block))
            count += int(part_of_row.max()) + 1

    # A part is smaller than the sum. This makes up for that, so that it underflows no sooner.
    boost = 2.0 ** np.floor(np.log2(count) / 2)
    for edge in edges:
        edge.weights = edge.weights * boost
    _, h, w = layer.shape
    parts = Layer(f"{layer.name} (part)", (count * block, h, w), edges)
    channels = np.flatnonzero(np.arange(parts.depth) % block < layer.depth)
    weights = np.full((len(channels), 1, 1, 1), 1 / boost)
    y, x = Axis.identity(h), Axis.identity(w)
    return parts, Edge(parts, channels, channels % block, weights, y, x, exact=True)


def _pieces(edge: Edge, length: int) -> Iterator[tuple[Edge, Ints]]:
    """Cut the edge's reads. With each piece comes the part that each source channel feeds."""
    columns = min(length, int(edge.x.read_counts.max()))
    rows = min(length // columns, int(edge.y.read_counts.max()))
    order = np.argsort(edge.first, kind="stable")
    rank = np.empty(len(order), int)  # among the source channels that feed the same channels
    rank[order] = np.arange(len(order)) - np.searchsorted(edge.first[order], edge.first[order])
    for piece in edge.in_stretches(rows, columns):
        yield piece, rank // (length // (rows * columns))
