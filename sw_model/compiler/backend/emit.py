"""The emit pass: fragments become the words of an image."""

from collections import defaultdict
from typing import Any

import numpy as np

from sw_model.compiler.backend.fragments import DoesNotFit, Fragment
from sw_model.compiler.ir.graph import Graph, Layer
from sw_model.formats.numbers import Words, from_bits, rounded_up, to_bits
from sw_model.formats.offsets import Box, Projection
from sw_model.formats.words import (
    HOST_ID,
    QUAD,
    TABLE_WORDS,
    WINDOW_SHAPE,
    Axon,
    Channel,
    ChannelExtra,
    Directory,
    Kernel,
    Model,
    Population,
    Reset,
    Update,
    quads,
)
from sw_model.image import CoreImage, Feed, Fire, Image, Load, ResultWindow, Step

_MAX_WINDOWS = 256


class _Memory:
    """A core's words. Equal runs are stored once, which is how fragments share weights."""

    def __init__(self) -> None:
        self.chunks: list[Words] = [np.zeros(TABLE_WORDS, np.uint64)]
        self.size = TABLE_WORDS
        self._known: dict[bytes, int] = {}

    def store(self, words: Words) -> int:
        key = words.tobytes()
        if key not in self._known:
            self._known[key] = self.size
            self.chunks.append(words)
            self.size += len(words)
        return self._known[key]


