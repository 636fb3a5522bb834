"""Sparse kernels: lists of single synapses."""

from typing import Any, NamedTuple

from amaranth import Cat, Const, Module, Mux, Signal
from amaranth.lib import stream
from amaranth.lib.wiring import In, Out

from hw.rtl.esu.walker import CARRIED, walk_layout
from hw.rtl.lib.interfaces import Block, read_port, register, transfers, view
from hw.rtl.lib.queue import Queue
from sw_model.formats.config import Config
from sw_model.formats.layout import WORD_BITS
from sw_model.formats.words import ADDRESS_BITS, Entry, Part, WeightFormat


class _Landing(NamedTuple):
    """Where an entry lands, counted from the walk's first neuron."""

    lands: Any
    row: Any
    column: Any


def _landing(walk: Any, entry: Any) -> _Landing:
    def along(position: Any, skipped: Any, last: Any) -> tuple[Any, Any]:
        distance = position - skipped
        steps = Mux(walk.sl, distance[1:4], distance[:4])
        return ~distance[-1] & ~(walk.sl & distance[0]) & (steps <= last), steps

    in_y, row = along(entry.dy, walk.y_skipped, walk.last_row)
    in_x, column = along(entry.dx, walk.x_skipped, walk.last_column)
    return _Landing(in_y & in_x & entry.weight.any() & (entry.c <= walk.last_channel), row, column)


class ListReader(Block):
    """Turns a sparse walk into walks of one beat, which carry their own weights.

    Ports: `walk` (stream in; it is read in place before it is taken), `single` (stream out), `mem`
    and `idle`.
    Latency: 5 cycles, and 2 more with stride 2. Throughput: one beat a cycle, also from one walk
    to the next. A word of which no entry lands takes one cycle.
    """

    def __init__(self, config: Config) -> None:
        self._layout = walk_layout(config)
        super().__init__(
            {
                "walk": In(stream.Signature(self._layout)),
                "single": Out(stream.Signature(self._layout)),
                "mem": Out(read_port()),
                "idle": Out(1),
            }
        )

    def _fetch(self, m: Module, words: Queue) -> Any:
        """Read each list into `words`, with its last word marked. Returns 'has begun on `walk`'."""
        walk, mem = self.walk.p, self.mem
        address, left = register(ADDRESS_BITS, "address"), register(10, "left")
        parity, in_index = register(2, "parity"), register(1, "in_index")
        reading = Signal()
        index_arrives = Signal()
        begun = Signal()
        ends = register(1, "ends")
        granted = mem.valid & mem.ready
        m.d.comb += [
            mem.valid.eq(reading & (words.level < 3)),
            mem.addr.eq(address),
            words.put.p.eq(Cat(mem.data, ends)),
        ]
        m.d.sync += [
            words.put.valid.eq(granted & ~in_index),
            index_arrives.eq(granted & in_index),
            ends.eq(left == 0),
        ]
        with m.If(granted):
            m.d.sync += [address.eq(address + 1), left.eq(left - 1)]
            m.d.sync += reading.eq(~in_index & (left != 0))
        with m.Elif(index_arrives):
            part = view(Part, mem.data.word_select(parity, Part.width()))
            m.d.sync += [address.eq(address + part.start), left.eq(part.words)]
            m.d.sync += [reading.eq(1), in_index.eq(0)]
        with m.Elif(~reading & ~begun):
            m.d.sync += [
                *(reading.eq(self.walk.valid), begun.eq(self.walk.valid)),
                *(address.eq(walk.weight_quad), left.eq(walk.last_word)),
                *(in_index.eq(walk.sl), parity.eq(Cat(walk.x_skipped[0], walk.y_skipped[0]))),
            ]
        with m.If(transfers(self.walk)):
            m.d.sync += begun.eq(0)
        return begun

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.words = words = Queue(WORD_BITS + 1, 4)
        begun, head = self._fetch(m, words), words.get
        current = register(self._layout, "current")
        active = Signal()
        in_second = Signal()
        first, second = (view(Entry, head.p.word_select(n, Entry.width())) for n in (0, 1))
        a, b = _landing(current, first), _landing(current, second)

        # Two narrow weights for one state word share a beat.
        same_word = Cat(first.dx, first.dy, first.c[2:]) == Cat(second.dx, second.dy, second.c[2:])
        narrow = current.format != WeightFormat.FP16
        paired = a.lands & b.lands & narrow & same_word & (first.c[:2] < second.c[:2])
        takes_second = in_second | ~a.lands
        moves = ~self.single.valid | self.single.ready
        decodes = active & head.valid & moves
        word_done = takes_second | paired | ~b.lands
        free = ~active | (decodes & word_done & head.p[-1])
        m.d.comb += [head.ready.eq(decodes & word_done), self.walk.ready.eq(free & begun)]
        with m.If(decodes):
            m.d.sync += in_second.eq(~word_done)
        with m.If(free):
            m.d.sync += [active.eq(begun), current.eq(self.walk.p)]

        # Two stages: the entry is placed, and then its address is multiplied out.
        placed, out = register(self._layout, "placed"), register(self._layout, "out")
        has_placed = Signal()
        column_offset = register(13, "column_offset")
        entry = view(Entry, Mux(takes_second, second, first))
        high_byte = Mux(narrow, Mux(paired, second.weight[:8], entry.weight[:8]), entry.weight[8:])
        with m.If(moves):
            m.d.sync += [
                has_placed.eq(decodes & (a.lands | b.lands)),
                placed.eq(current),
                placed.address.eq(current.address + entry.c[2:]),
                placed.weight_quad.eq(Cat(entry.weight[:8], high_byte)),
                placed.last_row.eq(Mux(takes_second, b.row, a.row)),
                placed.last_column.eq(Mux(takes_second, b.column, a.column)),
                placed.first_lane.eq(entry.c),
                placed.last_lane.eq(Mux(paired, second.c, entry.c)),
                self.single.valid.eq(has_placed),
                out.eq(placed),
                out.address.eq(placed.address + placed.last_row * placed.row_step),
                column_offset.eq(placed.last_column * (placed.column_gap[:8] + Const(1))),
            ]
        kept = (*CARRIED, "weight_quad", "first_lane", "last_lane")
        m.d.comb += [
            *(self.single.p[name].eq(out[name]) for name in kept),
            self.single.p.address.eq(out.address + column_offset),
            self.single.p.sparse.eq(1),
            self.idle.eq(~active & ~begun & ~has_placed & ~self.single.valid),
        ]
        return m
