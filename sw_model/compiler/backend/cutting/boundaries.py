"""Where a layer must be cut, whatever room the cores have.

A *patch* is a rectangle of a layer's rows and columns, with all its channels.
"""

from collections import defaultdict
from itertools import pairwise, product

from sw_model.compiler.backend.cutting.plan import CutPlan
from sw_model.compiler.ir.graph import Edge, Graph, Layer
from sw_model.formats.offsets import Box, widest_destination, widest_source
from sw_model.formats.words import WINDOW_SHAPE, Feature


class CutBoundaries:
    def __init__(self, graph: Graph, plan: CutPlan, features: Feature) -> None:
        self._results = graph.results
        self._plan = plan
        self._features = features
        self._grid_cuts: dict[Layer, set[int]] = defaultdict(set)
        self._outgoing: dict[Layer, list[Edge]] = {layer: [] for layer in graph.layers}
        for edge, _ in graph.edges():
            self._outgoing[edge.source].append(edge)

    def patches(self, layer: Layer) -> list[Box]:
        """Cut the layer in Y and X where the plan, its edges' runs and the words' fields demand."""
        d, h, w = layer.shape
        row_cuts = {0, h, *self._plan.row_cuts(layer)}
        column_cuts = {0, w, *self._plan.column_cuts(layer)}
        for edge in layer.edges:
            row_runs, column_runs = edge.runs(self._features)
            row_cuts.update(run.start for run in row_runs)
            column_cuts.update(run.start for run in column_runs)
        if layer in self._results:
            row_cuts.update(range(0, h, WINDOW_SHAPE[1]))
            column_cuts.update(range(0, w, WINDOW_SHAPE[2]))
        longest = self._longest_side(layer)
        return [
            Box(0, rows.start, columns.start, d, len(rows), len(columns))
            for rows, columns in product(spans(row_cuts, longest), spans(column_cuts, longest))
        ]

    def channel_cuts(self, layer: Layer) -> set[int]:
        """Return the channels at which a fragment must start or end."""
        cuts = {layer.depth, *range(0, layer.depth, WINDOW_SHAPE[0])}
        cuts.update(self._plan.channel_cuts(layer))
        cuts.update(self._grid_cuts[layer])
        # A reader has descriptors only for the channels that its edge spans.
        for edge in self._outgoing[layer]:
            cuts.update((int(edge.channels[0]), int(edge.channels[-1]) + 1))
        return cuts

    def add_channel_grid(self, layer: Layer, grid: int) -> None:
        """Cut the layer and its aligned sources at every multiple of `grid`."""
        sources = [edge.source for edge in layer.edges if edge.is_aligned]
        for each in (layer, *sources):
            self._grid_cuts[each].update(range(0, each.depth, grid))

    def _longest_side(self, layer: Layer) -> int:
        limits = [widest_destination(0)]
        for edge in layer.edges:
            _, sl = edge.shifts
            limits.append(widest_destination(sl))
        for edge in self._outgoing[layer]:
            us, _ = edge.shifts
            limits.append(widest_source(us))
        return min(limits)


def spans(cuts: set[int], longest: int) -> list[range]:
    """Return the ranges between the cuts, cut further so that none is longer than `longest`."""
    return [
        range(start, min(start + longest, stop))
        for first, stop in pairwise(sorted(cuts))
        for start in range(first, stop, longest)
    ]
