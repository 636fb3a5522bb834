"""One end of a bridge between two chips."""

from amaranth import ClockSignal, Module, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from hw.rtl.edges.greeter import Greeter
from hw.rtl.edges.receiver import FlitReceiver, wires_layout
from hw.rtl.edges.sender import FlitSender
from hw.rtl.lib.logic import reset_by, transfers
from hw.rtl.lib.words import word_stream
from sw_model.formats.layout import Word


class Bridge(wiring.Component):
    """Carries words both ways over a few wires, which may have any delay. Each end has its clock.

        put --> sender ----> outward ~~~~~~~~~ inward --> receiver --> get
                  ^                                                     |
                  '-- receiver <-- inward ~~~~ outward <---- a credit --'

    Of the two ends, one `leads`. While both are up, no word is lost, repeated or reordered. As the
    bridge goes down, it drops those that it holds, even one that `get` offers.
    Ports: `put` and `get` (streams); `outward` and `inward` (the wires); `enable`; `is_up`;
    `goes_down` (pulses); and `idle`, which is low from the cycle after a word is put until the far
    end's `get` has given it, and also while an enabled bridge is down.
    Latency: a cycle for each flit, 4 or 5 more, and the wires.
    Throughput: one flit a cycle each way, if the `credits` cover a round trip.
    """

    put: stream.Interface
    get: stream.Interface
    outward: data.View
    inward: data.View
    enable: Signal
    is_up: Signal
    goes_down: Signal
    idle: Signal

    def __init__(self, word: type[Word], edge_bits: int, credits: int, *, leads: bool) -> None:
        self.greeter = Greeter(leads)
        self.sender = FlitSender(word, edge_bits, credits)
        self.receiver = FlitReceiver(word, edge_bits, credits)
        super().__init__(
            {
                "put": In(word_stream(word)),
                "get": Out(word_stream(word)),
                "outward": Out(wires_layout(edge_bits)),
                "inward": In(wires_layout(edge_bits)),
                "enable": In(1),
                "is_up": Out(1),
                "goes_down": Out(1),
                "idle": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        greeter, sender, receiver = self.greeter, self.sender, self.receiver
        m.submodules.greeter = reset_by(m, ~self.enable, greeter)
        m.submodules.sender = reset_by(m, ~self.is_up, sender)
        m.submodules.receiver = receiver
        m.submodules.up = FFSynchronizer(self.inward.up, greeter.far_end_is_up)
        m.d.comb += [
            receiver.wires.eq(self.inward),
            receiver.is_deaf.eq(greeter.is_deaf),
            greeter.is_listening.eq(receiver.is_listening),
            greeter.far_end_fell.eq(receiver.far_end_fell),
            sender.credit_returns.eq(receiver.credit_arrives),
            sender.put.p.eq(self.put.p),
            self.get.p.eq(receiver.get.p),
        ]
        with m.If(self.is_up):
            m.d.comb += sender.put.valid.eq(self.put.valid)
            m.d.comb += self.put.ready.eq(sender.put.ready)
            m.d.comb += self.get.valid.eq(receiver.get.valid)
            m.d.comb += receiver.get.ready.eq(self.get.ready)

        returns_credit = Signal()
        was_up = Signal()
        m.d.sync += returns_credit.eq(transfers(self.get))
        m.d.sync += was_up.eq(self.is_up)
        m.d.comb += [
            # Inverted, the clock rises in the middle of each flit.
            self.outward.clk.eq(~ClockSignal()),
            self.outward.up.eq(greeter.says_up),
            self.outward.credit.eq(returns_credit),
            self.outward.valid.eq(sender.valid),
            self.outward.data.eq(sender.data),
            self.is_up.eq(greeter.is_up),
            self.goes_down.eq(was_up & ~self.is_up),
            self.idle.eq(~self.enable | (self.is_up & sender.idle)),
        ]
        return m
