"""Sparse kernels, which the paper does not have: lists of single synapses."""

from typing import NamedTuple

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.esu.walk import walk_layout
from hw.rtl.lib.logic import copy_fields, has_room, named, register
from hw.rtl.lib.memory_ports import ReadPort, read_port
from hw.rtl.lib.queue import Queue
from hw.rtl.lib.words import OPERATION, beat_layout, layout, view
from sw_model.formats.config import Config
from sw_model.formats.words import ADDRESS_BITS, QUAD, Entry, Part, WeightFormat

_LIST_WORD = data.StructLayout({"first": layout(Entry), "second": layout(Entry), "is_last": 1})
_WORDS_AHEAD = 4


class ListFetcher(wiring.Component):
    """Reads the words of each sparse walk's list, ahead of their use.

        WAIT --> (READ_INDEX --> INDEX_ARRIVES) --> READ_WORDS --> WAIT

    Ports: `walk` (stream in), `begun` (the same walks, out), `word` (stream out) and `mem`.
    Latency: 3 cycles to the first word, and 2 more with stride 2. Throughput: one word a cycle.
    """

    walk: stream.Interface
    begun: stream.Interface
    word: stream.Interface
    mem: ReadPort

    def __init__(self, config: Config) -> None:
        self._layout = walk_layout(config)
        super().__init__(
            {
                "walk": In(stream.Signature(self._layout)),
                "begun": Out(stream.Signature(self._layout)),
                "word": Out(stream.Signature(_LIST_WORD)),
                "mem": Out(read_port()),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.walks = walks = Queue(self._layout)
        m.submodules.words = words = Queue(_LIST_WORD, _WORDS_AHEAD)
        wiring.connect(m, walks.get, wiring.flipped(self.begun))
        wiring.connect(m, words.get, wiring.flipped(self.word))
        offered, mem = self.walk.p.list, self.mem
        address = register(ADDRESS_BITS)
        words_m1 = register(10)  # that are left to read
        parity = register(2)
        is_last = register(1)

        m.d.comb += mem.addr.eq(address)
        m.d.comb += walks.put.p.eq(self.walk.p)
        m.d.comb += words.put.p.eq(Cat(mem.data, is_last))
        m.d.sync += words.put.valid.eq(0)
        with m.FSM():
            with m.State("WAIT"):
                m.d.comb += walks.put.valid.eq(self.walk.valid)
                m.d.comb += self.walk.ready.eq(walks.put.ready)
                m.d.sync += address.eq(offered.address)
                m.d.sync += words_m1.eq(offered.words_m1)
                m.d.sync += parity.eq(Cat(offered.first_dx[0], offered.first_dy[0]))
                with m.If(self.walk.valid & self.walk.ready):
                    with m.If(offered.sl):
                        m.next = "READ_INDEX"
                    with m.Else():
                        m.next = "READ_WORDS"

            # With stride 2 only entries of one parity can land, and an index says where they are.
            with m.State("READ_INDEX"):
                m.d.comb += mem.valid.eq(1)
                with m.If(mem.ready):
                    m.next = "INDEX_ARRIVES"

            with m.State("INDEX_ARRIVES"):
                part = view(Part, mem.data.word_select(parity, Part.width()))
                m.d.sync += address.eq(address + 1 + part.start)
                m.d.sync += words_m1.eq(part.words_m1)
                m.next = "READ_WORDS"

            with m.State("READ_WORDS"):
                # One more word may be on its way, and both must be sure of a place.
                m.d.comb += mem.valid.eq(words.level < _WORDS_AHEAD - 1)
                with m.If(mem.valid & mem.ready):
                    m.d.sync += words.put.valid.eq(1)
                    m.d.sync += is_last.eq(words_m1 == 0)
                    m.d.sync += address.eq(address + 1)
                    m.d.sync += words_m1.eq(words_m1 - 1)
                    with m.If(words_m1 == 0):
                        m.next = "WAIT"
        return m


class _Landing(NamedTuple):
    """Whether an entry lands on a neuron, and where, counted from the walk's first."""

    lands: Value
    row: Value
    column: Value


def _landing(m: Module, name: str, walk: data.View, entry: data.View) -> _Landing:
    def along(position: Value, first: Value, count_m1: Value) -> tuple[Value, Value]:
        distance = position - first
        steps = (distance >> walk.list.sl)[:4]
        is_off_grid = walk.list.sl & distance[0]
        return (distance >= 0) & ~is_off_grid & (steps <= count_m1), steps

    in_y, row = along(entry.dy, walk.list.first_dy, walk.rows_m1)
    in_x, column = along(entry.dx, walk.list.first_dx, walk.columns_m1)
    lands = in_y & in_x & (entry.weight != 0) & (entry.c <= walk.list.depth_m1)
    return _Landing(named(m, f"{name}_lands", lands), row, column)


class ListReader(wiring.Component):
    """Turns a sparse walk into beats, which carry their own weights.

    Ports: `walk` (stream in; sparse and not empty), `beat` (stream out), `mem` and `idle`.
    Latency: 5 cycles, and 2 more with stride 2. Throughput: one beat a cycle, also from one walk
    to the next. A word of which no entry lands takes one cycle.
    """

    walk: stream.Interface
    beat: stream.Interface
    mem: ReadPort
    idle: Signal

    def __init__(self, config: Config) -> None:
        self._config = config
        # The one or two entries that the next beat is made of.
        self._has_picked = Signal(name="has_picked")
        self._picked = register(beat_layout(config), "picked")  # at the walk's first pixel
        self._picked_walk = register(walk_layout(config), "picked_walk")
        self._row = register(4, "row")
        self._column = register(4, "column")
        super().__init__(
            {
                "walk": In(stream.Signature(walk_layout(config))),
                "beat": Out(stream.Signature(beat_layout(config))),
                "mem": Out(read_port()),
                "idle": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.fetcher = fetcher = ListFetcher(self._config)
        wiring.connect(m, wiring.flipped(self.walk), fetcher.walk)
        wiring.connect(m, wiring.flipped(self.mem), fetcher.mem)
        self._pick(m, fetcher.begun, fetcher.word)

        walk = self._picked_walk
        pixel = self._row * walk.row_step.address + self._column * walk.column_step.address
        beat = register(beat_layout(self._config), "placed")
        with m.If(has_room(self.beat)):
            m.d.sync += self.beat.valid.eq(self._has_picked)
            m.d.sync += beat.eq(self._picked)
            m.d.sync += beat.address.eq(self._picked.address + pixel)
        m.d.comb += self.beat.p.eq(beat)
        m.d.comb += self.beat.p.direct.eq(1)
        m.d.comb += self.beat.p.follows.eq(0)
        m.d.comb += self.idle.eq(~fetcher.begun.valid & ~self._has_picked & ~self.beat.valid)
        return m

    def _pick(self, m: Module, begun: stream.Interface, word: stream.Interface) -> None:
        """Picks the entries of a word that land, both at once if they can share a beat."""
        walk, first, second = begun.p, word.p.first, word.p.second
        a, b = _landing(m, "first", walk, first), _landing(m, "second", walk, second)
        is_narrow = walk.operation.format != WeightFormat.FP16
        same_word = Cat(first.dx, first.dy, first.c[2:]) == Cat(second.dx, second.dy, second.c[2:])
        in_order = first.c[:2] < second.c[:2]
        are_paired = named(m, "are_paired", a.lands & b.lands & is_narrow & same_word & in_order)

        first_is_done = Signal()
        takes_second = named(m, "takes_second", first_is_done | ~a.lands)
        ends_word = named(m, "ends_word", takes_second | are_paired | ~b.lands)
        with m.If(word.valid & has_room(self.beat)):
            m.d.sync += first_is_done.eq(~ends_word)
            m.d.comb += word.ready.eq(ends_word)
            m.d.comb += begun.ready.eq(ends_word & word.p.is_last)

        # Without a pair, these two are the same entry.
        lower = view(Entry, named(m, "lower", Mux(takes_second, second, first)))
        upper = view(Entry, named(m, "upper", Mux(are_paired, second, lower)))
        picked = self._picked
        with m.If(has_room(self.beat)):
            m.d.sync += [
                self._has_picked.eq(word.valid & (a.lands | b.lands)),
                self._picked_walk.eq(walk),
                self._row.eq(Mux(takes_second, b.row, a.row)),
                self._column.eq(Mux(takes_second, b.column, a.column)),
                picked.address.eq(walk.start.address + lower.c[2:]),
                picked.mask.eq(Cat((lower.c[:2] == n) | (upper.c[:2] == n) for n in range(QUAD))),
                picked.weight_quad.eq(
                    Mux(is_narrow, Cat(lower.weight[:8], upper.weight[:8]), lower.weight)
                ),
            ]
            copy_fields(m, "sync", picked, walk.operation, OPERATION)
