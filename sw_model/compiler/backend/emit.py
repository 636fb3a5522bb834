"""Emitting: placed fragments become the words of an image."""

from collections.abc import Iterator
from functools import cached_property
from itertools import accumulate
from math import inf

import numpy as np

from sw_model.compiler.backend.channel_words import channel_words, reset_of, settles
from sw_model.compiler.backend.commands import feed_of, window_of
from sw_model.compiler.backend.fragments import Connection, Fragment
from sw_model.compiler.backend.place import mesh_around
from sw_model.compiler.backend.scheduling.turns import Schedule, Turn
from sw_model.compiler.backend.target import Target
from sw_model.compiler.ir.graph import Graph, Layer
from sw_model.errors import DoesNotFit
from sw_model.formats.config import LANE_COUNTS, kilobytes
from sw_model.formats.numbers import Words
from sw_model.formats.offsets import Box, Projection
from sw_model.formats.words import (
    HOST_ID,
    QUAD,
    TABLE_WORDS,
    WINDOW_SHAPE,
    Axon,
    Directory,
    Feature,
    Kernel,
    Population,
    Update,
    quads,
)
from sw_model.image import (
    CellRecord,
    CoreImage,
    Fire,
    Image,
    LayerProbe,
    Load,
    ResultWindow,
    Step,
)

_MAX_RESULT_WINDOWS = 256
_WIDEST_BEAT = max(LANE_COUNTS) // QUAD


class _CoreWords:
    """A core's words. Equal runs are stored once, which is how fragments share weights."""

    def __init__(self, is_aligned: bool) -> None:
        self._is_aligned = is_aligned
        self._runs: list[Words] = [np.zeros(TABLE_WORDS, np.uint64)]
        self._size = TABLE_WORDS
        self._addresses: dict[bytes, int] = {}

    def store(self, words: Words) -> int:
        """Return the address of these words."""
        key = words.tobytes()
        if key not in self._addresses:
            self._addresses[key] = self._size
            self._runs.append(words)
            self._size += len(words)
        return self._addresses[key]

    def align(self) -> None:
        """A beat of 16 lanes meets the fewest others if it starts at a multiple of 4 words."""
        if self._is_aligned:
            self._runs.append(np.zeros(-self._size % _WIDEST_BEAT, np.uint64))
            self._size += len(self._runs[-1])

    def joined(self) -> Words:
        """All the words, padded to an even number at least.

        The states follow them. A word's SRAM bank depends on its address, and with an even start a
        small kernel's weights and states do not wait for the same bank.
        """
        self.align()
        return np.concatenate([*self._runs, np.zeros(self._size % 2, np.uint64)])


