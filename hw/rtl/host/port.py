"""The host port."""

from collections.abc import Iterator

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.edges.coordinator import BOARD_REPORT
from hw.rtl.host.axi import AXI_LITE, AXI_STREAM, AxiLiteSlave, AxiStream
from hw.rtl.host.flags import FlagKeeper
from hw.rtl.host.peek import Peeker
from hw.rtl.host.results import ResultSender
from hw.rtl.host.sequencer import Sequencer
from hw.rtl.lib.clocks import if_needed
from hw.rtl.lib.logic import named, reset_by, transfers
from hw.rtl.lib.ports import HasPorts
from hw.rtl.lib.queue import Queue
from hw.rtl.lib.words import layout, view, word_stream
from hw.rtl.noc.mesh import Mesh, report_layout
from sw_model.formats.config import Config
from sw_model.formats.edges import TALLIED
from sw_model.formats.layout import WORD_BITS
from sw_model.formats.registers import (
    COUNTERS,
    IDENTITY,
    REGISTERS,
    VERSION,
    Control,
    Flags,
    Geometry,
    Notes,
    Status,
)
from sw_model.formats.words import Access, Kind, Packet

# A soft reset or a flush lasts until nothing from before it is left in the mesh's reports.
_RESET_CYCLES = Mesh.REPORT_LATENCY + 4
# A counter's upper bits seldom need a clock.
_COUNTER = data.StructLayout({"quick": 10, "slow": 54})


