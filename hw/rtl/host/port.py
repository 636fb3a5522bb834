"""The host port."""

from collections.abc import Iterator

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.host.axi import AXI_LITE, AXI_STREAM, AxiLiteSlave, AxiStream
from hw.rtl.host.peek import Peeker
from hw.rtl.host.sequencer import Sequencer
from hw.rtl.lib.logic import any_of, reset_by, transfers
from hw.rtl.lib.ports import HasPorts
from hw.rtl.lib.queue import Queue
from hw.rtl.lib.words import layout, view, word_stream
from hw.rtl.noc.mesh import Mesh, report_layout
from sw_model.formats.config import Config
from sw_model.formats.layout import WORD_BITS
from sw_model.formats.registers import (
    COUNTERS,
    IDENTITY,
    REGISTERS,
    Control,
    Flags,
    Geometry,
    Status,
)
from sw_model.formats.words import Access, Fault, Kind, Packet

# A soft reset lasts until nothing from before it is left in the mesh's reports.
_RESET_CYCLES = Mesh.REPORT_LATENCY + 4


class HostPort(wiring.Component):
    """Joins an SoC to the mesh.

        s_axis --> words --> sequencer --> peeker --> packets --> to_mesh
        m_axis <-- results <----------------------------------- from_mesh

    Ports: `s_axis` (commands and data; tlast is ignored), `m_axis` (results; tlast marks a
    frame's end), `s_axil` (registers), `irq` (level); `to_mesh`, `from_mesh`, `report`, `halt`.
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

    def __init__(self, config: Config) -> None:
        self._config = config
        self._bus = AxiLiteSlave([entry.offset for entry in REGISTERS.values()])
        self._words = Queue(WORD_BITS)
        self._sequencer = Sequencer(config)
        self._peeker = Peeker()
        self._packets = Queue(layout(Packet))
        self._results = Queue(layout(Packet))
        self._resetting = Signal(name="resetting")
        self._flags = Signal(layout(Flags), name="flags")
        super().__init__(
            {
                "s_axis": In(AXI_STREAM),
                "m_axis": Out(AXI_STREAM),
                "s_axil": In(AXI_LITE),
                "irq": Out(1),
                "to_mesh": Out(word_stream(Packet)),
                "from_mesh": In(word_stream(Packet)),
                "report": In(report_layout(config)),
                "halt": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.bus = bus = self._bus
        wiring.connect(m, wiring.flipped(self.s_axil), bus.bus)
        control = view(Control, self._written_to("control"))
        countdown = Signal(_RESET_CYCLES)
        m.d.sync += countdown.eq((countdown >> 1) | control.soft_reset.replicate(_RESET_CYCLES))
        m.d.comb += self._resetting.eq(countdown[0])

        self._connect_commands(m)
        self._connect_results(m)
        self._keep_flags(m)

        config = self._config
        values = {
            "identity": IDENTITY,
            "geometry": Geometry(*config.mesh, config.lanes, config.core_kb).pack(),
            "features": int(config.features),
            "control": 0,
            "status": self._status(m),
            "flags": self._flags,
            "irq_enable": self._interrupt(m),
            "peek": self._peeker.place,
            "peek_data": self._peeker.data,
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

    def _connect_commands(self, m: Module) -> None:
        words, sequencer, peeker, packets = (
            self._words,
            self._sequencer,
            self._peeker,
            self._packets,
        )
        m.submodules.words = reset_by(m, self._resetting, words)
        m.submodules.sequencer = reset_by(m, self._resetting, sequencer)
        m.submodules.peeker = peeker
        m.submodules.packets = reset_by(m, self._resetting, packets)
        wiring.connect(m, words.get, sequencer.words)
        wiring.connect(m, sequencer.packets, peeker.others)
        wiring.connect(m, peeker.to_mesh, packets.put)
        wiring.connect(m, packets.get, wiring.flipped(self.to_mesh))
        m.d.comb += [
            words.put.valid.eq(self.s_axis.tvalid),
            words.put.p.eq(self.s_axis.tdata),
            self.s_axis.tready.eq(words.put.ready & ~self._resetting),
            sequencer.chip_idle.eq(self.report.idle & ~packets.get.valid),
            peeker.start.eq(self._is_written("peek")),
            peeker.wanted.eq(self._bus.written(peeker.place.as_value())),
            peeker.halt.eq(self.halt),
            peeker.reply_arrives.eq(self.from_mesh.valid & (self.from_mesh.p.kind == Kind.REPLY)),
            peeker.reply.eq(view(Access, self.from_mesh.p.body).data),
        ]

    def _connect_results(self, m: Module) -> None:
        """A frame's last word carries the flags. The mesh is idle then, so it comes last."""
        # A soft reset spares this queue, as AXI forbids taking back a word once it is offered.
        m.submodules.results = results = self._results
        incoming, end, put = self.from_mesh, self._sequencer.end, results.put
        with m.If(incoming.valid & (incoming.p.kind == Kind.RESULT)):
            m.d.comb += put.valid.eq(1)
            m.d.comb += put.p.eq(incoming.p)
            m.d.comb += incoming.ready.eq(put.ready)
        with m.Else():
            m.d.comb += put.valid.eq(end.valid)
            m.d.comb += put.p.kind.eq(Kind.END)
            m.d.comb += put.p.body.eq(self._flags)
            m.d.comb += end.ready.eq(put.ready)
            m.d.comb += incoming.ready.eq(1)  # a reply goes to the peeker
        m.d.comb += [
            self.m_axis.tvalid.eq(results.get.valid),
            self.m_axis.tdata.eq(results.get.p),
            self.m_axis.tlast.eq(results.get.p.kind == Kind.END),
            results.get.ready.eq(self.m_axis.tready),
        ]

    def _keep_flags(self, m: Module) -> None:
        """A flag stays set until a one is written to it. Any error halts the mesh."""
        raised = Signal(layout(Flags))
        m.d.comb += [
            raised.as_value()[: len(self.report.faults)].eq(self.report.faults),
            raised.bad_command.eq(self._sequencer.bad_command),
            raised.overflow.eq(self.report.overflow),
            raised.frame_done.eq(transfers(self._sequencer.end)),
        ]
        flags = self._flags.as_value()
        kept = flags & ~self._written_to("flags")
        m.d.sync += flags.eq(Mux(self._resetting, 0, kept | raised.as_value()))
        m.d.sync += self.halt.eq(self._resetting | flags[: len(Fault)].any())

    def _interrupt(self, m: Module) -> Value:
        """Drives `irq`, and returns the register `irq_enable`."""
        irq_enable = Signal(Flags.width())
        with m.If(self._is_written("irq_enable")):
            m.d.sync += irq_enable.eq(self._bus.written(irq_enable))
        m.d.sync += self.irq.eq((self._flags.as_value() & irq_enable).any())
        return irq_enable

    def _status(self, m: Module) -> data.View:
        queues = (self._words, self._packets, self._results)
        is_busy = ~self._sequencer.idle | self._peeker.busy | self._resetting
        is_busy |= any_of(queue.get.valid for queue in queues)
        # The reports are late, so the port must have been quiet for as long as they are.
        quiet = Signal(Mesh.REPORT_LATENCY + 1)
        m.d.sync += quiet.eq(Mux(is_busy, 0, Cat(Const(1, 1), quiet)))
        status = Signal(layout(Status))
        m.d.comb += status.idle.eq(quiet[-1] & ~is_busy & self.report.idle)
        m.d.comb += status.in_frame.eq(self._sequencer.in_frame)
        m.d.comb += status.peeking.eq(self._peeker.busy)
        return status

    def _counters(self, m: Module, clear: Value) -> dict[str, Value]:
        """Returns each half of each counter, by the name of its register."""
        sequencer, activity = self._sequencer, self.report.activity
        increments = {name: activity[name] for name in COUNTERS if name != "cycles"}
        increments["cycles"] = sequencer.in_frame
        increments["events"] += sequencer.sent
        increments["filtered_events"] += sequencer.filtered
        increments["link_stalls"] += sequencer.stalled

        halves = {}
        for name in COUNTERS:
            counter = Signal(64, name=name)
            step = Signal(len(increments[name]), name=f"{name}_step")
            m.d.sync += step.eq(increments[name])
            m.d.sync += counter.eq(Mux(clear, 0, counter + step))
            halves[f"{name}_low"] = counter[:32]
            halves[f"{name}_high"] = counter[32:]
        return halves

    def invariants(self) -> Iterator[Value]:
        """For proofs of `m_axis`."""
        return self._results.invariants()
