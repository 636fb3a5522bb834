"""The latency goal's plans for hardware without windows, which deal each layer out among the cores.

Cutting by channel stops paying at about six cores, as one SCU sends an event to each of them in
turn. So the early, wide layers are also cut into strips of columns, and each *team* of cores
gets three neighbouring strips. Every third strip can fire in the same step, as their kernels
reach no common population, and each team is then busy. The host has only one SCU, so it writes
such a network's input into the teams' memories, to be fired there.
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from sw_model.compiler.backend.cutting.arena import Lifetime, lifetimes
from sw_model.compiler.backend.cutting.cores import CorePool, CoreSpace
from sw_model.compiler.backend.cutting.plan import CutPlan
from sw_model.compiler.backend.fragments import Fragment
from sw_model.compiler.ir.graph import Edge, Graph, Layer
from sw_model.formats.words import QUAD, quads

_STRIPS_A_TEAM = 3
_WIDEST_SPREAD = 16  # This limits both the teams and a layer's groups of channels.
_NARROWEST_STRIP = 2
_MOST_STRIPED_LAYERS = 8  # Each takes three of a core's populations.
_CLEAR_GAIN = 0.8  # Strips must promise to take less than this share of the cycles.

# The estimate counts so many cycles for each of these.
_LEAST_EVENT_CYCLES = 8
_LOADED_WORD_CYCLES = 2
_STEP_CYCLES = 60


@dataclass(frozen=True)
class Spread(CutPlan):
    """Deals fragments out among `cores` cores. For the `striped` layers, those form `teams`."""

    cores: int
    teams: int = 1
    striped: frozenset[Layer] = frozenset()

    def core_pool(self, capacity: int) -> CorePool:
        return _DealtCores(capacity, self)

    def lifetimes(self, graph: Graph) -> Mapping[Layer, Lifetime]:
        return lifetimes(graph, share_states=False)

    def column_cuts(self, layer: Layer) -> Sequence[int]:
        strips = self._strips(layer)
        return [layer.shape[2] * strip // strips for strip in range(strips)]

    def channel_cuts(self, layer: Layer) -> Sequence[int]:
        if layer.is_input:
            return ()
        quads_a_group = -(-quads(layer.depth) // self._channel_groups(layer))
        return range(0, layer.depth, quads_a_group * QUAD)

    def host_fires(self, layer: Layer) -> bool:
        return layer.is_input and layer not in self.striped

    def in_firing_order(self, fragments: list[Fragment]) -> list[Fragment]:
        """The teams' fragments alternate, so that they can share their steps."""
        seen_in_strip: Counter[int] = Counter()
        turns = {}
        for fragment in fragments:
            strip = self._strip_of(fragment)
            seen_in_strip[strip] += 1
            turns[fragment] = (strip % _STRIPS_A_TEAM, seen_in_strip[strip])
        return sorted(fragments, key=lambda fragment: turns[fragment])

    def first_core_of_team(self, patch: Fragment) -> int:
        team = self._strip_of(patch) // _STRIPS_A_TEAM
        return team * (self.cores // self.teams)

    def estimate(self, graph: Graph) -> float:
        """Estimate the cycles of a frame, if half of the neurons behind a ReLU fire."""
        total = 0.0
        for layer in graph.layers:
            groups = self._channel_groups(layer)
            total += _STEP_CYCLES * groups * self._strips(layer) / self._teams(layer)
            if layer.is_input and layer in self.striped:
                total += _LOADED_WORD_CYCLES * layer.size / layer.depth * quads(layer.depth)
            for edge in layer.edges:
                total += self._edge_cycles(layer, edge, groups)
        return total

    def _teams(self, layer: Layer) -> int:
        return self.teams if layer in self.striped else 1

    def _strips(self, layer: Layer) -> int:
        return self.teams * _STRIPS_A_TEAM if layer in self.striped else 1

    def _strip_of(self, fragment: Fragment) -> int:
        return bisect_right(self.column_cuts(fragment.layer), fragment.box.x0) - 1

    def _channel_groups(self, layer: Layer) -> int:
        """Choose into how many groups the layer's channels are cut, one for each core."""
        edges = _nearest_deep_edges(layer)
        if not edges:
            return 1
        most = min(quads(layer.depth), self.cores // self._teams(layer), _WIDEST_SPREAD)

        def cycles(groups: int) -> float:
            return max(self._event_cycles(layer, edge, groups) for edge in edges)

        return min(range(1, most + 1), key=cycles)

    def _event_cycles(self, layer: Layer, edge: Edge, groups: int) -> float:
        """Estimate what one firing takes: the SCU's axons or the ESU's beats, whichever is more."""
        axons = groups * (_STRIPS_A_TEAM if layer in self.striped else 1)
        positions = len(edge.y.dst) / edge.y.sources * len(edge.x.dst) / edge.x.sources
        quads_a_group = -(-quads(edge.kd) // groups)
        return max(axons, positions * quads_a_group)

    def _edge_cycles(self, layer: Layer, edge: Edge, groups: int) -> float:
        sources = len(edge.channels) * edge.y.sources * edge.x.sources
        firings = sources / 2 if edge.source.never_negative else sources
        if _is_deep(edge):
            # Every group gets every event.
            cycles = self._event_cycles(layer, edge, groups)
            side_by_side = self._teams(layer)
        else:
            # Each group gets events of its own.
            cycles = self._event_cycles(layer, edge, groups=1)
            side_by_side = self._teams(layer) * groups
        return firings * max(cycles, _LEAST_EVENT_CYCLES) / side_by_side


def _is_deep(edge: Edge) -> bool:
    """Tell whether each source channel feeds more than a quad, unlike in a channel-wise edge."""
    return edge.kd > QUAD


def _nearest_deep_edges(layer: Layer) -> list[Edge]:
    """Find the edges that decide how the layer's channels are cut.

    A channel-wise layer goes by its source's. Cut alike, it gets all its events in one step.
    """
    current = layer
    seen = {layer}
    while True:
        deep = [edge for edge in current.edges if _is_deep(edge)]
        sources = [edge.source for edge in current.edges if edge.source not in seen]
        alike = [source for source in sources if source.depth == layer.depth]
        if deep or not alike:
            return deep
        current = alike[0]
        seen.add(current)


class _DealtCores(CorePool):
    """Offers a fixed number of cores, round and round."""

    def __init__(self, capacity: int, spread: Spread) -> None:
        super().__init__(capacity)
        self.cores = [CoreSpace(capacity) for _ in range(spread.cores)]
        self._spread = spread
        self._turn = 0
        self._first_turns: dict[Layer, int] = {}

    def begin_patch(self, patch: Fragment) -> None:
        if patch.layer in self._spread.striped:
            self._turn = self._spread.first_core_of_team(patch)
        else:
            # All patches of a layer go to the same cores, where they share their weights.
            self._turn = self._first_turns.setdefault(patch.layer, self._turn)

    def candidates(self, patch: Fragment, channel: int) -> Iterator[int]:
        for _ in self.cores:
            number = self._turn % len(self.cores)
            self._turn += 1
            yield number


def spreads(graph: Graph, cores: int) -> Iterator[Spread]:
    """Yield the best plan with strips, if it promises a clear gain, and then the one without."""
    without_strips = Spread(cores)
    with_strips = [
        Spread(cores, teams, _layers_to_stripe(graph, teams))
        for teams in range(2, _WIDEST_SPREAD + 1)
        if cores % teams == 0 or cores // teams > QUAD
    ]
    best = min(with_strips, key=lambda spread: spread.estimate(graph), default=without_strips)
    if best.estimate(graph) < _CLEAR_GAIN * without_strips.estimate(graph):
        yield best
    yield without_strips


def _layers_to_stripe(graph: Graph, teams: int) -> frozenset[Layer]:
    """Choose the first layers that are wide enough, and whose sources are all striped."""
    chosen: set[Layer] = set()
    for layer in graph.layers:
        is_wide = layer.shape[2] >= teams * _STRIPS_A_TEAM * _NARROWEST_STRIP
        follows_strips = all(edge.source in chosen for edge in layer.edges)
        if is_wide and follows_strips and len(chosen) < _MOST_STRIPED_LAYERS:
            chosen.add(layer)
    return frozenset(chosen)
