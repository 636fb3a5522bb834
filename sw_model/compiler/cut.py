"""The cut pass: feature maps become fragments, which fill numbered cores.

Layers are taken last to first, so that a fragment's axons are known when it is sized.
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise, product
from typing import NamedTuple

from sw_model.compiler.graph import Edge, Graph, Layer
from sw_model.compiler.pieces import Encoder, Piece, Weights
from sw_model.compiler.spread import STRIPS_A_TEAM, Spread
from sw_model.config import MAX_MESH
from sw_model.errors import SyncompError
from sw_model.offsets import Box, widest_destination, widest_source
from sw_model.scu import CHANNEL_LIMIT
from sw_model.words import HOST_ID, QUAD, TABLE_WORDS, WINDOW_SHAPE, Population, quads

MAX_AXONS = Population.fields()["axon_count"].highest
MAX_DEPTH = Population.fields()["d"].highest
_OPEN_CORES = 3  # how far back a gap is filled; further would strain the axons' reach
_MAX_CORES = 2 * MAX_MESH**2
_MAX_PIECES = 50_000


class DoesNotFit(SyncompError):
    pass


@dataclass(eq=False)
class Fragment:
    layer: Layer
    box: Box
    pieces: list[Piece]
    targets: list["Target"]
    core: int | None = None  # None for an input that the host fires


class Target(NamedTuple):
    """Piece number `piece` of a fragment, and the source channels that it reads."""

    fragment: Fragment
    piece: int
    channels: list[int]

    def overlaps(self, box: Box) -> bool:
        return self.fragment.pieces[self.piece].geometry.connects(box, self.fragment.box)

    def reads(self, box: Box) -> bool:
        before = bisect_right(self.channels, box.c0 - 1)
        return before < len(self.channels) and self.channels[before] < box.c0 + box.d


@dataclass
class _Core:
    free: int
    populations: int = 0
    stored: set[tuple[Weights, int, int]] = field(default_factory=set)


def _span(edge: Edge) -> int:
    return int(edge.channels[-1] - edge.channels[0] + 1)


class Cutter:
    """Layers are dealt out among the cores of `spread`; if it has none, cores fill in turn."""

    def __init__(
        self, graph: Graph, encoder: Encoder, core_words: int, spread: Spread, spare_axons: int
    ) -> None:
        self._spare_axons = dict.fromkeys(graph.recurrent_sources(), spare_axons)
        self._graph, self._encoder, self._spread = graph, encoder, spread
        self._capacity = core_words - TABLE_WORDS
        self._cores = [_Core(self._capacity) for _ in range(spread.cores)]
        self._turn = self._pieces = 0
        self._targets: dict[Layer, list[Target]] = {layer: [] for layer in graph.layers}
        self._out_edges: dict[Layer, list[Edge]] = {layer: [] for layer in graph.layers}
        for edge in (edge for layer in graph.layers for edge in layer.edges):
            self._out_edges[edge.source].append(edge)

    def cut(self) -> list[Fragment]:
        """Every fragment, in firing order. Cores are numbered in order of first use."""
        by_layer = [self._in_order(layer) for layer in reversed(self._graph.layers)]
        fragments = [fragment for own in reversed(by_layer) for fragment in own]
        used = sorted({f.core for f in fragments if f.core is not None}, reverse=True)
        numbers = {core: n for n, core in enumerate(used)}
        for fragment in fragments:
            fragment.core = None if fragment.core is None else numbers[fragment.core]
        return fragments

    def link_recurrent_edges(self, fragments: list[Fragment]) -> int:
        """Their sources were cut before their targets. Returns the most axons that one gains."""
        most = 0
        for f in (fragment for fragment in fragments if fragment.layer in self._spare_axons):
            targets = [t for t in self._targets[f.layer] if t.overlaps(f.box) and t.reads(f.box)]
            most, f.targets = max(most, len(targets) - len(f.targets)), targets
        return most

    def _strip(self, layer: Layer, box: Box) -> int:
        return bisect_right(self._spread.strip_starts(layer), box.x0) - 1

    def _in_order(self, layer: Layer) -> list[Fragment]:
        """The teams' fragments alternate, so that they can share their steps."""
        ranks: Counter[int] = Counter()

        def turn(fragment: Fragment) -> tuple[int, int]:
            ranks[strip := self._strip(layer, fragment.box)] += 1
            return strip % STRIPS_A_TEAM, ranks[strip]

        return sorted(self._cut_layer(layer), key=turn)

    def _on_host(self, layer: Layer) -> bool:
        return layer.feed is not None and layer not in self._spread.striped

    def _cut_layer(self, layer: Layer) -> Iterator[Fragment]:
        tiles = list(self._tiles(layer))[::-1]
        first_turn = self._turn
        while tiles:
            tile = tiles.pop()
            pieces = [p for edge in layer.edges for p in self._encoder.pieces(edge, tile)]
            targets = [target for target in self._targets[layer] if target.overlaps(tile)]
            whole = Fragment(layer, tile, pieces, targets)
            if problem := self._too_large(whole):
                tiles += self._halves(whole, problem)
                continue
            self._turn = first_turn  # tiles on the same cores share their weights
            if layer in self._spread.striped:
                self._turn = self._spread.first_core(self._strip(layer, tile))
            for start, stop in pairwise(self._channel_cuts(layer)):
                while start < stop:
                    fragment = self._take(whole, start, stop)
                    start += fragment.box.d
                    self._check_work(fragment)
                    yield fragment

    def _check_work(self, fragment: Fragment) -> None:
        """Stop as soon as the network is far beyond any chip."""
        self._pieces += 1 + len(fragment.pieces)
        if len(self._cores) > _MAX_CORES or self._pieces > _MAX_PIECES:
            raise DoesNotFit(
                f"at layer {fragment.layer.name!r}, the network is above the limit of "
                f"{_MAX_CORES:,} cores or {_MAX_PIECES:,} kernel groups; use a smaller "
                "--input-shape or a larger --core-kb"
            )

    def _tiles(self, layer: Layer) -> Iterator[Box]:
        """Cuts in X and Y that the fields and the edges' runs demand."""
        d, *sides = layer.shape
        shifts = self._encoder.shifts
        widest = min(
            [widest_destination(0)]
            + [widest_destination(shifts(edge)[1]) for edge in layer.edges]
            + [widest_source(shifts(edge)[0]) for edge in self._out_edges[layer]]
        )
        spans = []
        for axis, size in enumerate(sides):
            cuts = {0, size, *(self._spread.strip_starts(layer) if axis else ())}
            for edge in layer.edges:
                cuts.update(run.start for run in (edge.y, edge.x)[axis].runs(*shifts(edge)))
            if layer in self._graph.results:
                cuts.update(range(0, size, WINDOW_SHAPE[1 + axis]))
            starts = [at for a, b in pairwise(sorted(cuts)) for at in range(a, b, widest)]
            spans.append(list(pairwise([*starts, size])))
        for (y0, y1), (x0, x1) in product(*spans):
            yield Box(0, y0, x0, d, y1 - y0, x1 - x0)

    def _channel_cuts(self, layer: Layer) -> list[int]:
        """A consumer has descriptors only for the channels that its edge spans."""
        d = layer.shape[0]
        cuts = {d, *range(0, d, WINDOW_SHAPE[0])}
        for edge in self._out_edges[layer]:
            cuts.update((int(edge.channels[0]), int(edge.channels[-1]) + 1))
        if self._spread.cores and layer.feed is None:
            each = -(-quads(d) // self._spread.parts(layer))
            cuts.update(range(0, d, each * QUAD))
        return sorted(cuts)

    def _too_large(self, whole: Fragment) -> str:
        """Why one quad of this tile cannot be placed, even on an empty core."""
        box, planes = whole.box, whole.layer.state_planes
        on_chip = not self._on_host(whole.layer)
        if on_chip and box.h * box.w > max(1, self._capacity // 2 // planes):
            return "states"
        cuts = self._channel_cuts(whole.layer)
        starts = [at for a, b in pairwise(cuts) for at in range(a, b, QUAD)]
        uniform = all(piece.edge.kd == box.d for piece in whole.pieces) and len(whole.targets) < 32
        for c0 in starts[:1] if uniform else starts:
            stop = min(c0 + QUAD, cuts[bisect_right(cuts, c0)])
            fragment = self._slice(whole, c0, stop - c0)
            if (axons := self._axon_count(fragment)) > MAX_AXONS:
                return f"{axons} axons, and a population can have {MAX_AXONS}; use larger cores"
            words = self._words(fragment, _Core(0)) + (32 if uniform else 0)
            if words > self._capacity and on_chip:
                kb = -(-(words + TABLE_WORDS) // 128)
                return f"{kb} kB on one core; use a larger --core-kb, or narrower --weights"
        return ""

    def _halves(self, whole: Fragment, problem: str) -> list[Box]:
        """The second half first, as tiles are taken from the end."""
        box = whole.box
        if box.h * box.w == 1:
            raise DoesNotFit(f"the smallest fragment of layer {whole.layer.name!r} needs {problem}")
        if box.h >= box.w:
            h = box.h // 2
            return [box._replace(y0=box.y0 + h, h=box.h - h), box._replace(h=h)]
        w = box.w // 2
        return [box._replace(x0=box.x0 + w, w=box.w - w), box._replace(w=w)]

    def _slice(self, whole: Fragment, c0: int, d: int) -> Fragment:
        box = whole.box._replace(c0=c0, d=d)
        pieces = [piece for piece in whole.pieces if len(piece.weights.within(c0, d).rows)]
        return Fragment(whole.layer, box, pieces, [t for t in whole.targets if t.reads(box)])

    def _axon_count(self, fragment: Fragment) -> int:
        spare = self._spare_axons.get(fragment.layer, 0)
        return len(fragment.targets) + (fragment.layer in self._graph.results) + spare

    def _words(self, fragment: Fragment, core: _Core) -> int:
        """An upper bound on what the fragment adds to the core."""
        box = fragment.box
        weights = {piece.weights for piece in fragment.pieces}
        return (
            box.h * box.w * quads(box.d) * fragment.layer.state_planes
            + box.d * fragment.layer.channel_words
            + self._axon_count(fragment)
            + sum(_span(piece.edge) for piece in fragment.pieces)
            + sum(
                w.word_count(box.c0, box.d)
                for w in weights
                if (w, box.c0, box.d) not in core.stored
            )
        )

    def _deepest(
        self, whole: Fragment, start: int, stop: int, core: _Core | None
    ) -> Fragment | None:
        """As many of the channels start..stop - 1 as fit the core and the fields."""

        def candidate(count: int) -> Fragment:
            return self._slice(whole, start, min(count * QUAD, stop - start))

        def too_large(count: int) -> bool:
            fragment = candidate(count)
            descriptors = sum(_span(piece.edge) for piece in fragment.pieces)
            if descriptors > CHANNEL_LIMIT or self._axon_count(fragment) > MAX_AXONS:
                return True
            return core is not None and self._words(fragment, core) > core.free

        most = quads(min(stop - start, MAX_DEPTH // whole.layer.state_planes))
        count = bisect_right(range(1, most), False, key=too_large) if too_large(most) else most
        return candidate(count) if count else None

    def _take(self, whole: Fragment, start: int, stop: int) -> Fragment:
        if self._on_host(whole.layer):
            fragment = self._deepest(whole, start, stop, None)
        else:
            fragment = self._find_core(whole, start, stop)
        if fragment is None:
            raise DoesNotFit(f"layer {whole.layer.name!r} does not fit; use a larger --core-kb")
        for n, piece in enumerate(fragment.pieces):
            rows = piece.weights.within(start, fragment.box.d).rows
            channels = piece.edge.channels[rows].tolist()
            self._targets[piece.edge.source].append(Target(fragment, n, channels))
        return fragment

    def _candidates(self) -> Iterator[int]:
        if self._spread.cores:
            for _ in self._cores:
                self._turn += 1
                yield (self._turn - 1) % len(self._cores)
        else:
            yield from range(max(0, len(self._cores) - _OPEN_CORES), len(self._cores))
            self._cores.append(_Core(self._capacity))
            yield len(self._cores) - 1

    def _find_core(self, whole: Fragment, start: int, stop: int) -> Fragment | None:
        for number in self._candidates():
            core = self._cores[number]
            fragment = (
                self._deepest(whole, start, stop, core) if core.populations < HOST_ID else None
            )
            if fragment is None:
                continue
            box, words = fragment.box, self._words(fragment, core)
            # A sliver repeats all the descriptors, and costs every source an event.
            descriptors = sum(_span(piece.edge) for piece in fragment.pieces)
            is_sliver = words < 4 * descriptors or words < self._capacity // 32
            if core.populations and start + box.d < stop and is_sliver:
                continue
            core.free -= words
            core.populations += 1
            core.stored.update((piece.weights, box.c0, box.d) for piece in fragment.pieces)
            fragment.core = number
            return fragment
        return None


def cut(graph: Graph, encoder: Encoder, core_words: int, spread: Spread) -> list[Fragment]:
    spare_axons = 0
    while True:
        cutter = Cutter(graph, encoder, core_words, spread, spare_axons)
        fragments = cutter.cut()
        if (needed := cutter.link_recurrent_edges(fragments)) <= spare_axons:
            return fragments
        spare_axons = needed
