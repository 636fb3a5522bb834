"""The half of a bridge that sends."""

from collections.abc import Iterator

from amaranth import Module, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.logic import implies, register, transfers
from hw.rtl.lib.words import word_stream
from sw_model.formats.edges import flits_of
from sw_model.formats.layout import Word


class FlitSender(wiring.Component):
    """Cuts each word into flits, lowest bits first. It spends a credit on each word.

    A credit stands for a free place in the far end's queue, so the wires need no `ready`.
    Ports: `put` (stream in); `valid` and `data`, straight from registers; `credit_returns` (pulses)
    and `idle`, which is high once the far end has passed every word on.
    Latency: 1 cycle to the first flit. Throughput: one flit a cycle, while it has credits.
    """

    put: stream.Interface
    credit_returns: Signal
    valid: Signal
    data: Signal
    idle: Signal

    def __init__(self, word: type[Word], edge_bits: int, credits: int) -> None:
        self._flits, self._all_credits = flits_of(word, edge_bits), credits
        self._credits = Signal(range(credits + 1), init=credits, name="credits")
        self._unsent = register(word.width(), "unsent")
        self._flits_left = Signal(self._flits, name="flits_left")  # a bit for each
        super().__init__(
            {
                "put": In(word_stream(word)),
                "credit_returns": In(1),
                "valid": Out(1),
                "data": Out(edge_bits),
                "idle": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        put, unsent, flits_left = self.put, self._unsent, self._flits_left
        m.d.comb += put.ready.eq((self._credits != 0) & ~flits_left[1:2].any())
        with m.If(transfers(put)):
            m.d.sync += unsent.eq(put.p)
            m.d.sync += flits_left.eq(-1)
        with m.Elif(flits_left[0]):
            m.d.sync += unsent.eq(unsent >> len(self.data))
            m.d.sync += flits_left.eq(flits_left >> 1)
        m.d.sync += self._credits.eq(self._credits + self.credit_returns - transfers(put))
        m.d.comb += self.valid.eq(flits_left[0])
        m.d.comb += self.data.eq(unsent)
        m.d.comb += self.idle.eq(self._credits == self._all_credits)
        return m

    def invariants(self, unpaid: Value, word: Value, flits_left: Value) -> Iterator[Value]:
        """For proofs: it awaits `unpaid` credits, and has yet to send the last flits of `word`."""
        yield self._credits + unpaid == self._all_credits
        yield flits_left <= self._flits
        for left in range(self._flits + 1):
            yield implies(flits_left == left, self._flits_left == (1 << left) - 1)
            if left:
                rest = word >> (self._flits - left) * len(self.data)
                yield implies(flits_left == left, self._unsent == rest)
