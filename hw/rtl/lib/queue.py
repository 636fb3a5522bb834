"""A small queue in flip-flops."""

from collections.abc import Iterator

from amaranth import Array, Module, Mux, Shape, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.logic import register, transfers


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
        self._oldest = Signal(range(depth), name="oldest")
        self._free = Signal(range(depth), name="free")
        port = stream.Signature(shape)
        super().__init__({"put": In(port), "get": Out(port), "level": Out(range(depth + 1))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.d.comb += self.put.ready.eq(self.level != self.depth)
        m.d.comb += self.get.valid.eq(self.level != 0)
        m.d.comb += Value.cast(self.get.p).eq(Array(self._entries)[self._oldest])
        if self._falls_through:
            with m.If(self.level == 0):
                m.d.comb += self.get.valid.eq(self.put.valid)
                m.d.comb += self.get.p.eq(self.put.p)

        # The free entry follows the input whether or not that is valid, which keeps `valid` off
        # the wide enables.
        for n, entry in enumerate(self._entries):
            with m.If(self.put.ready & (self._free == n)):
                m.d.sync += entry.eq(self.put.p)
        with m.If(transfers(self.put)):
            m.d.sync += self._free.eq(self._after(self._free))
        with m.If(transfers(self.get)):
            m.d.sync += self._oldest.eq(self._after(self._oldest))
        m.d.sync += self.level.eq(self.level + transfers(self.put) - transfers(self.get))
        return m

    def _after(self, pointer: Value) -> Value:
        return Mux(pointer == self.depth - 1, 0, pointer + 1)

    def item(self, rank: int) -> Value:
        """For proofs: the item that has `rank` older ones before it."""
        return Array(self._entries[rank:] + self._entries[:rank])[self._oldest]

    def invariants(self) -> Iterator[Value]:
        yield self.level <= self.depth
        yield self._oldest < self.depth
        yield self._free == (self._oldest + self.level) % self.depth
