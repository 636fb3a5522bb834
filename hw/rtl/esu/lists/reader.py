"""Makes beats of the entries that land."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.esu.lists.fetcher import LANDING, ListFetcher
from hw.rtl.esu.walk import give_operation, walk_layout
from hw.rtl.lib.clocks import if_needed
from hw.rtl.lib.logic import has_room, named, register, transfers, union
from hw.rtl.lib.memory_ports import ReadPort, read_port
from hw.rtl.lib.queue import Queue
from hw.rtl.lib.words import beat_layout, ticket_layout
from sw_model.formats.config import Config
from sw_model.formats.words import ADDRESS_BITS, QUAD

_PIXEL_WORD_BITS = 9  # A list is never dilated, so a column's step is the words of one pixel.
# The one or two entries that the next beat is made of.
_PICKED = data.StructLayout(
    {"lands": 1, "ends_list": 1, "dy": 4, "dx": 4, "word": 6, "mask": QUAD, "weights": 16}
)


class ListReader(wiring.Component):
    """Turns a sparse walk into beats, which carry their own weights. `latency` is its memory's.

        walk --> fetcher --> pick --> place --> beat

    Ports: `walk` (stream in; sparse and not empty), `beat` (stream out), `mem`, `idle` and, for
    `merged` walks, `rows_in_use` (of the terms).
    Latency: 2 cycles more than the fetcher's. Throughput: one beat a cycle, also from one walk
    to the next. A word of which no entry lands takes one cycle.
    """

    walk: stream.Interface
    beat: stream.Interface
    mem: ReadPort
    idle: Signal
    rows_in_use: Signal

    def __init__(self, config: Config, merged: bool = False, latency: int = 1) -> None:
        self._merged = merged
        self._fetcher = ListFetcher(config, merged, latency)
        walk, self._beat_layout = walk_layout(config, merged), beat_layout(config, merged)
        self._walks = Queue(walk)
        members = {
            "walk": In(stream.Signature(walk)),
            "beat": Out(stream.Signature(self._beat_layout)),
            "mem": Out(read_port()),
            "idle": Out(1),
        }
        if merged:
            members["rows_in_use"] = Out(ticket_layout(config)["row"].shape)
        super().__init__(members)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.fetcher = fetcher = self._fetcher
        m.submodules.walks = walks = self._walks
        wiring.connect(m, wiring.flipped(self.mem), fetcher.mem)
        m.d.comb += [
            fetcher.walk.valid.eq(self.walk.valid),
            fetcher.may_begin.eq(walks.put.ready),
            fetcher.walk.p.eq(self.walk.p),
            walks.put.valid.eq(transfers(fetcher.walk)),
            walks.put.p.eq(self.walk.p),
            self.walk.ready.eq(fetcher.walk.ready),
        ]
        self._place(m, self._pick(m, fetcher.word), walks.get)
        m.d.comb += self.idle.eq(~walks.get.valid & ~self.beat.valid)
        if self._merged:
            rows = [(is_held, walk.members.row) for is_held, walk in walks.contents()]
            rows.append((self.beat.valid, self.beat.p.ticket.row))
            m.d.comb += self.rows_in_use.eq(union(Mux(is_held, row, 0) for is_held, row in rows))
        return m

    def _pick(self, m: Module, word: stream.Interface) -> stream.Interface:
        """Picks the entries of a word that land, both at once if they can share a beat."""
        first, second = word.p.first, word.p.second
        are_paired = named(m, "are_paired", word.p.are_paired & first.lands & second.lands)
        first_is_done = Signal()
        takes_second = named(m, "takes_second", first_is_done | ~first.lands)
        ends_word = named(m, "ends_word", takes_second | are_paired | ~second.lands)
        with m.If(word.valid & has_room(self.beat)):
            m.d.sync += first_is_done.eq(~ends_word)
            m.d.comb += word.ready.eq(ends_word)

        # Without a pair, these two are the same entry.
        lower = data.View(LANDING, named(m, "lower", Mux(takes_second, second, first)))
        upper = data.View(LANDING, named(m, "upper", Mux(are_paired, second, lower)))
        picked = register(_PICKED)
        out = stream.Signature(_PICKED).create(path=("pick",))
        m.d.comb += out.p.eq(picked)
        with m.If(has_room(self.beat)):
            m.d.sync += out.valid.eq(word.valid)
        with m.If(has_room(self.beat) & if_needed(word.valid)):
            m.d.sync += [
                picked.lands.eq(first.lands | second.lands),
                picked.ends_list.eq(ends_word & word.p.is_last),
                picked.dy.eq(lower.dy),
                picked.dx.eq(lower.dx),
                picked.word.eq(lower.c[2:]),
                picked.mask.eq(Cat((lower.c[:2] == n) | (upper.c[:2] == n) for n in range(QUAD))),
                picked.weights.eq(
                    Mux(word.p.is_narrow, Cat(lower.weight[:8], upper.weight[:8]), lower.weight)
                ),
            ]
        return out

    def _place(self, m: Module, pick: stream.Interface, begun: stream.Interface) -> None:
        """Finds the picked entries' state word. The last sum is made on the way out."""
        walk, picked = begun.p, pick.p
        placed = register(self._beat_layout, "placed")
        rows = register(ADDRESS_BITS, "row_words")
        columns = register(len(picked.dx) + _PIXEL_WORD_BITS, "column_words")
        with m.If(has_room(self.beat)):
            m.d.comb += begun.ready.eq(pick.valid & picked.ends_list)
            m.d.sync += self.beat.valid.eq(pick.valid & picked.lands)
        with m.If(has_room(self.beat) & if_needed(pick.valid)):
            m.d.sync += [
                placed.address.eq(walk.start.address + picked.word),
                placed.mask.eq(picked.mask),
                placed.weight_quad.eq(picked.weights),
                rows.eq(picked.dy * walk.row_step.address),
                columns.eq(picked.dx * walk.column_step.address[:_PIXEL_WORD_BITS]),
            ]
            give_operation(m, "sync", placed, walk)
        m.d.comb += self.beat.p.eq(placed)
        m.d.comb += self.beat.p.address.eq(placed.address + rows + columns)
        m.d.comb += self.beat.p.direct.eq(1)
        m.d.comb += self.beat.p.follows.eq(0)