class Emitter:
    def __init__(
        self, graph: Graph, fragments: list[Fragment], places: list[tuple[int, int]]
    ) -> None:
        self._graph, self._places = graph, places
        self._on_core: list[list[Fragment]] = [[] for _ in places]
        self._ids: dict[Fragment, int] = {}
        self._loads: list[Load] = []
        self._windows: dict[ResultWindow, int] = {}
        self._send_zeros = {
            e.source for layer in graph.layers if not layer.skips_zeros for e in layer.edges
        }
        # A piece has descriptors for the channels of every source fragment that reaches it.
        self._spans: dict[tuple[Fragment, int], list[int]] = defaultdict(list)
        for fragment in fragments:
            if fragment.core is not None:
                self._ids[fragment] = len(self._on_core[fragment.core])
                self._on_core[fragment.core].append(fragment)
            for target in fragment.targets:
                box = fragment.box
                self._spans[target.fragment, target.piece] += [box.c0, box.c0 + box.d]

    def image(self, steps: list[list[Fragment]], core_kb: int) -> Image:
        cores = tuple(self._core(number) for number in range(len(self._places)))
        return Image(
            mesh=tuple(1 + max(side) for side in zip(*self._places, strict=True)),
            core_kb=core_kb,
            cores=cores,
            steps=tuple(
                Step(
                    tuple(self._feed(f) for f in step if f.core is None),
                    tuple(Fire(f.core, self._ids[f]) for f in step if f.core is not None),
                    tuple(self._loads) if step is steps[0] else (),
                )
                for step in steps
            ),
            inputs=tuple(self._graph.inputs),
            windows=tuple(self._windows),
            results=sum(layer.size for layer in self._graph.results),
            host=tuple(self._graph.host),
            time=self._graph.time,
            dt=float(self._graph.dt),
            resync=int(self._graph.resync),
        )

    def _feed(self, fragment: Fragment) -> Feed:
        layer = fragment.layer
        assert layer.feed is not None
        index = layer.feed[fragment.box.slices]
        return Feed(layer.name, index, self._axons(fragment), layer in self._send_zeros)

    def _span(self, fragment: Fragment, piece: int) -> range:
        ends = self._spans.get((fragment, piece), [0])
        return range(min(ends), max(ends))

    def _axons(self, source: Fragment) -> Words:
        axons = []
        for fragment, piece, _ in source.targets:
            assert fragment.core is not None
            x, y = self._places[fragment.core]
            if source.core is None:
                ad_c = (Axon.fields()["ad_x"].decode(x), Axon.fields()["ad_y"].decode(y))
            else:
                ad_c = (x - self._places[source.core][0], y - self._places[source.core][1])
            before = sum(len(self._span(fragment, n)) for n in range(piece))
            c_off = before + source.box.c0 - self._span(fragment, piece).start
            projection = fragment.pieces[piece].projection
            axons.append(
                projection.axon(source.box, fragment.box, c_off, self._ids[fragment], ad_c)
            )
        if source.layer in self._graph.results:
            axons.append(self._host_axon(source))
        return np.array([axon.pack() for axon in axons], np.uint64)

    def _host_axon(self, source: Fragment) -> Axon:
        results, (_, h, w) = self._graph.results, source.layer.shape
        c0, y0, x0 = (at // size * size for at, size in zip(source.box, WINDOW_SHAPE, strict=False))
        first = sum(layer.size for layer in results[: results.index(source.layer)])
        window = ResultWindow(first + (c0 * h + y0) * w + x0, h * w, w)
        tag = self._windows.setdefault(window, len(self._windows))
        if tag >= _MAX_WINDOWS:
            raise DoesNotFit(f"the outputs come from more than {_MAX_WINDOWS} feature maps")
        signed = Axon.fields()["ad_x"].decode
        box = Box(c0, y0, x0, *WINDOW_SHAPE)
        ad_c = (signed(tag), signed(tag >> 4))
        return Projection(1, 1).axon(source.box, box, source.box.c0 - c0, HOST_ID, ad_c)

    def _kernels(self, fragment: Fragment, memory: _Memory) -> Words:
        box, tables = fragment.box, [np.zeros(0, np.uint64)]
        for n, (projection, weights, (dilation_y, dilation_x)) in enumerate(fragment.pieces):
            span = self._span(fragment, n)
            rows, first, kd = weights.within(box.c0, box.d)
            channels = weights.edge.channels[rows] - span.start
            words, sparse = weights.words(box.c0, box.d), weights.forms(box.c0, box.d).sparse
            sizes = np.array([len(own) for own in words])
            used = np.flatnonzero((channels >= 0) & (channels < len(span)) & (sizes > 0))
            table = np.full(len(span), Kernel(update=Update.NONE).pack(), np.uint64)
            table[channels[used]] = Kernel.pack_many(
                kd=np.where(sparse, sizes, kd)[used],
                kw=weights.codes.shape[3],
                kh=weights.codes.shape[2],
                sl=projection.sl,
                weights=[memory.store(words[row]) for row in used],
                first=np.where(sparse, 0, first)[used],
                format=weights.format,
                exponent=weights.exponents[rows[used]],
                update=fragment.layer.update,
                sparse=sparse[used],
                dilation_x=dilation_x,
                dilation_y=dilation_y,
            )
            tables.append(table)
        return np.concatenate(tables)

    def _core(self, number: int) -> CoreImage:
        memory, fragments, directories = _Memory(), self._on_core[number], []
        tables = [self._kernels(fragment, memory) for fragment in fragments]
        for fragment, kernels in zip(fragments, tables, strict=True):
            axons = self._axons(fragment)
            block = np.concatenate([axons, _channel_words(fragment.layer, fragment.box)])
            pitch = fragment.box.w * quads(fragment.box.d) * fragment.layer.state_planes
            directory = Directory(memory.store(kernels), len(kernels), pitch, memory.store(block))
            directories.append((directory, len(axons)))
        # With the weights first, and states from an even address, small kernels meet no busy bank.
        words = np.concatenate([*memory.chunks, np.zeros(memory.size % 2, np.uint64)])
        for id_p, (fragment, (directory, axon_count)) in enumerate(
            zip(fragments, directories, strict=True)
        ):
            layer, box, start = fragment.layer, fragment.box, len(words) + fragment.offset
            words[2 * id_p] = Population(
                *(
                    box.w,
                    box.h,
                    box.d + quads(box.d) * QUAD * (layer.state_planes - 1),
                    start,
                    axon_count,
                ),
                activation=layer.activation,
                reset=_reset(layer),
                send_zeros=layer in self._send_zeros,
                model=layer.model,
                subtracts=layer.subtracts,
                decays=bool(layer.decay.any()),
            ).pack()
            words[2 * id_p + 1] = directory.pack()
            if layer.feed is not None:
                pixels = np.moveaxis(layer.feed[box.slices], 0, -1)
                index = np.pad(pixels, [(0, 0), (0, 0), (0, -box.d % QUAD)], constant_values=-1)
                self._loads.append(Load(number, start, index.ravel()))
        used = len(words) + max(fragment.offset + fragment.state_words for fragment in fragments)
        return CoreImage(*self._places[number], words, used, tuple(f.layer.name for f in fragments))


def _reset(layer: Layer) -> Reset:
    if layer.skips_zeros:
        return Reset.KEEP if layer.keeps else Reset.ZERO
    return Reset.LOWEST if layer.update == Update.MAX else Reset.ONE


def _channel_words(layer: Layer, box: Box) -> Words:
    def pack(word: Any) -> Words:
        return word.pack_many(**{n: to_bits(values[n][box.slices[0]]) for n in word.fields()})

    values = vars(layer) | {"inverse": np.zeros(layer.shape[0])}
    if layer.decay.any():
        values["slope"] = layer.decay
    if layer.model == Model.MULTI_SPIKING:
        # Rounded down, a state of just the threshold would count as no spike.
        values["inverse"] = rounded_up(1 / from_bits(to_bits(layer.threshold)))
    words = [Channel, ChannelExtra][: layer.channel_words]
    return np.stack([pack(word) for word in words], axis=1).ravel()