class HostPort(wiring.Component):
    """Joins an SoC to the mesh.

        s_axis --> words --> sequencer --> peeker --> packets --> to_mesh
        m_axis <-- sender <------------------------------------ from_mesh

    An error halts the chip until a soft reset: `halt` flushes the mesh, and no packet of the
    sequencer's enters it again. Commands are still taken, ends are sent, and peeks are answered.
    Ports: `s_axis` (commands and data; tlast is ignored), `m_axis` (results; tlast marks a
    frame's end), `s_axil` (registers), `irq` (level); `to_mesh`, `from_mesh`, `report`, `halt`,
    and `hold`, which keeps the cores' events back while a step's triggers go out. With `edges`, the
    report is that of all joined chips, and says how long a flush lasts.
    Latency: 2 cycles from a stream word to its packet, and 1 back.
    Throughput: the sequencer's going in, and one result a cycle going out.
    """

    s_axis: AxiStream
    m_axis: AxiStream
    s_axil: HasPorts
    irq: Signal
    to_mesh: stream.Interface
    from_mesh: stream.Interface
    report: data.View
    halt: Signal
    hold: Signal

    def __init__(self, config: Config) -> None:
        self._config = config
        self._bus = AxiLiteSlave([entry.offset for entry in REGISTERS.values()])
        self._words = Queue(WORD_BITS)
        self._sequencer = Sequencer(config)
        self._peeker = Peeker(config)
        self._packets = Queue(layout(Packet))
        self._sender = ResultSender()
        self._keeper = FlagKeeper()
        self._counts = {name: Signal(_COUNTER, name=name) for name in COUNTERS}
        self._resetting = Signal(name="resetting")
        self._flushing = Signal(name="flushing")
        self._is_halted = Signal(name="is_halted")
        super().__init__(
            {
                "s_axis": In(AXI_STREAM),
                "m_axis": Out(AXI_STREAM),
                "s_axil": In(AXI_LITE),
                "irq": Out(1),
                "to_mesh": Out(word_stream(Packet)),
                "from_mesh": In(word_stream(Packet)),
                "report": In(BOARD_REPORT if config.edges else report_layout(config)),
                "halt": Out(1),
                "hold": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.bus = bus = self._bus
        wiring.connect(m, wiring.flipped(self.s_axil), bus.bus)
        control = view(Control, named(m, "control", self._written_to("control")))
        self._time_resets(m, control)
        self._connect_commands(m)
        self._connect_results(m)
        self._connect_flags(m)

        values = {
            "identity": IDENTITY,
            "geometry": self._geometry(m),
            "features": int(self._config.features),
            "control": self._echo(m, control),
            "status": self._status(m),
            "flags": self._keeper.flags,
            "irq_enable": self._interrupt(m),
            "peek": self._peeker.place,
            "peek_data": self._peeker.data,
            "version": VERSION,
            "errors": self._keeper.errors,
            "notes": self._notes(m, control),
            **self._counters(m, clear=self._resetting | control.clear_counters),
        }
        with m.Switch(bus.read_offset):
            for name, entry in REGISTERS.items():
                with m.Case(entry.offset):
                    m.d.comb += bus.read_data.eq(values[name])
        return m

    def _is_written(self, register: str) -> Value:
        return self._bus.write & (self._bus.write_offset == REGISTERS[register].offset)

    def _written_to(self, register: str) -> Value:
        """The ones that are written to a register in this cycle."""
        return Mux(self._is_written(register), self._bus.write_data, 0)

    def _time_resets(self, m: Module, control: data.View) -> None:
        """A soft reset flushes the mesh, and so does the first error after it."""

        def countdown(name: str, starts: Value) -> Signal:
            cycles_left = Signal(_RESET_CYCLES, name=name)  # a bit for each
            with m.If(if_needed(starts | cycles_left[0])):
                m.d.sync += cycles_left.eq((cycles_left >> 1) | starts.replicate(_RESET_CYCLES))
            return cycles_left

        was_halted = Signal()
        m.d.comb += self._is_halted.eq(self._keeper.errors.any())
        m.d.sync += was_halted.eq(self._is_halted)
        flush = countdown("flush_cycles", control.soft_reset | (self._is_halted & ~was_halted))
        resetting, flushing = countdown("reset_cycles", control.soft_reset)[0], flush[0]
        if self._config.edges:
            # Both last until every chip has been flushed. After the reset port, they must answer.
            awaits_chips = Signal(init=1)
            m.d.sync += awaits_chips.eq(resetting | (awaits_chips & self.report.flushing))
            resetting, flushing = resetting | awaits_chips, flushing | self.report.flushing
        m.d.comb += self._resetting.eq(resetting)
        m.d.comb += self._flushing.eq(flushing)
        # The tiles see `halt` late, so it ends early. Otherwise they would lose the next packet.
        m.d.sync += self.halt.eq(flush[1])

    def _connect_commands(self, m: Module) -> None:
        words, sequencer = self._words, self._sequencer
        peeker, packets = self._peeker, self._packets
        m.submodules.words = reset_by(m, self._resetting, words)
        m.submodules.sequencer = reset_by(m, self._resetting, sequencer)
        m.submodules.peeker = peeker
        m.submodules.packets = reset_by(m, self._flushing, packets)
        wiring.connect(m, words.get, sequencer.words)
        wiring.connect(m, sequencer.packets, peeker.others)
        with m.If(self._is_halted):
            m.d.comb += peeker.others.valid.eq(0)
            m.d.comb += sequencer.packets.ready.eq(1)
        wiring.connect(m, peeker.axons, sequencer.axons)
        wiring.connect(m, peeker.to_mesh, packets.put)
        wiring.connect(m, packets.get, wiring.flipped(self.to_mesh))
        m.d.comb += [
            words.put.valid.eq(self.s_axis.tvalid),
            words.put.p.eq(self.s_axis.tdata),
            self.s_axis.tready.eq(words.put.ready & ~self._resetting),
            sequencer.chip_idle.eq(self.report.idle & ~packets.get.valid),
            self.hold.eq(sequencer.triggers),
            peeker.start.eq(self._is_written("peek")),
            peeker.wanted.eq(self._bus.written(peeker.place.as_value())),
            peeker.flushing.eq(self._flushing),
            peeker.reply_arrives.eq(self.from_mesh.valid & (self.from_mesh.p.kind == Kind.REPLY)),
            peeker.reply.eq(view(Access, self.from_mesh.p.body).data),
        ]

    def _connect_results(self, m: Module) -> None:
        m.submodules.sender = sender = self._sender
        wiring.connect(m, self._sequencer.end, sender.end)
        wiring.connect(m, sender.m_axis, wiring.flipped(self.m_axis))
        is_result = named(m, "is_result", self.from_mesh.p.kind == Kind.RESULT)
        m.d.comb += [
            sender.results.valid.eq(self.from_mesh.valid & is_result),
            sender.results.p.eq(self.from_mesh.p),
            self.from_mesh.ready.eq(sender.results.ready | ~is_result),  # a reply never waits
            sender.flags.eq(self._keeper.reported),
            sender.resetting.eq(self._resetting),
        ]

    def _connect_flags(self, m: Module) -> None:
        keeper, sequencer = self._keeper, self._sequencer
        m.submodules.keeper = reset_by(m, self._resetting, keeper)
        m.d.comb += [
            keeper.raised.as_value()[: len(self.report.faults)].eq(self.report.faults),
            keeper.raised.bad_command.eq(sequencer.bad_command),
            keeper.raised.overflow.eq(self.report.overflow),
            keeper.raised.frame_done.eq(self._sender.frame_done),
            keeper.raised.bad_crc.eq(sequencer.bad_crc),
            keeper.acknowledged.eq(self._written_to("flags")),
            keeper.frame_ends.eq(transfers(sequencer.end)),
        ]
        if self._config.edges:
            with m.If(self.report.lost_link):
                m.d.comb += keeper.raised.no_core.eq(1)
                m.d.comb += keeper.raised.lost_link.eq(1)

    def _geometry(self, m: Module) -> data.View:
        config, geometry = self._config, Signal(layout(Geometry), name="geometry")
        columns, rows = (self.report.columns, self.report.rows) if config.edges else config.mesh
        m.d.comb += [
            geometry.columns.eq(columns),
            geometry.rows.eq(rows),
            geometry.lanes.eq(config.lanes),
            geometry.core_kb.eq(config.core_kb),
            self._peeker.columns.eq(geometry.columns),
            self._peeker.rows.eq(geometry.rows),
        ]
        return geometry

    def _interrupt(self, m: Module) -> Value:
        """Drives `irq`, and returns the register `irq_enable`."""
        irq_enable = Signal(Flags.width())
        with m.If(self._is_written("irq_enable")):
            m.d.sync += irq_enable.eq(self._bus.written(irq_enable))
        m.d.sync += self.irq.eq((self._keeper.flags & irq_enable).any())
        return irq_enable

    def _echo(self, m: Module, control: data.View) -> data.View:
        """Returns the register `control`, as it reads."""
        shown = Signal(layout(Control), name="control_shown")
        echo = Signal()
        m.d.sync += echo.eq(echo | control.echo)
        m.d.comb += shown.echo.eq(echo)
        return shown

    def _notes(self, m: Module, control: data.View) -> data.View:
        """Has the sequencer discard its input when `control` asks, and returns `notes`."""
        notes = Signal(layout(Notes), init={"empty": 1})
        discarding = Signal()
        with m.If(self._is_written("notes")):
            m.d.sync += notes.eq(self._bus.written(notes.as_value()))
        with m.If(control.soft_reset):
            m.d.sync += notes.busy.eq(0)
            m.d.sync += discarding.eq(control.discard)
        with m.Elif(transfers(self._sequencer.end)):
            m.d.sync += discarding.eq(0)
        m.d.sync += notes.empty.eq(notes.empty & ~self._sequencer.loads)
        if self._config.edges:
            with m.If(self.report.lost_link):  # that chip may have lost its power
                m.d.sync += notes.empty.eq(1)
        m.d.comb += self._sequencer.discarding.eq(discarding)
        m.d.comb += self._sequencer.awaited_tag.eq(notes.tag)
        return notes

    def _status(self, m: Module) -> data.View:
        holds_word = self._words.get.valid | self._packets.get.valid | ~self._sender.idle
        is_working = ~self._sequencer.idle | self._peeker.busy | self._flushing
        is_busy = named(m, "is_busy", holds_word | is_working)
        # The reports are late, so the port must have been quiet for as long as they are.
        quiet = Signal(Mesh.REPORT_LATENCY + 1)
        m.d.sync += quiet.eq(Mux(is_busy, 0, Cat(Const(1, 1), quiet)))
        status = Signal(layout(Status))
        m.d.comb += status.idle.eq(quiet[-1] & ~is_busy & self.report.idle)
        m.d.comb += status.in_frame.eq(self._sequencer.in_frame)
        m.d.comb += status.peeking.eq(self._peeker.busy)
        m.d.comb += status.peek_failed.eq(self._peeker.failed)
        return status

    def _counters(self, m: Module, clear: Value) -> dict[str, Value]:
        """Returns each half of each counter, by the name of its register."""
        sequencer, activity = self._sequencer, self.report.activity
        increments = {name: activity[name] for name in TALLIED}
        increments["cycles"] = sequencer.in_frame
        increments["events"] += sequencer.sent
        increments["filtered_events"] += sequencer.filtered
        increments["link_stalls"] += sequencer.stalled

        halves = {}
        for name, counter in self._counts.items():
            step = Signal(len(increments[name]), name=f"{name}_step")
            m.d.sync += step.eq(increments[name])
            total = _COUNTER(named(m, f"{name}_sum", (counter.as_value() + step)[:64]))
            with m.If(clear):
                m.d.sync += counter.eq(0)
            with m.Elif(if_needed(step.any())):
                m.d.sync += counter.quick.eq(total.quick)
                with m.If(if_needed(counter.quick[len(step) :].all())):
                    m.d.sync += counter.slow.eq(total.slow)
            halves[f"{name}_low"] = counter.as_value()[:32]
            halves[f"{name}_high"] = counter.as_value()[32:]
        return halves

    def invariants(self) -> Iterator[Value]:
        """For proofs of `m_axis`."""
        return self._sender.invariants()
