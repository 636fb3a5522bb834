"""A small queue in flip-flops."""

from typing import Any

from amaranth import Array, Module, Shape, Signal, Value
from amaranth.lib import stream
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.interfaces import Block, register, transfers


class Queue(Block):
    """First in, first out. Amaranth's own FIFO has a memory with initial values.

    Ports: `put` (stream in), `get` (stream out) and `level`. `depth` is a power of two.
    Latency: 1 cycle. Throughput: one item a cycle. No path crosses it combinationally.
    """

    def __init__(self, shape: Any, depth: int = 2) -> None:
        self._width, self._depth = Shape.cast(shape).width, depth
        port = stream.Signature(shape)
        super().__init__({"put": In(port), "get": Out(port), "level": Out(range(depth + 1))})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        entries = [register(self._width, f"entry{n}") for n in range(self._depth)]
        head = Signal(range(self._depth))
        filled = Signal()
        tail = (head + self.level)[: len(head)]
        m.d.comb += [
            self.put.ready.eq(~self.level[-1]),
            self.get.valid.eq(filled),
            Value.cast(self.get.p).eq(Array(entries)[head]),
        ]
        # The free entry follows the input whether or not it is valid, which keeps `valid` off
        # the wide enables.
        for n, entry in enumerate(entries):
            with m.If(self.put.ready & (tail == n)):
                m.d.sync += entry.eq(self.put.p)
        with m.If(transfers(self.get)):
            m.d.sync += head.eq(head + 1)
        with m.If(transfers(self.put) & ~transfers(self.get)):
            m.d.sync += [self.level.eq(self.level + 1), filled.eq(1)]
        with m.If(transfers(self.get) & ~transfers(self.put)):
            m.d.sync += [self.level.eq(self.level - 1), filled.eq(self.level != 1)]
        return m
