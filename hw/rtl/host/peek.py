"""Reading a core's memory through the registers."""

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.logic import named
from hw.rtl.lib.memory_ports import ask, read_port
from hw.rtl.lib.words import layout, word_stream
from sw_model.formats.config import Config
from sw_model.formats.registers import Peek
from sw_model.formats.words import HOST_AXON_WORDS, Access, Kind, Packet


class Peeker(wiring.Component):
    """Reads half a word of memory. Its packet to a core slips in among the sequencer's.

                +--> READ_AXON --> AXON_ARRIVES --+
        IDLE ---+--> ASK --> AWAIT_REPLY ---------+--> IDLE
                      ^-- flushing --+

    A place that does not exist is never asked for, as the mesh would take that for an error.
    Ports: all are listed below.
    Latency: the way to the core and back. Throughput: one read at a time.
    """

    columns: In(5)  # of the mesh
    rows: In(5)
    start: In(1)  # ignored while `busy`
    wanted: In(layout(Peek))
    flushing: In(1)  # the mesh is losing every packet
    others: In(word_stream(Packet))
    to_mesh: Out(word_stream(Packet))
    reply_arrives: In(1)
    reply: In(32)
    axons: Out(read_port())  # the sequencer's SRAM

    busy: Out(1)
    place: Out(layout(Peek))  # of the last read
    failed: Out(1)  # that place does not exist
    data: Out(32)

    def __init__(self, config: Config) -> None:
        super().__init__()
        self._config = config

    def elaborate(self, platform: object) -> Module:
        m = Module()
        wanted = self.wanted
        is_core = (wanted.x < self.columns) & (wanted.y < self.rows)
        in_core = is_core & (wanted.address < self._config.words)
        exists = named(m, "exists", Mux(wanted.axons, wanted.address < HOST_AXON_WORDS, in_core))
        with m.FSM() as fsm:
            with m.State("IDLE"):
                with m.If(self.start):
                    m.d.sync += self.place.eq(wanted)
                    m.d.sync += self.failed.eq(~exists)
                    m.d.sync += self.data.eq(0)
                with m.If(self.start & exists & wanted.axons):
                    m.next = "READ_AXON"
                with m.Elif(self.start & exists):
                    m.next = "ASK"
            with m.State("READ_AXON"):
                with m.If(ask(m, self.axons, self.place.address) & ~self.flushing):
                    m.next = "AXON_ARRIVES"
            with m.State("AXON_ARRIVES"):
                m.d.sync += self.data.eq(self.axons.data.word_select(self.place.upper, 32))
                m.next = "IDLE"
            with m.State("ASK"):
                with m.If(self.to_mesh.ready & ~self.flushing):
                    m.next = "AWAIT_REPLY"
            with m.State("AWAIT_REPLY"):
                with m.If(self.flushing):
                    m.next = "ASK"
                with m.Elif(self.reply_arrives):
                    m.d.sync += self.data.eq(self.reply)
                    m.next = "IDLE"
        m.d.comb += self.busy.eq(~fsm.ongoing("IDLE"))
        self._send(m, fsm.ongoing("ASK"))
        return m

    def _send(self, m: Module, asks: Value) -> None:
        access = Signal(layout(Access))
        m.d.comb += access.upper.eq(self.place.upper)
        m.d.comb += access.address.eq(self.place.address)
        with m.If(asks):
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
