"""The output stream."""

from collections.abc import Iterator

from amaranth import Module, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.host.axi import AXI_STREAM
from hw.rtl.lib.logic import transfers
from hw.rtl.lib.queue import Queue
from hw.rtl.lib.words import layout, view, word_stream
from sw_model.formats.registers import EndBody, Flags
from sw_model.formats.words import Kind, Packet

# What the sequencer knows of an EndBody.
ENDING = data.StructLayout({name: layout(EndBody)[name].shape for name in ("tag", "after_reset")})


class ResultSender(wiring.Component):
    """Sends each frame's results, and then its end, with `tlast`.

    A soft reset takes back no word, as AXI forbids that. If it cuts a frame's results short, an end
    with `bad_command` closes them, so that a DMA engine is not left waiting.
    Ports: all are listed below.
    Latency: 1 cycle. Throughput: one word a cycle.
    """

    results: In(word_stream(Packet))
    end: In(stream.Signature(ENDING))  # it comes once the mesh is idle, and so after every result
    flags: In(layout(Flags))  # for the end's body
    resetting: In(1)

    m_axis: Out(AXI_STREAM)
    frame_done: Out(1)  # pulses as a frame's end leaves
    idle: Out(1)

    def __init__(self) -> None:
        super().__init__()
        self._queue = Queue(layout(Packet))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.queue = self._queue
        put, get = self._queue.put, self._queue.get
        is_open = Signal()  # there have been results since the last end
        is_cut_short = Signal()
        body = Signal(layout(EndBody))

        m.d.comb += put.p.kind.eq(Kind.END)
        m.d.comb += put.p.body.eq(body)
        with m.If(self.resetting):
            m.d.sync += is_cut_short.eq(is_open)
        with m.Elif(is_cut_short):
            m.d.comb += put.valid.eq(1)
            m.d.comb += body.flags.eq(Flags(bad_command=1).pack())
            m.d.comb += body.after_reset.eq(1)
            m.d.sync += is_cut_short.eq(~put.ready)
        with m.Elif(self.results.valid):
            wiring.connect(m, wiring.flipped(self.results), put)
        with m.Else():
            m.d.comb += put.valid.eq(self.end.valid)
            m.d.comb += body.flags.eq(self.flags)
            m.d.comb += body.tag.eq(self.end.p.tag)
            m.d.comb += body.after_reset.eq(self.end.p.after_reset)
            m.d.comb += self.end.ready.eq(put.ready)
        with m.If(transfers(put)):
            m.d.sync += is_open.eq(put.p.kind != Kind.END)

        ends_frame = self.m_axis.tlast & ~view(EndBody, get.p.body).after_reset
        m.d.comb += [
            self.m_axis.tvalid.eq(get.valid),
            self.m_axis.tdata.eq(get.p),
            self.m_axis.tlast.eq(get.p.kind == Kind.END),
            get.ready.eq(self.m_axis.tready),
            self.frame_done.eq(transfers(get) & ends_frame),
            self.idle.eq(~get.valid & ~is_cut_short),
        ]
        return m

    def invariants(self) -> Iterator[Value]:
        """For proofs of `m_axis`."""
        return self._queue.invariants()
