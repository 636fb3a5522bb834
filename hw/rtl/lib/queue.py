"""Small queues in flip-flops."""

from collections.abc import Iterator

from amaranth import Module, Mux, Shape, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.clocks import if_needed
from hw.rtl.lib.logic import Rota, any_of, count, has_room, one_of, register, transfers, union


class Queue(wiring.Component):
    """First in, first out. Amaranth's own FIFO sets its memory at power-up, as no ASIC can.

    Ports: `put` (stream in), `get` (stream out) and `level` (the number of items).
    Latency: 1 cycle, and no path crosses it combinationally. With `falls_through`, an item that
    finds it empty is offered at once. Throughput: one item a cycle.
    """

    put: stream.Interface
    get: stream.Interface
    level: Signal

    def __init__(
        self, shape: int | data.Layout, depth: int = 2, *, falls_through: bool = False
    ) -> None:
        self.depth = depth
        self._falls_through = falls_through
        self._entries = [register(Shape.cast(shape).width, f"entry{n}") for n in range(depth)]
        self._oldest = Rota(depth, "oldest")
        self._free = Rota(depth, "free")
        self._tally = Signal(depth, name="tally")
        port = stream.Signature(shape)
        super().__init__({"put": In(port), "get": Out(port), "level": Out(range(depth + 1))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        put, get, tally = self.put, self.get, self._tally
        m.d.comb += self.level.eq(sum(tally))
        m.d.comb += put.ready.eq(~tally[-1])
        m.d.comb += get.valid.eq(tally[0])
        m.d.comb += Value.cast(get.p).eq(self.item(0))
        if self._falls_through:
            with m.If(~tally[0]):
                m.d.comb += get.valid.eq(put.valid)
                m.d.comb += get.p.eq(put.p)

        # The free entry may follow the input whether or not that is valid, which keeps `valid` off
        # the wide enables.
        for is_free, entry in zip(self._free.bits, self._entries, strict=True):
            with m.If(put.ready & is_free & if_needed(put.valid)):
                m.d.sync += entry.eq(put.p)
        self._free.advance(m, when=transfers(put))
        self._oldest.advance(m, when=transfers(get))
        count(m, tally, up=transfers(put), down=transfers(get))
        return m

    def item(self, rank: int) -> Value:
        """The item that has `rank` older ones before it."""
        return one_of(zip(self._oldest.bits.rotate_left(rank), self._entries, strict=True))

    def contents(self) -> Iterator[tuple[Value, data.View]]:
        """Each entry, in no order, and whether it holds an item."""
        ranks = enumerate(self._tally)
        are_held = union(Mux(exists, self._oldest.bits.rotate_left(n), 0) for n, exists in ranks)
        for is_held, entry in zip(are_held, self._entries, strict=True):
            yield is_held, data.View(self.put.p.shape(), entry)

    def invariants(self) -> Iterator[Value]:
        yield self._oldest.bits.matches(*(1 << n for n in range(self.depth)))
        yield any_of(
            (self._tally == (1 << level) - 1)
            & (self._free.bits == self._oldest.bits.rotate_left(level))
            for level in range(self.depth + 1)
        )


class SkidBuffer(wiring.Component):
    """A queue of two, whose output comes straight from a register.

    Ports: `put` (stream in), `get` (stream out), and `behind`, which shows the second item.
    Latency: 1 cycle, and no path crosses it combinationally. Throughput: one item a cycle.
    """

    put: stream.Interface
    get: stream.Interface
    behind: data.View

    def __init__(self, layout: data.Layout) -> None:
        self._layout = layout
        port = stream.Signature(layout)
        super().__init__({"put": In(port), "get": Out(port), "behind": Out(layout)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        put, get = self.put, self.get
        first = register(self._layout)
        second = register(self._layout)
        has_second = Signal()
        m.d.comb += put.ready.eq(~has_second)
        m.d.comb += get.p.eq(first)
        m.d.comb += self.behind.eq(second)
        with m.If(has_room(get)):
            m.d.sync += get.valid.eq(has_second | put.valid)
            with m.If(if_needed(has_second | put.valid)):
                m.d.sync += first.eq(Mux(has_second, second, put.p))
        m.d.sync += has_second.eq(~has_room(get) & (has_second | put.valid))
        with m.If(~has_second & if_needed(put.valid & ~has_room(get))):
            m.d.sync += second.eq(put.p)
        return m
