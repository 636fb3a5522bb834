"""The pass that splits sums which no core could hold.

The back end can cut a layer down to one quad of channels, but all that feeds this quad must fit one
core. Where it does not, new layers each sum a part of the sources, and the layer adds up the parts.
"""

from collections.abc import Container
from dataclasses import dataclass
from itertools import product

import numpy as np

from sw_model.compiler.ir.axes import Axis
from sw_model.compiler.ir.graph import Edge, Graph, Layer, identity_edge
from sw_model.compiler.ir.runs import Run
from sw_model.formats.numbers import Ints, quads_per_word
from sw_model.formats.words import CHANNEL_LIMIT, QUAD, TABLE_WORDS, Feature, WeightFormat, quads

_SHORTEST_LIST = (1, 5)  # words, without a stride and with one
_MAX_LEVELS = 3  # Partial sums may themselves be split, to this depth.


def split(
    graph: Graph, core_words: int, features: Feature, only: Container[Layer] | None = None
) -> None:
    """Split every layer that needs it, or `only` some."""
    # A quarter of the core is left for states and axons.
    splitter = _Splitter(budget=(core_words - TABLE_WORDS) * 3 // 4, features=features)
    layers = []
    for layer in graph.layers:
        if only is None or layer in only:
            layers += splitter.partial_sums(layer)
        layers.append(layer)
    graph.layers = layers


@dataclass(frozen=True)
class _Splitter:
    budget: int  # The descriptors and weights of one quad may take so many words.
    features: Feature

    def partial_sums(self, layer: Layer) -> list[Layer]:
        """Split the layer's sum until it fits, and return the new layers that feed it."""
        added: list[Layer] = []
        for _ in range(_MAX_LEVELS):
            if self._fits(layer.edges, layer.depth):
                break
            layer.edges = [
                chunk for edge in layer.edges for chunk in self._chunks(edge, layer.depth)
            ]
            groups = self._groups(layer.edges, layer.depth)
            if len(groups) == 1:
                break
            name = f"{layer.name} (part)"
            parts = [Layer(name, layer.shape, group, layer.update) for group in groups]
            layer.edges = [identity_edge(part) for part in parts]
            added += parts
        return added

    def _chunks(self, edge: Edge, depth: int) -> list[Edge]:
        """Cut the edge by source channel, or else by taps, so that each chunk fits by itself."""
        descriptors, weight_words = self._cost_of_a_channel(edge)
        rows, columns = (int(axis.read_counts.max()) for axis in (edge.y, edge.x))
        if descriptors + weight_words > self.budget and rows * columns > 1:
            halves = (-(-rows // 2), columns) if rows > columns else (rows, -(-columns // 2))
            return [c for half in edge.in_stretches(*halves) for c in self._chunks(half, depth)]
        room = min(CHANNEL_LIMIT // descriptors, self.budget // (descriptors + weight_words))
        # A channel-wise edge has a descriptor for each channel that it spans, used or not.
        if edge.kd < depth:
            room //= 4
        channels = room // QUAD * QUAD if room >= QUAD else max(1, room)
        chunk_of = (edge.channels - edge.channels[0]) // channels
        return [edge.select(np.flatnonzero(chunk_of == chunk)) for chunk in np.unique(chunk_of)]

    def _groups(self, edges: list[Edge], depth: int) -> list[list[Edge]]:
        """Gather the edges, in their order, into groups that fit."""
        groups: list[list[Edge]] = [[]]
        for edge in edges:
            if groups[-1] and not self._fits([*groups[-1], edge], depth):
                groups.append([])
            groups[-1].append(edge)
        return groups

    def _fits(self, edges: list[Edge], depth: int) -> bool:
        """Tell whether a core can hold what these edges need for any one quad of a layer."""
        # The first test supposes that every kernel reaches every pixel, which is quick.
        return self._fits_pixels(edges, depth, by_pixel=False) or (
            bool(edges) and self._fits_pixels(edges, depth, by_pixel=True)
        )

    def _fits_pixels(self, edges: list[Edge], depth: int, by_pixel: bool) -> bool:
        sides = (edges[0].y.size, edges[0].x.size) if by_pixel else (1, 1)
        descriptors = np.zeros((quads(depth), *sides), np.int32)
        weight_words = np.zeros_like(descriptors)
        for edge in edges:
            descriptors_each, words_each = self._cost_of_a_channel(edge)
            feeding = _channels_feeding_each_quad(edge, depth)
            fed = np.flatnonzero(feeding)
            pixels = (_reach(edge.y), _reach(edge.x)) if by_pixel else ()
            descriptors[fed, *pixels] += descriptors_each * edge.channel_span
            weight_words[fed, *pixels] += feeding[fed, None, None] * words_each
        words = descriptors + weight_words
        return bool(descriptors.max() <= CHANNEL_LIMIT and words.max() <= self.budget)

    def _cost_of_a_channel(self, edge: Edge) -> tuple[int, int]:
        """Count the most descriptors and weight words that one source channel needs for a quad."""
        row_runs, column_runs = edge.runs(self.features)
        kernels = product(_largest_kernel_sizes(row_runs), _largest_kernel_sizes(column_runs))
        per_word = quads_per_word(WeightFormat.FP16 if edge.exact else edge.format)
        words = [-(-kh * kw // per_word) for kh, kw in kernels]
        if Feature.SPARSE in self.features and _scatters_single_values(edge):
            return max(1, len(words)), min(max(1, sum(words)), _SHORTEST_LIST[edge.shifts[1]])
        return max(1, len(words)), max(1, sum(words))


def _scatters_single_values(edge: Edge) -> bool:
    """Each kernel of such an edge has one synapse at the most, and is stored as a list."""
    is_scatter = edge.exact and edge.y.sources == edge.x.sources == 1 < edge.y.taps * edge.x.taps
    return is_scatter and np.count_nonzero(edge.weights, axis=(1, 2, 3)).max() <= 1


def _reach(axis: Axis) -> slice:
    return slice(axis.dst.min(initial=axis.size), axis.dst.max(initial=0) + 1)


def _largest_kernel_sizes(runs: list[Run]) -> list[int]:
    """Return the sizes of the kernels of the run that has the most positions."""
    return max(([kernel.size for kernel in run.kernels] for run in runs), key=sum)


def _channels_feeding_each_quad(edge: Edge, depth: int) -> Ints:
    first_quads = edge.first // QUAD
    last_quads = (edge.first + edge.kd - 1) // QUAD
    starting = np.bincount(first_quads, minlength=quads(depth) + 1)
    ended = np.bincount(last_quads + 1, minlength=quads(depth) + 1)
    return np.cumsum(starting - ended)[:-1]
