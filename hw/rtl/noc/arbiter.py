"""Turns among the inputs that want one output."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.logic import lowest, named


class RoundRobin(wiring.Component):
    """Grants one of `count` requests. A winner that is stalled stays first, so its payload holds.

    Ports: `requests` and `ready` (the winner moves in this cycle) in; `grants` out.
    Latency: none. Throughput: one grant a cycle.
    """

    requests: Signal
    ready: Signal
    grants: Signal

    def __init__(self, count: int) -> None:
        super().__init__({"requests": In(count), "ready": In(1), "grants": Out(count)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        requests, grants = self.requests, self.grants
        # The inputs after the last winner come first. If none of them asks, the turn starts again.
        come_first = Signal(len(requests))
        favoured = named(m, "favoured", requests & come_first)
        m.d.comb += grants.eq(
            lowest(named(m, "candidates", Mux(favoured.any(), favoured, requests)))
        )
        with m.If(requests.any()):
            after_winner = Cat(grants[:n].any() for n in range(len(grants)))
            m.d.sync += come_first.eq(after_winner | Mux(self.ready, 0, grants))
        return m
