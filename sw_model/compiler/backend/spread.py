"""How `--goal latency` deals a layer out among the cores.

Cutting by channel stops paying at about six cores, as one SCU sends an event to each of them in
turn. So the early, wide layers are also cut into strips of columns, and each *team* of cores
gets three neighbouring strips. Every third strip can fire in the same step, as their kernels
reach no common population, and each team is then busy. The host has only one SCU, so it writes
such a network's input into the teams' memories, to be fired there.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

from sw_model.compiler.ir.graph import Edge, Graph, Layer
from sw_model.formats.words import QUAD, quads

STRIPS_A_TEAM = 3
_WIDEST_SPREAD = 16
_NARROWEST_STRIP = 2
_MOST_STRIPED = 8  # layers; each takes three of a core's populations
# For the estimate, in cycles.
_HAZARD, _LOADED_WORD, _STEP = 8, 2, 60


def _positions(edge: Edge) -> float:
    return len(edge.y.dst) / edge.y.sources * len(edge.x.dst) / edge.x.sources


@dataclass(frozen=True)
class Spread:
    cores: int = 0  # none: the cores are filled in turn
    teams: int = 1
    striped: frozenset[Layer] = field(default_factory=frozenset)

    def strip_starts(self, layer: Layer) -> list[int]:
        strips = self.teams * STRIPS_A_TEAM if layer in self.striped else 1
        return [layer.shape[2] * n // strips for n in range(strips)]

    def first_core(self, strip: int) -> int:
        return strip // STRIPS_A_TEAM * (self.cores // self.teams)

    def _cycles(self, layer: Layer, edge: Edge, parts: int) -> float:
        """That one event takes."""
        axons = parts * (STRIPS_A_TEAM if layer in self.striped else 1)
        return max(axons, _positions(edge) * -(-quads(edge.kd) // parts))

    def parts(self, layer: Layer) -> int:
        """Into how many the channels are cut."""
        own, seen = layer, {layer}
        while not (deep := [edge for edge in layer.edges if edge.kd > QUAD]):
            # Cut as its source is, a channel-wise layer gets all its events in one step.
            sources = (edge.source for edge in layer.edges if edge.source not in seen)
            if not (alike := [source for source in sources if source.shape[0] == own.shape[0]]):
                return 1
            seen.add(layer := alike[0])
        cores = self.cores // self.teams if own in self.striped else self.cores
        counts = range(1, min(quads(own.shape[0]), cores, _WIDEST_SPREAD) + 1)
        return min(counts, key=lambda n: max(self._cycles(own, edge, n) for edge in deep))

    def estimate(self, graph: Graph) -> float:
        """Cycles a frame, if half of the neurons behind a ReLU fire."""
        total = 0.0
        for layer in graph.layers:
            teams, parts = self.teams if layer in self.striped else 1, self.parts(layer)
            total += _STEP * parts * len(self.strip_starts(layer)) / teams
            if layer.feed is not None and layer in self.striped:
                total += _LOADED_WORD * layer.size / layer.shape[0] * quads(layer.shape[0])
            for edge in layer.edges:
                events = len(edge.channels) * edge.y.sources * edge.x.sources
                side_by_side = teams * (parts if edge.kd <= QUAD else 1)
                cycles = max(self._cycles(layer, edge, parts if edge.kd > QUAD else 1), _HAZARD)
                total += events / (1 + edge.source.never_negative) * cycles / side_by_side
        return total


def _striped(graph: Graph, teams: int) -> frozenset[Layer]:
    chosen: set[Layer] = set()
    for layer in graph.layers:
        wide = layer.shape[2] >= teams * STRIPS_A_TEAM * _NARROWEST_STRIP
        if wide and len(chosen) < _MOST_STRIPED and all(e.source in chosen for e in layer.edges):
            chosen.add(layer)
    return frozenset(chosen)


def spreads(graph: Graph, cores: int) -> Iterator[Spread]:
    """The best with strips, if it promises a clear gain, and then the one without."""
    plain = Spread(cores)
    teams = (n for n in range(2, _WIDEST_SPREAD + 1) if cores % n == 0 or cores // n > QUAD)
    choices = (Spread(cores, n, _striped(graph, n)) for n in teams)
    best = min(choices, key=lambda spread: spread.estimate(graph), default=plain)
    if best.estimate(graph) < 0.8 * plain.estimate(graph):
        yield best
    yield plain
