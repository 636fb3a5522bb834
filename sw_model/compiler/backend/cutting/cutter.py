"""Cutting: feature maps become fragments, which fill numbered cores.

A layer is first cut into patches of rows and columns, and each patch then by channel. Layers are
taken last to first, so that a fragment's axons are known when it is sized.
"""

from bisect import bisect_right
from collections.abc import Iterator
from itertools import islice, pairwise

from sw_model.compiler.backend.cutting.boundaries import CutBoundaries, spans
from sw_model.compiler.backend.cutting.cores import CoreSpace, Demand, loaded_words
from sw_model.compiler.backend.cutting.plan import CutPlan
from sw_model.compiler.backend.fragments import Connection, Fragment
from sw_model.compiler.backend.pieces import Encoder
from sw_model.compiler.backend.target import Target
from sw_model.compiler.ir.graph import Graph, Layer
from sw_model.errors import DoesNotFit
from sw_model.formats import lists
from sw_model.formats.config import MAX_MESH, WORDS_PER_KB
from sw_model.formats.offsets import Box
from sw_model.formats.words import CHANNEL_LIMIT, HOST_ID, QUAD, TABLE_WORDS, Population, quads

_MAX_AXONS = Population.fields()["axon_count"].highest
_MAX_DEPTH = Population.fields()["d"].highest
_MAX_POPULATIONS = HOST_ID
_RESERVED_WORDS = TABLE_WORDS + 1  # The states may start a word late.
_FEW_AXONS = 32
_STRETCH = 64 * QUAD
# A network beyond these is far too large for any chip, so the work stops there.
_MAX_CORES = 2 * MAX_MESH**2
_MAX_PIECES = 50_000


def cut(graph: Graph, target: Target, plan: CutPlan, encoder: Encoder) -> list[Fragment]:
    """Return every fragment, in firing order, with its core and the offset of its states.

    The source of a recurrent edge is cut before its reader, so not all its axons are known then.
    It gets room for spare ones, and the cut is repeated until that is enough.
    """
    spare_axons = 0
    while True:
        cutter = _Cutter(graph, target, plan, encoder, spare_axons)
        fragments = cutter.cut()
        needed = cutter.connect_recurrent_edges(fragments)
        if needed <= spare_axons:
            return fragments
        spare_axons = needed


