"""Reading a core's memory through the registers."""

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.words import layout, word_stream
from sw_model.formats.registers import Peek
from sw_model.formats.words import Access, Kind, Packet


class Peeker(wiring.Component):
    """Reads half a word of a core's memory. Its packet slips in among the sequencer's.

        IDLE -- start --> ASK --> AWAIT_REPLY --> IDLE

    Ports: all are listed below.
    Latency: the way to the core and back. Throughput: one read at a time.
    """

    start: In(1)  # ignored while `busy`
    wanted: In(layout(Peek))
    halt: In(1)  # the mesh will not answer
    others: In(word_stream(Packet))
    to_mesh: Out(word_stream(Packet))
    reply_arrives: In(1)
    reply: In(32)

    busy: Out(1)
    place: Out(layout(Peek))  # of the last read
    data: Out(32)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        with m.FSM() as fsm:
            with m.State("IDLE"):
                with m.If(self.start):
                    m.d.sync += self.place.eq(self.wanted)
                with m.If(self.start & ~self.halt):
                    m.next = "ASK"
            with m.State("ASK"):
                with m.If(self.halt):
                    m.next = "IDLE"
                with m.Elif(self.to_mesh.ready):
                    m.next = "AWAIT_REPLY"
            with m.State("AWAIT_REPLY"):
                with m.If(self.reply_arrives | self.halt):
                    m.next = "IDLE"
        with m.If(self.reply_arrives):
            m.d.sync += self.data.eq(self.reply)
        m.d.comb += self.busy.eq(~fsm.ongoing("IDLE"))

        access = Signal(layout(Access))
        m.d.comb += access.upper.eq(self.place.upper)
        m.d.comb += access.address.eq(self.place.address)
        with m.If(fsm.ongoing("ASK")):
            m.d.comb += [
                self.to_mesh.valid.eq(1),
                self.to_mesh.p.kind.eq(Kind.READ),
                self.to_mesh.p.from_host.eq(1),
                self.to_mesh.p.ad_x.eq(self.place.x),
                self.to_mesh.p.ad_y.eq(self.place.y),
                self.to_mesh.p.body.eq(access),
            ]
        with m.Else():
            wiring.connect(m, wiring.flipped(self.others), wiring.flipped(self.to_mesh))
        return m
