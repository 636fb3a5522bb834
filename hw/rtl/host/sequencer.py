"""Carries out the commands of the input stream."""

from amaranth import Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.host.checker import TAG_BITS, Checker
from hw.rtl.host.feeder import Feeder
from hw.rtl.host.results import ENDING
from hw.rtl.lib.clocks import if_needed
from hw.rtl.lib.logic import named, register, transfers
from hw.rtl.lib.memory_ports import read_port
from hw.rtl.lib.packets import event_packet
from hw.rtl.lib.sram import sram
from hw.rtl.lib.words import layout, view, word_stream
from hw.rtl.noc.mesh import Mesh
from hw.rtl.scu import SCU
from sw_model.formats.commands import (
    FireCommand,
    InputCommand,
    LoadCommand,
    Op,
    SyncCommand,
)
from sw_model.formats.config import Config
from sw_model.formats.layout import WORD_BITS
from sw_model.formats.words import HOST_AXON_WORDS, QUAD, Access, Kind, NextWord, Packet, Trigger

_COMMAND_BITS = max(command.width() for command in (LoadCommand, InputCommand, FireCommand))
# The mesh's report is late, so idleness must last longer than that before it counts.
_QUIET_CYCLES = Mesh.REPORT_LATENCY + 2


class Sequencer(wiring.Component):
    """Turns command words into packets. Its own SCU fires the input values.

                 +--> LOAD ---------------+
        DECODE --+--> FIRE ---------------+--> DECODE
                 +--> AXONS --> VALUES ---+
                 +--> SYNC --> (END) -----+

    Ports: all are listed below.
    Latency: 1 cycle a command, and at least 5 for SYNC and END.
    Throughput: one packet or one axon a cycle. A loaded word is one packet or two.
    """

    words: In(stream.Signature(WORD_BITS))
    packets: Out(word_stream(Packet))
    end: Out(stream.Signature(ENDING))  # closes a frame
    axons: In(read_port())  # reads its SRAM, in the cycles that it leaves free
    chip_idle: In(1)
    discarding: In(1)  # drop all words but the END with `awaited_tag`
    awaited_tag: In(TAG_BITS)
    in_frame: Out(1)
    loads: Out(1)  # it is writing into a core, and not a frame's input
    triggers: Out(1)  # it is sending one
    bad_command: Out(1)  # pulses
    bad_crc: Out(1)  # pulses
    sent: Out(1)  # this and the next two are its SCU's share of the counters
    filtered: Out(1)
    stalled: Out(1)
    idle: Out(1)

    def __init__(self, config: Config) -> None:
        super().__init__()
        self._scu = SCU(config)
        self._feeder = Feeder()
        self._checker = Checker()
        self._command = register(_COMMAND_BITS, "command")
        self._is_end = register(1, "is_end")
        self._tag = register(TAG_BITS, "tag")
        # How far the command has come. DECODE sets all of these to zero.
        self._progress = register(
            data.StructLayout(
                {
                    "upper": 1,  # half of the word that is being loaded
                    "has_loaded": 1,  # a word
                    "axon": 8,
                    "quiet": range(_QUIET_CYCLES + 1),
                }
            ),
            "progress",
        )
        self._stores_axon = Signal(name="stores_axon")

    def elaborate(self, platform: object) -> Module:
        m = Module()
        self._connect_scu(m)
        self._connect_feeder(m)
        self._connect_checker(m)
        with m.FSM():
            with m.State("DECODE"):
                m.d.comb += self.idle.eq(self._scu.idle)
                self._decode(m)
            with m.State("LOAD"):
                self._load(m)
            with m.State("FIRE"):
                self._fire(m)
            with m.State("AXONS"):
                self._store_axons(m)
            with m.State("VALUES"):
                self._fire_values(m)
            with m.State("SYNC"):
                self._sync(m)
            with m.State("END"):
                m.d.comb += self.end.valid.eq(1)
                with m.If(self.end.ready):
                    m.next = "DECODE"
        m.d.comb += self.packets.p.from_host.eq(1)
        return m

    def _connect_scu(self, m: Module) -> None:
        """The SCU has its own memory for the axons, and drives `packets` unless a state does."""
        m.submodules.scu = scu = self._scu
        progress, stores = self._progress, self._stores_axon
        reads = named(m, "reads", scu.mem.valid | (self.axons.valid & ~stores))
        axon = sram(
            m,
            "sram",
            HOST_AXON_WORDS,
            en=stores | reads,
            we=stores.replicate(QUAD),
            addr=Mux(stores, progress.axon, Mux(scu.mem.valid, scu.mem.addr, self.axons.addr)),
            wdata=self.words.p,
        )
        # At other times than after a read, the SRAM's output may be unknown.
        axon_arrives = Signal()
        m.d.sync += axon_arrives.eq(reads)
        m.d.comb += [
            scu.mem.ready.eq(1),
            scu.mem.data.eq(Mux(axon_arrives, axon, 0)),
            self.axons.ready.eq(~stores & ~scu.mem.valid),
            self.axons.data.eq(scu.mem.data),
            self.packets.valid.eq(scu.event.valid),
            self.packets.p.eq(event_packet(m, scu.event.p)),
            scu.event.ready.eq(self.packets.ready),
            self.sent.eq(transfers(scu.event)),
            self.filtered.eq(scu.filtered),
            self.stalled.eq(scu.event.valid & ~scu.event.ready),
        ]

    def _connect_feeder(self, m: Module) -> None:
        m.submodules.feeder = feeder = self._feeder
        wiring.connect(m, feeder.fire, self._scu.fire)
        m.d.comb += feeder.command.eq(view(InputCommand, self._command))
        m.d.comb += feeder.words.valid.eq(self.words.valid)
        m.d.comb += feeder.words.p.eq(self.words.p)

    def _connect_checker(self, m: Module) -> None:
        m.submodules.check = checker = self._checker
        m.d.comb += [
            checker.word.eq(self.words.p),
            checker.taken.eq(transfers(self.words)),
            checker.discarding.eq(self.discarding),
            checker.awaited_tag.eq(self.awaited_tag),
            self.bad_command.eq(checker.damaged | checker.bad_crc),
            self.bad_crc.eq(checker.bad_crc),
            self.end.p.tag.eq(self._tag),
            self.end.p.after_reset.eq(self.discarding),
        ]

    def _decode(self, m: Module) -> None:
        words = self.words
        # The SCU finishes first: its packets and its axons must not be overtaken.
        m.d.comb += words.ready.eq(self._scu.idle)
        with m.If(if_needed(words.valid)):
            m.d.sync += self._command.eq(words.p)
            m.d.sync += self._is_end.eq(self._checker.op == Op.END)
            m.d.sync += self._tag.eq(view(SyncCommand, words.p).tag)
            m.d.sync += self._progress.eq(0)
        m.d.comb += self._checker.is_command.eq(1)
        with m.If(transfers(words)), m.Switch(self._checker.op):
            with m.Case(Op.NOP):
                pass
            with m.Case(Op.LOAD):
                with m.If(view(LoadCommand, words.p).is_input):
                    m.d.sync += self.in_frame.eq(1)
                m.next = "LOAD"
            with m.Case(Op.INPUT):
                m.d.sync += self.in_frame.eq(1)
                m.next = "AXONS"
            with m.Case(Op.FIRE):
                with m.If(~view(FireCommand, words.p).clear):
                    m.d.sync += self.in_frame.eq(1)
                m.next = "FIRE"
            with m.Case(Op.SYNC, Op.END):
                m.next = "SYNC"
            with m.Default():
                m.d.comb += self.bad_command.eq(1)

    def _send(self, m: Module, command: data.View, kind: Kind, body: data.View) -> None:
        """Makes the packet one for the core that the command names."""
        m.d.comb += [
            self.packets.p.kind.eq(kind),
            self.packets.p.ad_x.eq(command.x),
            self.packets.p.ad_y.eq(command.y),
            self.packets.p.body.eq(body),
        ]

    def _load(self, m: Module) -> None:
        """A packet holds half a word, or a whole one that ends in a zero and is not the first.

        The command's own fields count the words.
        """
        words, load, upper = self.words, view(LoadCommand, self._command), self._progress.upper
        access = Signal(layout(Access))
        m.d.comb += access.data.eq(words.p.word_select(upper, 32))
        m.d.comb += access.upper.eq(upper)
        m.d.comb += access.address.eq(load.address)
        self._send(m, load, Kind.WRITE, access)
        short = view(NextWord, self.packets.p.body)
        is_short = self._progress.has_loaded & (words.p[len(short.data) :] == 0)
        with m.If(is_short):
            m.d.comb += short.data.eq(words.p)
            m.d.comb += short.is_next.eq(1)
        m.d.comb += self._checker.is_value.eq(load.is_input)
        m.d.comb += self.loads.eq(~load.is_input)
        m.d.comb += self.packets.valid.eq(words.valid)
        m.d.comb += words.ready.eq(self.packets.ready & (upper | is_short))
        with m.If(transfers(self.packets)):
            m.d.sync += upper.eq(~upper & ~is_short)
        with m.If(transfers(words)):
            m.d.sync += self._progress.has_loaded.eq(1)
            m.d.sync += load.address.eq(load.address + 1)
            m.d.sync += load.count_m1.eq(load.count_m1 - 1)
            with m.If(load.count_m1 == 0):
                m.next = "DECODE"
            with m.Elif(load.address.all()):  # the next word would wrap to address 0
                m.d.comb += self.bad_command.eq(1)

    def _fire(self, m: Module) -> None:
        fire = view(FireCommand, self._command)
        trigger = Signal(layout(Trigger))
        m.d.comb += trigger.id_p.eq(fire.id_p)
        m.d.comb += trigger.clear.eq(fire.clear)
        m.d.comb += trigger.window.eq(fire.window)
        self._send(m, fire, Kind.FIRE, trigger)
        m.d.comb += self.packets.valid.eq(1)
        m.d.comb += self.triggers.eq(1)
        with m.If(self.packets.ready):
            # A step may have a trigger for every core, so the next command is decoded at once.
            m.next = "DECODE"
            self._decode(m)

    def _store_axons(self, m: Module) -> None:
        axon = self._progress.axon
        with m.If(axon == view(InputCommand, self._command).axon_count):
            m.next = "VALUES"
        with m.Else():
            m.d.comb += self.words.ready.eq(1)
            with m.If(self.words.valid):
                m.d.comb += self._stores_axon.eq(1)
                m.d.sync += axon.eq(axon + 1)

    def _fire_values(self, m: Module) -> None:
        m.d.comb += self._checker.is_value.eq(1)
        m.d.comb += self._feeder.active.eq(1)
        m.d.comb += self.words.ready.eq(self._feeder.words.ready)
        with m.If(self._feeder.ends):
            m.next = "DECODE"

    def _sync(self, m: Module) -> None:
        quiet = self._progress.quiet
        m.d.sync += quiet.eq(Mux(self.chip_idle, quiet + 1, 0))
        with m.If(quiet == _QUIET_CYCLES):
            with m.If(self._is_end):
                m.d.sync += self.in_frame.eq(0)
                m.next = "END"
            with m.Else():
                m.next = "DECODE"