class _Cutter:
    def __init__(
        self, graph: Graph, target: Target, plan: CutPlan, encoder: Encoder, spare_axons: int
    ) -> None:
        self._graph = graph
        self._plan = plan
        self._advice = target.advice()
        self._encoder = encoder
        self._spare_axons = dict.fromkeys(graph.recurrent_sources(), spare_axons)
        self._boundaries = CutBoundaries(graph, plan, target.features)
        self._pool = plan.core_pool(target.core_words - _RESERVED_WORDS)
        self._lifetimes = plan.lifetimes(graph)
        # These are the connections that each layer needs, to the fragments that are cut so far.
        self._connections: dict[Layer, list[Connection]] = {layer: [] for layer in graph.layers}
        self._planned_cuts = {layer: plan.channel_cuts(layer) for layer in graph.layers}
        self._piece_count = 0

    def cut(self) -> list[Fragment]:
        fragments: list[Fragment] = []
        for layer in reversed(self._graph.layers):
            fragments[:0] = self._plan.in_firing_order(list(self._cut_layer(layer)))
        self._pool.settle()
        _renumber_cores(fragments)
        return fragments

    def connect_recurrent_edges(self, fragments: list[Fragment]) -> int:
        """Give their sources all their connections. Return the most that one fragment gains."""
        most_gained = 0
        for fragment in fragments:
            if fragment.layer in self._spare_axons:
                nearby = self._connections_from(fragment.layer, fragment.box)
                connections = [each for each in nearby if each.reads_channels_of(fragment.box)]
                most_gained = max(most_gained, len(connections) - len(fragment.connections))
                fragment.connections = connections
        return most_gained

    def _connections_from(self, layer: Layer, box: Box) -> list[Connection]:
        return [each for each in self._connections[layer] if each.reads_pixels_of(box)]

    def _cut_layer(self, layer: Layer) -> Iterator[Fragment]:
        waiting = self._boundaries.patches(layer)[::-1]
        while waiting:
            box = waiting.pop()
            pieces = self._encoder.pieces_of(layer, box)
            connections = self._connections_from(layer, box)
            patch = Fragment(layer, box, pieces, connections, self._planned_cuts)
            need = self._unmet_need(patch)
            if need is None:
                yield from self._cut_patch(patch)
            elif box.h * box.w > 1:
                waiting += reversed(_halves(box))
            else:
                raise DoesNotFit(f"the smallest fragment of layer {layer.name!r} needs {need}")

    def _unmet_need(self, patch: Fragment) -> str | None:
        """Say what some quad of the patch needs that even an empty core lacks, if anything."""
        box = patch.box
        capacity = self._pool.capacity
        on_chip = not self._plan.host_fires(patch.layer)
        if on_chip and box.h * box.w > max(1, capacity // 2 // patch.layer.state_planes):
            return "more than half of a core for its states"

        # The other quads may differ from the first in their axons.
        are_alike = _quads_are_alike(patch)
        margin = _FEW_AXONS if are_alike else 0
        for fragment in islice(self._quads(patch), 1 if are_alike else None):
            axons = self._demand(fragment).axons
            if axons > _MAX_AXONS:
                reader = fragment.connections[0].destination.layer.name
                need = f"{axons} axons, to layer {reader!r} and any other reader"
                return f"{need}, and a population can have {_MAX_AXONS}{self._advice}"
            if fragment.descriptors > CHANNEL_LIMIT:
                need = f"{fragment.descriptors:,} kernels"
                return f"{need}, and a population can have {CHANNEL_LIMIT:,}"
            words = fragment.state_words + loaded_words(fragment, axons) + margin
            if on_chip and words > capacity:
                kb = -(-(words + _RESERVED_WORDS) // WORDS_PER_KB)
                return f"{kb} kB on one core{self._advice}"
        return None

    def _quads(self, patch: Fragment) -> Iterator[Fragment]:
        """Yield a fragment for each quad. Narrowing in two steps spares a deep patch much work."""
        for stretch in spans(self._boundaries.channel_cuts(patch.layer), _STRETCH):
            part = patch.channels(stretch.start, len(stretch))
            for channels in spans({stretch.start, stretch.stop}, QUAD):
                yield part.channels(channels.start, len(channels))

    def _cut_patch(self, patch: Fragment) -> Iterator[Fragment]:
        self._pool.begin_patch(patch)
        if patch.channel_grid is not None:
            self._boundaries.add_channel_grid(patch.layer, patch.channel_grid)
        for start, stop in pairwise(sorted(self._boundaries.channel_cuts(patch.layer))):
            while start < stop:
                fragment = self._next_fragment(patch, range(start, stop))
                self._connect_sources(fragment)
                self._count_work(fragment)
                start += fragment.box.d
                yield fragment

    def _next_fragment(self, patch: Fragment, channels: range) -> Fragment:
        """Make a fragment of the first of these channels, and give it a core if it needs one."""
        if self._plan.host_fires(patch.layer):
            fragment = self._deepest(patch, channels, core=None)
        else:
            fragment = self._put_on_a_core(patch, channels)
        if fragment is None:
            raise DoesNotFit(f"layer {patch.layer.name!r} does not fit a core{self._advice}")
        return fragment

    def _put_on_a_core(self, patch: Fragment, channels: range) -> Fragment | None:
        for number in self._pool.candidates(patch, channels.start):
            core = self._pool.cores[number]
            if core.populations >= _MAX_POPULATIONS:
                continue
            fragment = self._deepest(patch, channels, core)
            if fragment is None:
                continue
            demand = self._demand(fragment)
            only_fills_a_gap = core.populations > 0 and fragment.box.d < len(channels)
            if only_fills_a_gap and _is_sliver(demand, core):
                continue
            core.add(demand)
            fragment.core = number
            fragment.place = self._pool.place_of(number)
            return fragment
        return None

    def _deepest(self, patch: Fragment, channels: range, core: CoreSpace | None) -> Fragment | None:
        """Take as many of the channels, from the first on, as fit the core and the fields."""

        def first_quads(count: int) -> Fragment:
            return patch.channels(channels.start, min(count * QUAD, len(channels)))

        def is_too_large(count: int) -> bool:
            demand = self._demand(first_quads(count))
            if demand.fragment.descriptors > CHANNEL_LIMIT or demand.axons > _MAX_AXONS:
                return True
            return core is not None and not self._pool.has_room(core, demand)

        if is_too_large(1):
            return None
        count = quads(min(len(channels), _depth_limit(patch)))
        if is_too_large(count):
            # Search for the first count that is too large. Its index in a range that starts at 1
            # is one less than itself, which is the largest count that fits.
            count = bisect_right(range(1, count), False, key=is_too_large)
        return first_quads(count)

    def _demand(self, fragment: Fragment) -> Demand:
        layer = fragment.layer
        axons = len(fragment.connections) + self._spare_axons.get(layer, 0)
        if layer in self._graph.results:
            axons += 1
        return Demand(fragment, axons, self._lifetimes[layer])

    def _connect_sources(self, fragment: Fragment) -> None:
        for number, piece in enumerate(fragment.pieces):
            rows = piece.weights.within(fragment.box.c0, fragment.box.d).rows
            channels = piece.edge.channels[rows].tolist()
            self._connections[piece.edge.source].append(Connection(fragment, number, channels))

    def _count_work(self, fragment: Fragment) -> None:
        self._piece_count += 1 + len(fragment.pieces)
        if len(self._pool.cores) > _MAX_CORES or self._piece_count > _MAX_PIECES:
            raise DoesNotFit(
                f"at layer {fragment.layer.name!r}, the network is above the limit of "
                f"{_MAX_CORES:,} cores or {_MAX_PIECES:,} kernel groups{self._advice}"
            )


def _halves(box: Box) -> list[Box]:
    """Cut a patch across its longer side."""
    if box.h >= box.w:
        h = box.h // 2
        return [box._replace(h=h), box._replace(y0=box.y0 + h, h=box.h - h)]
    w = box.w // 2
    return [box._replace(w=w), box._replace(x0=box.x0 + w, w=box.w - w)]


def _quads_are_alike(patch: Fragment) -> bool:
    """Tell whether every quad of the patch takes as many words, give or take a few axons."""
    return len(patch.connections) < _FEW_AXONS and all(
        piece.edge.kd == patch.box.d and not piece.weights.size_varies for piece in patch.pieces
    )


def _depth_limit(patch: Fragment) -> int:
    if any(piece.weights.mostly_lists for piece in patch.pieces):
        return lists.DEEPEST
    return _MAX_DEPTH // patch.layer.state_planes


def _is_sliver(demand: Demand, core: CoreSpace) -> bool:
    """A sliver is too small to be worth its descriptors, and the event from every source."""
    words = demand.fragment.state_words + core.more_loaded(demand)
    return words < 4 * demand.fragment.descriptors or words < core.capacity // 32


def _renumber_cores(fragments: list[Fragment]) -> None:
    """Leave out the empty cores, and reverse the order, as the last layers were cut first."""
    used = {fragment.core for fragment in fragments if fragment.core is not None}
    numbers = {old: new for new, old in enumerate(sorted(used, reverse=True))}
    for fragment in fragments:
        if fragment.core is not None:
            fragment.core = numbers[fragment.core]
