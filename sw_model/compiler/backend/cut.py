"""The cut pass: feature maps become fragments, which fill numbered cores.

Layers are taken last to first, so that a fragment's axons are known when it is sized.
"""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import pairwise, product

from sw_model.compiler.backend.arena import lives
from sw_model.compiler.backend.cores import Core, Cores, Packing
from sw_model.compiler.backend.fragments import DoesNotFit, Fragment, Target
from sw_model.compiler.backend.pieces import Encoder
from sw_model.compiler.backend.spread import STRIPS_A_TEAM, Spread
from sw_model.compiler.ir.graph import Edge, Graph, Layer
from sw_model.formats import lists
from sw_model.formats.config import MAX_MESH
from sw_model.formats.offsets import Box, widest_destination, widest_source
from sw_model.formats.words import (
    CHANNEL_LIMIT,
    HOST_ID,
    QUAD,
    TABLE_WORDS,
    WINDOW_SHAPE,
    Population,
    quads,
)

MAX_AXONS = Population.fields()["axon_count"].highest
MAX_DEPTH = Population.fields()["d"].highest
_MAX_CORES = 2 * MAX_MESH**2
_MAX_PIECES = 50_000


class Cutter:
    def __init__(
        self,
        graph: Graph,
        encoder: Encoder,
        core_words: int,
        spread: Spread,
        packing: Packing,
        spare_axons: int,
    ) -> None:
        self._spare_axons = dict.fromkeys(graph.recurrent_sources(), spare_axons)
        self._graph, self._encoder, self._spread = graph, encoder, spread
        self._capacity = core_words - TABLE_WORDS - 1  # the states may start a word late
        self._cores = Cores(self._capacity, spread.cores, packing)
        self._lives = lives(graph, packing.shares)
        self._pieces = 0
        self._grid_cuts: dict[Layer, set[int]] = defaultdict(set)
        self._targets: dict[Layer, list[Target]] = {layer: [] for layer in graph.layers}
        self._out_edges: dict[Layer, list[Edge]] = {layer: [] for layer in graph.layers}
        for edge in (edge for layer in graph.layers for edge in layer.edges):
            self._out_edges[edge.source].append(edge)

    def cut(self) -> list[Fragment]:
        """Every fragment, in firing order. Cores are numbered in order of first use."""
        by_layer = [self._in_order(layer) for layer in reversed(self._graph.layers)]
        fragments = [fragment for own in reversed(by_layer) for fragment in own]
        for core in self._cores.all:
            core.arena.settle()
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
        first_turn = self._cores.turn
        while tiles:
            tile = tiles.pop()
            pieces = [p for edge in layer.edges for p in self._encoder.pieces(edge, tile)]
            targets = [target for target in self._targets[layer] if target.overlaps(tile)]
            whole = Fragment(layer, tile, pieces, targets)
            if problem := self._too_large(whole):
                tiles += self._halves(whole, problem)
                continue
            self._cores.begin_tile(whole)
            if whole.grid:
                for own in (layer, *(edge.source for edge in layer.edges if edge.is_aligned)):
                    self._grid_cuts[own].update(range(0, own.shape[0], whole.grid))
            self._cores.turn = first_turn  # tiles on the same cores share their weights
            if layer in self._spread.striped:
                self._cores.turn = self._spread.first_core(self._strip(layer, tile))
            for start, stop in pairwise(self._channel_cuts(layer)):
                while start < stop:
                    fragment = self._take(whole, start, stop)
                    start += fragment.box.d
                    self._check_work(fragment)
                    yield fragment

    def _check_work(self, fragment: Fragment) -> None:
        """Stop as soon as the network is far beyond any chip."""
        self._pieces += 1 + len(fragment.pieces)
        if len(self._cores.all) > _MAX_CORES or self._pieces > _MAX_PIECES:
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
                cuts.update(run.start for run in self._encoder.runs(edge)[axis])
            if layer in self._graph.results:
                cuts.update(range(0, size, WINDOW_SHAPE[1 + axis]))
            starts = [at for a, b in pairwise(sorted(cuts)) for at in range(a, b, widest)]
            spans.append(list(pairwise([*starts, size])))
        for (y0, y1), (x0, x1) in product(*spans):
            yield Box(0, y0, x0, d, y1 - y0, x1 - x0)

    def _channel_cuts(self, layer: Layer) -> list[int]:
        """A consumer has descriptors only for the channels that its edge spans."""
        d = layer.shape[0]
        cuts = {d, *range(0, d, WINDOW_SHAPE[0]), *self._grid_cuts[layer]}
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
        alike = (p.edge.kd == box.d and not p.weights.varies for p in whole.pieces)
        uniform = all(alike) and len(whole.targets) < 32
        for c0 in starts[:1] if uniform else starts:
            stop = min(c0 + QUAD, cuts[bisect_right(cuts, c0)])
            fragment = whole.channels(c0, stop - c0)
            if (axons := self._axon_count(fragment)) > MAX_AXONS:
                return f"{axons} axons, and a population can have {MAX_AXONS}; use larger cores"
            words = fragment.state_words + Core(0).fixed_words(fragment, axons) + 32 * uniform
            if words > self._capacity and on_chip:
                kb = -(-(words + TABLE_WORDS + 1) // 128)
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

    def _axon_count(self, fragment: Fragment) -> int:
        spare = self._spare_axons.get(fragment.layer, 0)
        return len(fragment.targets) + (fragment.layer in self._graph.results) + spare

    def _deepest(
        self, whole: Fragment, start: int, stop: int, core: Core | None
    ) -> Fragment | None:
        """As many of the channels start..stop - 1 as fit the core and the fields."""
        life, deepest = self._lives[whole.layer], MAX_DEPTH // whole.layer.state_planes
        if any(piece.weights.mostly_lists for piece in whole.pieces):
            deepest = lists.DEEPEST

        def candidate(count: int) -> Fragment:
            return whole.channels(start, min(count * QUAD, stop - start))

        def too_large(count: int) -> bool:
            fragment = candidate(count)
            axons = self._axon_count(fragment)
            if fragment.descriptors > CHANNEL_LIMIT or axons > MAX_AXONS:
                return True
            return core is not None and not self._cores.has_room(core, fragment, axons, life)

        most = quads(min(stop - start, deepest))
        if too_large(1):
            return None
        return candidate(
            bisect_right(range(1, most), False, key=too_large) if too_large(most) else most
        )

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

    def _find_core(self, whole: Fragment, start: int, stop: int) -> Fragment | None:
        for number in self._cores.candidates():
            core = self._cores.all[number]
            populations = len(core.arena.tenants)
            fragment = self._deepest(whole, start, stop, core) if populations < HOST_ID else None
            if fragment is None:
                continue
            axons = self._axon_count(fragment)
            words = fragment.state_words + core.fixed_words(fragment, axons)
            # A sliver repeats all the descriptors, and costs every source an event.
            is_sliver = words < 4 * fragment.descriptors or words < core.capacity // 32
            if not (populations and start + fragment.box.d < stop and is_sliver):
                core.add(fragment, axons, self._lives[whole.layer])
                fragment.core = number
                return fragment
        return None


def cut(
    graph: Graph, encoder: Encoder, words: int, spread: Spread, packing: Packing
) -> list[Fragment]:
    """For cores of so many words."""
    spare_axons = 0
    while True:
        cutter = Cutter(graph, encoder, words, spread, packing, spare_axons)
        fragments = cutter.cut()
        if (needed := cutter.link_recurrent_edges(fragments)) <= spare_axons:
            return fragments
        spare_axons = needed