class Emitter:
    """Lays out the cores' words at once. They serve for any schedule of these fragments."""

    def __init__(
        self,
        graph: Graph,
        fragments: list[Fragment],
        places: list[tuple[int, int]],
        target: Target,
    ) -> None:
        self._graph = graph
        self._places = places
        self._chip = tuple(map(int, target.chip or ()))
        self._has_windows = Feature.WINDOWS in target.features
        self._core_words = target.core_words
        self.core_count = len(places)
        self._must_send_zeros = {
            edge.source for edge, layer in graph.edges() if not layer.skips_zeros
        }
        self._source_channels = _source_channels(fragments)
        # For each piece of a fragment, this counts the kernel descriptors of those before it.
        self._earlier_descriptors = {
            fragment: [0, *accumulate(self._descriptor_counts(fragment))] for fragment in fragments
        }
        self._on_core: list[list[Fragment]] = [[] for _ in places]
        self._ids: dict[Fragment, int] = {}
        for fragment in fragments:
            if fragment.core is not None:
                self._ids[fragment] = len(self._on_core[fragment.core])
                self._on_core[fragment.core].append(fragment)
        # This grows as the axons are made.
        self._window_tags: dict[ResultWindow, int] = {}
        self._axon_words = {fragment: self._axons(fragment) for fragment in fragments}

    @cached_property
    def _cores(self) -> tuple[CoreImage, ...]:
        return tuple(self._core(number) for number in range(len(self._places)))

    def in_stream_order(self, schedule: Schedule) -> Schedule:
        """Each step's inputs come first, and then the cores that its triggers reach last."""

        def nearness(turn: Turn) -> float:
            core = turn.fragment.core
            return -inf if core is None else -sum(self._places[core])

        return schedule._replace(steps=[sorted(turns, key=nearness) for turns in schedule.steps])

    def image(self, schedule: Schedule) -> Image:
        cores = self._cores
        first, *later = self.in_stream_order(schedule).steps
        first_step = self._step(first, loads=tuple(self._loads()))
        later_steps = [self._step(turns) for turns in later]
        return Image(
            mesh=mesh_around(self._places),
            chip=self._chip,
            core_kb=kilobytes(max(core.used for core in cores)),
            cores=cores,
            steps=(first_step, *later_steps),
            inputs=tuple(self._graph.inputs),
            windows=tuple(self._window_tags),
            results=sum(layer.size for layer in self._graph.results),
            host=tuple(self._graph.host),
            time=self._graph.time,
            dt=float(self._graph.dt),
            resync=int(self._graph.resync),
            tail=self._graph.tail,
            needs_single_samples=self._graph.needs_single_samples,
            magnifiers=self._graph.magnifiers,
            rule=self._graph.rule,
            cells=tuple(_cell_record(layer) for layer in self._graph.layers if layer.neuron.node),
            probes=tuple(LayerProbe(x.name, x.probe) for x in self._graph.layers if x.probe),
        )

    def _loads(self) -> Iterator[Load]:
        for number, (core, fragments) in enumerate(zip(self._cores, self._on_core, strict=True)):
            for fragment in fragments:
                if fragment.layer.is_input:
                    yield _load(fragment, number, len(core.words) + fragment.offset)

    def _step(self, turns: list[Turn], loads: tuple[Load, ...] = ()) -> Step:
        feeds = []
        fires = []
        for turn in turns:
            fragment, axons = turn.fragment, self._axon_words[turn.fragment]
            if fragment.core is None:
                send_zeros = fragment.layer in self._must_send_zeros
                feeds.append(feed_of(turn, axons, send_zeros, self._graph.time != "frames"))
            else:
                window = window_of(turn, len(axons)).pack()
                fires.append(Fire(fragment.core, self._ids[fragment], window))
        return Step(tuple(feeds), tuple(fires), loads)

    def _core(self, number: int) -> CoreImage:
        """Aligning takes a few words, which a full core cannot spare."""
        core = self._laid_out(number, is_aligned=self._has_windows)
        return core if core.used <= self._core_words else self._laid_out(number, is_aligned=False)

    def _laid_out(self, number: int, is_aligned: bool) -> CoreImage:
        """Lay out the table, the weights, each population's other words, and then the states."""
        fragments = self._on_core[number]
        memory = _CoreWords(is_aligned)
        kernel_tables = [self._kernel_table(fragment, memory) for fragment in fragments]
        all_axons = [self._axon_words[fragment] for fragment in fragments]
        directories = [
            _store_population(fragment, kernels, axons, memory)
            for fragment, kernels, axons in zip(fragments, kernel_tables, all_axons, strict=True)
        ]
        words = memory.joined()
        for id_p, fragment in enumerate(fragments):
            start = len(words) + fragment.offset
            words[2 * id_p] = self._population(fragment, start, len(all_axons[id_p])).pack()
            words[2 * id_p + 1] = directories[id_p].pack()
        state_words = max(fragment.offset + fragment.state_words for fragment in fragments)
        names = tuple(fragment.layer.name for fragment in fragments)
        corners = tuple(tuple(map(int, fragment.box[:3])) for fragment in fragments)
        return CoreImage(*self._places[number], words, len(words) + state_words, names, corners)

    def _population(self, fragment: Fragment, start: int, axon_count: int) -> Population:
        layer = fragment.layer
        box = fragment.box
        sends_zeros = layer in self._must_send_zeros
        # Each further plane of states adds whole quads to the depth.
        depth = box.d + quads(box.d) * QUAD * (layer.state_planes - 1)
        return Population(
            w=box.w,
            h=box.h,
            d=depth,
            start=start,
            axon_count=axon_count,
            activation=layer.activation.kind,
            reset=reset_of(layer),
            send_zeros=sends_zeros,
            model=layer.neuron.model,
            subtracts=layer.neuron.subtracts,
            decays=layer.neuron.decays,
            settles=self._has_windows and not sends_zeros and settles(layer, box),
        )

    def _described_channels(self, fragment: Fragment, piece: int) -> range:
        """Return the source channels for which a piece has kernel descriptors."""
        return self._source_channels.get((fragment, piece), range(0))

    def _descriptor_counts(self, fragment: Fragment) -> list[int]:
        return [len(self._described_channels(fragment, n)) for n in range(len(fragment.pieces))]

    def _kernel_table(self, fragment: Fragment, memory: _CoreWords) -> Words:
        """Store the fragment's weights, and return its kernel descriptors, piece after piece."""
        tables = [self._kernels(fragment, piece, memory) for piece in range(len(fragment.pieces))]
        return np.concatenate([np.zeros(0, np.uint64), *tables])

    def _kernels(self, fragment: Fragment, piece_number: int, memory: _CoreWords) -> Words:
        piece = fragment.pieces[piece_number]
        if piece.edge.kd >= max(LANE_COUNTS):
            memory.align()
        weights = piece.weights
        box = fragment.box
        described = self._described_channels(fragment, piece_number)
        rows, first, kd, _ = weights.within(box.c0, box.d)
        words = weights.words(box.c0, box.d)
        sparse = weights.forms(box.c0, box.d).sparse
        sizes = np.array([len(kernel) for kernel in words])
        entries = weights.edge.channels[rows] - described.start
        used = np.flatnonzero((entries >= 0) & (entries < len(described)) & (sizes > 0))
        table = np.full(len(described), Kernel(update=Update.NONE).pack(), np.uint64)
        table[entries[used]] = Kernel.pack_many(
            kd=np.where(sparse, sizes, kd)[used],
            kw=weights.codes.shape[3],
            kh=weights.codes.shape[2],
            sl=piece.projection.sl,
            weights=[memory.store(words[row]) for row in used],
            first=np.where(sparse, 0, first)[used],
            format=weights.format,
            exponent=weights.exponents[rows[used]],
            update=fragment.layer.update,
            sparse=sparse[used],
            dilation_x=piece.dilation_x,
            dilation_y=piece.dilation_y,
            abreast=weights.abreast,
        )
        return table

    def _axons(self, source: Fragment) -> Words:
        axons = [self._axon(source, connection) for connection in source.connections]
        if source.layer in self._graph.results:
            axons.append(self._axon_to_host(source))
        return np.array([axon.pack() for axon in axons], np.uint64)

    def _axon(self, source: Fragment, connection: Connection) -> Axon:
        destination, piece, _ = connection
        assert destination.core is not None
        x, y = self._places[destination.core]
        if source.core is None:
            ad_c = _unsigned_address(x, y)
        else:
            source_x, source_y = self._places[source.core]
            ad_c = (x - source_x, y - source_y)
        earlier = self._earlier_descriptors[destination][piece]
        c_off = earlier + source.box.c0 - self._described_channels(destination, piece).start
        projection = destination.pieces[piece].projection
        return projection.axon(source.box, destination.box, c_off, self._ids[destination], ad_c)

    def _axon_to_host(self, source: Fragment) -> Axon:
        """In place of an address, it has the tag of the result window that holds the fragment."""
        corner = (source.box.c0, source.box.y0, source.box.x0)
        c0, y0, x0 = (at - at % size for at, size in zip(corner, WINDOW_SHAPE, strict=True))
        results = self._graph.results
        layer_start = sum(layer.size for layer in results[: results.index(source.layer)])
        _, h, w = source.layer.shape
        window = ResultWindow(first=layer_start + (c0 * h + y0) * w + x0, plane=h * w, row=w)
        tag = self._window_tags.setdefault(window, len(self._window_tags))
        if tag >= _MAX_RESULT_WINDOWS:
            raise DoesNotFit(
                f"with layer {source.layer.name!r}, the outputs come from more than the limit of "
                f"{_MAX_RESULT_WINDOWS} feature maps"
            )
        box = Box(c0, y0, x0, *WINDOW_SHAPE)
        ad_c = _unsigned_address(tag % 16, tag // 16)
        return Projection(1, 1).axon(source.box, box, source.box.c0 - c0, HOST_ID, ad_c)


def _source_channels(fragments: list[Fragment]) -> dict[tuple[Fragment, int], range]:
    """Find, for each piece of a fragment, the channels of all the fragments that reach it."""
    found: dict[tuple[Fragment, int], range] = {}
    for source in fragments:
        own = range(source.box.c0, source.box.c0 + source.box.d)
        for destination, piece, _ in source.connections:
            known = found.get((destination, piece), own)
            found[destination, piece] = range(
                min(known.start, own.start), max(known.stop, own.stop)
            )
    return found


def _unsigned_address(x: int, y: int) -> tuple[int, int]:
    """Return the values of an axon's signed address fields that have the bits of x and y."""
    return Axon.fields()["ad_x"].decode(x), Axon.fields()["ad_y"].decode(y)


def _store_population(
    fragment: Fragment, kernels: Words, axons: Words, memory: _CoreWords
) -> Directory:
    box = fragment.box
    kernels_address = memory.store(kernels)
    block_address = memory.store(np.concatenate([axons, channel_words(fragment.layer, box)]))
    pitch = box.w * quads(box.d) * fragment.layer.state_planes
    return Directory(
        kernels=kernels_address, kernel_count=len(kernels), pitch=pitch, block=block_address
    )


def _load(fragment: Fragment, core: int, address: int) -> Load:
    """Have the host write an input fragment's states, pixel by pixel in whole quads."""
    assert fragment.layer.feed is not None
    pixels = np.moveaxis(fragment.layer.feed[fragment.box.slices], 0, -1)
    padding = [(0, 0), (0, 0), (0, -fragment.box.d % QUAD)]
    return Load(core, address, np.pad(pixels, padding, constant_values=-1).ravel())


def _cell_record(layer: Layer) -> CellRecord:
    stalls_at = () if layer.neuron.stalls_at is None else layer.neuron.stalls_at.tolist()
    return CellRecord(layer.neuron.node, layer.name, tuple(stalls_at))
