"""The half of a bridge that receives. It holds every clock crossing but that of `up`'s level."""

from amaranth import Cat, ClockDomain, ClockSignal, Module, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.cdc import FFSynchronizer, ResetSynchronizer
from amaranth.lib.fifo import AsyncFIFO
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.logic import register
from hw.rtl.lib.words import word_stream
from sw_model.formats.edges import flits_of
from sw_model.formats.layout import Word


def wires_layout(edge_bits: int, bridges: int = 1) -> data.StructLayout:
    """What leads from one chip to another. All but `clk` change as `clk` falls."""
    single = dict.fromkeys(("clk", "up", "credit", "valid"), bridges)
    return data.StructLayout(single | {"data": bridges * edge_bits})


class FlitReceiver(wiring.Component):
    """Samples the wires on the clock that comes with them, and joins the flits into words.

        wires --> registers --> flits --> AsyncFIFO --> get
                       '------> credits --> AsyncFIFO --> credit_arrives

    Ports: `wires`; `get` (stream out); `credit_arrives` (pulses); `is_deaf`, which must come from a
    register, and resets all of this even if the far clock has stopped; `is_listening`, which
    follows once that reset is over; and `far_end_fell`, which stays high after `up` has fallen.
    Latency: 2 cycles of the far clock from a word's last flit, and then 2 or 3 of its own.
    Throughput: one flit in each cycle of the far clock.
    """

    wires: data.View
    is_deaf: Signal
    get: stream.Interface
    credit_arrives: Signal
    is_listening: Signal
    far_end_fell: Signal

    def __init__(self, word: type[Word], edge_bits: int, credits: int) -> None:
        self._flits = flits_of(word, edge_bits)
        self.queues = {
            name: AsyncFIFO(width=width, depth=credits, w_domain="far", r_domain="sync")
            for name, width in (("words", word.width()), ("credits", 0))
        }
        super().__init__(
            {
                "wires": In(wires_layout(edge_bits)),
                "is_deaf": In(1),
                "get": Out(word_stream(word)),
                "credit_arrives": Out(1),
                "is_listening": Out(1),
                "far_end_fell": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.domains.far = ClockDomain(async_reset=True, local=True)
        m.d.comb += ClockSignal("far").eq(self.wires.clk)
        m.submodules.far_reset = ResetSynchronizer(self.is_deaf, domain="far")
        m.submodules.words = words = self.queues["words"]
        m.submodules.credits = credits = self.queues["credits"]
        self._join_flits(m, words)
        self._watch_up(m)
        m.d.far += credits.w_en.eq(self.wires.credit)
        m.d.comb += [
            self.get.valid.eq(words.r_rdy),
            self.get.p.eq(words.r_data),
            words.r_en.eq(self.get.ready),
            self.credit_arrives.eq(credits.r_rdy),
            credits.r_en.eq(1),
            self.is_listening.eq(~words.r_rst & ~credits.r_rst),  # pyright: ignore[reportAttributeAccessIssue]
        ]
        return m

    def _join_flits(self, m: Module, words: AsyncFIFO) -> None:
        """The sender's credits make sure that the queue has room."""
        edge_bits = len(self.wires.data)
        has_flit = Signal()
        flit = register(edge_bits)
        m.d.far += has_flit.eq(self.wires.valid)
        m.d.far += flit.eq(self.wires.data)

        earlier_flits = register((self._flits - 1) * edge_bits)
        earlier_count = Signal(range(self._flits))
        with m.If(has_flit & (earlier_count == self._flits - 1)):
            m.d.comb += words.w_en.eq(1)
            m.d.far += earlier_count.eq(0)
        with m.Elif(has_flit):
            m.d.far += earlier_flits.eq(Cat(earlier_flits, flit)[edge_bits:])
            m.d.far += earlier_count.eq(earlier_count + 1)
        m.d.comb += words.w_data.eq(Cat(earlier_flits, flit))

    def _watch_up(self, m: Module) -> None:
        """A quick chip can be reset and back between two edges of a slow one's clock."""
        is_up = Signal()
        was_up = Signal()
        has_fallen = Signal()
        m.d.far += is_up.eq(self.wires.up)
        m.d.far += was_up.eq(is_up)
        m.d.far += has_fallen.eq(has_fallen | (was_up & ~is_up))
        m.submodules.fall = FFSynchronizer(has_fallen, self.far_end_fell)
