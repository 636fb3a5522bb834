"""Carries out the commands of the input stream."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import stream
from amaranth.lib.wiring import In, Out

from hw.rtl.core import event_packet
from hw.rtl.lib.interfaces import Block, layout, register, transfers, view, word_stream
from hw.rtl.lib.sram import sram
from hw.rtl.noc.mesh import Mesh
from hw.rtl.scu import SCU
from sw_model.formats.commands import Command, FireCommand, InputCommand, LoadCommand, Op
from sw_model.formats.config import Config
from sw_model.formats.layout import WORD_BITS
from sw_model.formats.words import QUAD, Access, Kind, Packet

_AXON_WORDS = 256
# The mesh's report is late, so idleness must last longer than that before it counts.
_QUIET_CYCLES = Mesh.REPORT_LATENCY + 2


class Sequencer(Block):
    """Turns command words into packets. Its own SCU fires the input values.

    Ports: `words` (stream in), `packets` (stream out), `end` (a stream that closes a frame),
    `chip_idle` in; `in_frame`, `bad_command` (pulses), `sent`, `filtered`, `stalled` and `idle`.
    Latency: 1 cycle a command, and at least 5 for SYNC and END.
    Throughput: a loaded word in 2 cycles; one input value, or one axon, a cycle.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        pulses = ("in_frame", "bad_command", "sent", "filtered", "stalled", "idle")
        super().__init__(
            {
                "words": In(stream.Signature(WORD_BITS)),
                "packets": Out(word_stream(Packet)),
                "end": Out(stream.Signature(0)),
                "chip_idle": In(1),
                **{name: Out(1) for name in pulses},
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.scu = scu = SCU(self._config)
        words, packets = self.words, self.packets
        command = register(max(c.width() for c in (LoadCommand, InputCommand)), "command")
        load, fire, shape = (view(c, command) for c in (LoadCommand, FireCommand, InputCommand))
        upper, axon, lane = register(1, "upper"), register(8, "axon"), register(2, "lane")
        x, y, c = register(8, "x"), register(8, "y"), register(10, "c")

        stores = Signal()
        axons = sram(
            m,
            "axons",
            _AXON_WORDS,
            en=stores | scu.mem.valid,
            we=stores.replicate(QUAD),
            addr=Mux(stores, axon, scu.mem.addr),
            wdata=words.p,
        )
        value = words.p.word_select(lane, 16)
        m.d.comb += [
            *(scu.mem.ready.eq(1), scu.mem.data.eq(axons)),
            *(scu.fire.p.x.eq(x), scu.fire.p.y.eq(y), scu.fire.p.c.eq(c), scu.fire.p.v.eq(value)),
            scu.fire.p.axon_count.eq(shape.axon_count),
            packets.valid.eq(scu.event.valid),
            packets.p.eq(event_packet(m, scu.event.p)),
            scu.event.ready.eq(packets.ready),
            self.sent.eq(transfers(scu.event)),
            self.filtered.eq(scu.filtered),
            self.stalled.eq(scu.event.valid & ~scu.event.ready),
        ]

        def send(kind: Kind, body: Any, valid: Any = 1) -> None:
            m.d.comb += [
                *(packets.valid.eq(valid), packets.p.kind.eq(kind), packets.p.body.eq(body)),
                *(packets.p.ad_x.eq(load.x), packets.p.ad_y.eq(load.y)),
            ]

        quiet = Signal(range(_QUIET_CYCLES + 1))
        with m.FSM() as fsm:
            with m.State("decode"):
                # The SCU finishes first: its packets and its axons must not be overtaken.
                m.d.comb += words.ready.eq(scu.idle)
                m.d.sync += [
                    command.eq(words.p),
                    *(n.eq(0) for n in (upper, axon, lane, x, y, c, quiet)),
                ]
                with m.If(transfers(words)), m.Switch(view(Command, words.p).op):
                    with m.Case(Op.NOP):
                        pass
                    with m.Case(Op.LOAD):
                        m.d.sync += self.in_frame.eq(
                            self.in_frame | view(LoadCommand, words.p).is_input
                        )
                        m.next = "load"
                    with m.Case(Op.INPUT):
                        m.d.sync += self.in_frame.eq(1)
                        m.next = "axons"
                    with m.Case(Op.FIRE):
                        m.d.sync += self.in_frame.eq(
                            self.in_frame | ~view(FireCommand, words.p).clear
                        )
                        m.next = "fire"
                    with m.Case(Op.SYNC, Op.END):
                        m.next = "sync"
                    with m.Default():
                        m.d.comb += self.bad_command.eq(1)
            with m.State("load"):
                access = Signal(layout(Access))
                m.d.comb += [
                    access.data.eq(words.p.word_select(upper, 32)),
                    *(access.upper.eq(upper), access.address.eq(load.address)),
                    words.ready.eq(packets.ready & upper),
                ]
                send(Kind.WRITE, access, words.valid)
                with m.If(transfers(packets)):
                    m.d.sync += upper.eq(~upper)
                with m.If(transfers(words)):
                    m.d.sync += [load.address.eq(load.address + 1), load.count.eq(load.count - 1)]
                    with m.If(load.count == 0):
                        m.next = "decode"
                    with m.Elif(load.address.all()):  # the next word would wrap to address 0
                        m.d.comb += self.bad_command.eq(1)
            with m.State("fire"):
                send(Kind.FIRE, Cat(fire.id_p, fire.clear))
                with m.If(packets.ready):
                    m.next = "decode"
            with m.State("axons"):
                with m.If(axon == shape.axon_count):
                    m.next = "values"
                with m.Else():
                    m.d.comb += [words.ready.eq(1), stores.eq(words.valid)]
                    m.d.sync += axon.eq(axon + words.valid)
            with m.State("values"):
                m.d.comb += scu.fire.valid.eq(words.valid & (value[:15].any() | shape.send_zeros))
                with m.If(words.valid & scu.fire.ready):
                    m.d.comb += words.ready.eq(lane.all())
                    m.d.sync += [lane.eq(lane + 1), x.eq(x + 1)]
                    with m.If(x == shape.w):
                        m.d.sync += [x.eq(0), y.eq(y + 1)]
                        with m.If(y == shape.h):
                            m.d.sync += [y.eq(0), c.eq(c + 1)]
                            with m.If(c == shape.d):
                                m.d.comb += words.ready.eq(1)
                                m.next = "decode"
            with m.State("sync"):
                m.d.sync += quiet.eq(Mux(self.chip_idle, quiet + 1, 0))
                with m.If(quiet == _QUIET_CYCLES):
                    with m.If(load.op == Op.END):
                        m.d.sync += self.in_frame.eq(0)
                        m.next = "end"
                    with m.Else():
                        m.next = "decode"
            with m.State("end"):
                m.d.comb += self.end.valid.eq(1)
                with m.If(self.end.ready):
                    m.next = "decode"
        m.d.comb += [packets.p.from_host.eq(1), self.idle.eq(fsm.ongoing("decode") & scu.idle)]
        return m
