"""The host port."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, ResetInserter, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.host.axi import AXI_LITE, AXI_STREAM, AxiLiteSlave
from hw.rtl.host.sequencer import Sequencer
from hw.rtl.lib.interfaces import Block, layout, transfers, view, word_stream
from hw.rtl.lib.queue import Queue
from hw.rtl.noc.mesh import Mesh, report_layout
from sw_model.formats import registers
from sw_model.formats.config import Config
from sw_model.formats.layout import WORD_BITS
from sw_model.formats.registers import COUNTERS, REGISTERS, Control, Flags, Peek, Status
from sw_model.formats.words import Fault, Kind, Packet

OUTSIDE = {
    "s_axis": In(AXI_STREAM),
    "m_axis": Out(AXI_STREAM),
    "s_axil": In(AXI_LITE),
    "irq": Out(1),
}
# A soft reset lasts until nothing from before it is left in the mesh's reports.
_RESET_CYCLES = Mesh.REPORT_LATENCY + 4


class HostPort(Block):
    """Joins an SoC to the mesh.

    Ports: `s_axis` (commands and data; tlast is ignored), `m_axis` (results; tlast marks a
    frame's end), `s_axil` (registers), `irq` (level); `to_mesh`, `from_mesh`, `report`, `halt`.
    Latency: 2 cycles from a stream word to its packet, and 1 back.
    Throughput: the sequencer's going in, and one result a cycle going out.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        inside = {"to_mesh": Out(word_stream(Packet)), "from_mesh": In(word_stream(Packet))}
        super().__init__(OUTSIDE | inside | {"report": In(report_layout(config)), "halt": Out(1)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.bus = bus = AxiLiteSlave([entry.offset for entry in REGISTERS.values()])
        wiring.connect(m, wiring.flipped(self.s_axil), bus.bus)
        writes = {n: bus.write & (bus.write_offset == r.offset) for n, r in REGISTERS.items()}
        control = view(Control, Mux(writes["control"], bus.write_data, 0))
        countdown = Signal(_RESET_CYCLES)
        m.d.sync += countdown.eq((countdown >> 1) | control.soft_reset.replicate(_RESET_CYCLES))
        resetting = countdown[0]

        sequencer = Sequencer(self._config)
        words, packets, results = Queue(WORD_BITS), Queue(layout(Packet)), Queue(layout(Packet))
        parts = {"sequencer": sequencer, "words": words, "packets": packets}
        for name, part in parts.items():
            m.submodules[name] = ResetInserter(resetting)(part)
        # A soft reset spares this queue, as AXI forbids taking back a word once it is offered.
        m.submodules.results = results
        wiring.connect(m, words.get, sequencer.words)
        wiring.connect(m, packets.get, wiring.flipped(self.to_mesh))
        m.d.comb += [
            words.put.valid.eq(self.s_axis.tvalid),
            words.put.p.eq(self.s_axis.tdata),
            self.s_axis.tready.eq(words.put.ready & ~resetting),
            self.m_axis.tvalid.eq(results.get.valid),
            self.m_axis.tdata.eq(results.get.p),
            self.m_axis.tlast.eq(results.get.p.kind == Kind.END),
            results.get.ready.eq(self.m_axis.tready),
            sequencer.chip_idle.eq(self.report.idle & ~packets.get.valid),
        ]

        flags = Signal(layout(Flags))
        irq_enable = Signal(Flags.width())
        self._send_results(m, sequencer.end, results.put, flags)
        peek, peeking, peek_data = self._peek(
            m, bus, writes["peek"], sequencer.packets, packets.put
        )
        raised = Cat(
            self.report.faults,
            sequencer.bad_command,
            self.report.overflow,
            transfers(sequencer.end),
        )
        kept = flags.as_value() & ~Mux(writes["flags"], bus.write_data, 0)
        m.d.sync += [
            flags.eq(Mux(resetting, 0, kept | raised)),
            self.irq.eq((flags.as_value() & irq_enable).any()),
            self.halt.eq(resetting | flags.as_value()[: len(Fault)].any()),
        ]
        with m.If(writes["irq_enable"]):
            m.d.sync += irq_enable.eq((irq_enable & ~bus.write_mask) | bus.write_data)

        # The reports are late, so the port must have been quiet for as long as they are.
        quiet = Signal(Mesh.REPORT_LATENCY + 1)
        own_work = ~sequencer.idle | words.get.valid | packets.get.valid | resetting | peeking
        own_work |= results.get.valid
        m.d.sync += quiet.eq(Mux(own_work, 0, Cat(Const(1, 1), quiet)))
        status = Signal(layout(Status))
        m.d.comb += [
            status.idle.eq(quiet[-1] & ~own_work & self.report.idle),
            status.in_frame.eq(sequencer.in_frame),
            status.peeking.eq(peeking),
        ]
        config = self._config
        values = {
            "identity": registers.IDENTITY,
            "geometry": registers.Geometry(*config.mesh, config.lanes, config.core_kb).pack(),
            "features": int(config.features),
            **{"control": 0, "status": status, "flags": flags, "irq_enable": irq_enable},
            **{"peek": peek, "peek_data": peek_data},
            **self._counters(m, sequencer, resetting | control.clear_counters),
        }
        with m.Switch(bus.read_offset):
            for name, entry in REGISTERS.items():
                with m.Case(entry.offset):
                    m.d.comb += bus.read_data.eq(values[name])
        return m

    def _send_results(self, m: Module, end: Any, put: Any, flags: Any) -> None:
        """A frame's last word carries the flags. The mesh is idle then, so it comes last."""
        incoming = self.from_mesh
        is_result = incoming.valid & (incoming.p.kind == Kind.RESULT)
        m.d.comb += [
            put.valid.eq(is_result | end.valid),
            incoming.ready.eq(put.ready | ~is_result),
            end.ready.eq(put.ready & ~is_result),
        ]
        with m.If(is_result):
            m.d.comb += put.p.eq(incoming.p)
        with m.Else():
            m.d.comb += [put.p.kind.eq(Kind.END), put.p.body.eq(flags)]

    def _peek(
        self, m: Module, bus: AxiLiteSlave, write: Any, others: Any, put: Any
    ) -> tuple[Any, Any, Any]:
        """Read half a word of a core's memory. Its packet slips in among the sequencer's."""
        peek = Signal(layout(Peek))
        asking = Signal()
        peeking = Signal()
        data = Signal(32)
        with m.If(asking):
            m.d.comb += [
                *(put.valid.eq(1), put.p.kind.eq(Kind.READ), put.p.from_host.eq(1)),
                *(put.p.ad_x.eq(peek.x), put.p.ad_y.eq(peek.y)),
                put.p.body.eq(Cat(Const(0, 32), peek.upper, peek.address)),
            ]
            m.d.sync += asking.eq(~put.ready)
        with m.Else():
            m.d.comb += [put.valid.eq(others.valid), put.p.eq(others.p), others.ready.eq(put.ready)]
        with m.If(write & ~peeking):
            m.d.sync += [
                peek.eq((peek.as_value() & ~bus.write_mask) | bus.write_data),
                asking.eq(1),
                peeking.eq(1),
            ]
        with m.If(self.from_mesh.valid & (self.from_mesh.p.kind == Kind.REPLY)):
            m.d.sync += [data.eq(self.from_mesh.p.body), peeking.eq(0)]
        with m.If(self.halt):
            m.d.sync += [asking.eq(0), peeking.eq(0)]
        return peek, peeking, data

    def _counters(self, m: Module, sequencer: Sequencer, clear: Any) -> dict[str, Any]:
        own = {
            "cycles": sequencer.in_frame,
            "events": sequencer.sent,
            "filtered_events": sequencer.filtered,
            "link_stalls": sequencer.stalled,
        }
        halves = {}
        for name in COUNTERS:
            counter = Signal(64, name=name)
            step = Signal(len(self.report.synapses) + 1, name=f"{name}_step")
            m.d.sync += [
                step.eq(own.get(name, 0) + (self.report[name] if name != "cycles" else 0)),
                counter.eq(Mux(clear, 0, counter + step)),
            ]
            halves |= {f"{name}_low": counter[:32], f"{name}_high": counter[32:]}
        return halves
