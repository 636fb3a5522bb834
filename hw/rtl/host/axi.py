"""AXI4-Stream and AXI4-Lite."""

from collections.abc import Sequence
from typing import Protocol

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.logic import register
from sw_model.formats.layout import WORD_BITS
from sw_model.formats.registers import REGISTER_ADDRESS_BITS

_OKAY = 0b00
_SLVERR = 0b10

AXI_STREAM = wiring.Signature(
    {"tdata": Out(WORD_BITS), "tvalid": Out(1), "tready": In(1), "tlast": Out(1)}
)
AXI_LITE = wiring.Signature(
    {
        "awaddr": Out(REGISTER_ADDRESS_BITS),
        "awprot": Out(3),
        "awvalid": Out(1),
        "awready": In(1),
        "wdata": Out(32),
        "wstrb": Out(4),
        "wvalid": Out(1),
        "wready": In(1),
        "bresp": In(2),
        "bvalid": In(1),
        "bready": Out(1),
        "araddr": Out(REGISTER_ADDRESS_BITS),
        "arprot": Out(3),
        "arvalid": Out(1),
        "arready": In(1),
        "rdata": In(32),
        "rresp": In(2),
        "rvalid": In(1),
        "rready": Out(1),
    }
)


class AxiStream(Protocol):
    """A port of AXI_STREAM."""

    tdata: Signal
    tvalid: Signal
    tready: Signal
    tlast: Signal

    @property
    def signature(self) -> wiring.Signature: ...


class AxiLiteSlave(wiring.Component):
    """Turns AXI4-Lite transactions into one-cycle accesses. `offsets` are the mapped addresses.

    Ports: all are listed below. Other addresses answer SLVERR.
    Latency: 2 cycles for a write, 1 for a read. Throughput: one of each at a time.
    """

    bus: In(AXI_LITE)
    write: Out(1)
    write_offset: Out(REGISTER_ADDRESS_BITS)
    write_data: Out(32)  # zero in the bytes that are not written
    write_mask: Out(32)  # the strobes, by bit
    read_offset: Out(REGISTER_ADDRESS_BITS)
    read_data: In(32)

    def __init__(self, offsets: Sequence[int]) -> None:
        super().__init__()
        self._offsets = offsets

    def elaborate(self, platform: object) -> Module:
        m = Module()
        self._writes(m)
        self._reads(m)
        return m

    def written(self, before: Value) -> Value:
        """A register after a write to it: the bytes without a strobe stay as they were."""
        return (before & ~self.write_mask) | self.write_data

    def _response(self, offset: Value) -> Value:
        return Mux(offset.matches(*self._offsets), _OKAY, _SLVERR)

    def _writes(self, m: Module) -> None:
        bus = self.bus
        # Address and data are taken together, a cycle after both are valid.
        m.d.sync += self.write.eq(bus.awvalid & bus.wvalid & ~self.write & ~bus.bvalid)
        m.d.comb += [
            bus.awready.eq(self.write),
            bus.wready.eq(self.write),
            self.write_offset[2:].eq(bus.awaddr[2:]),
            self.write_mask.eq(Cat(strobe.replicate(8) for strobe in bus.wstrb)),
            self.write_data.eq(bus.wdata & self.write_mask),
        ]
        with m.If(self.write):
            m.d.sync += bus.bvalid.eq(1)
            m.d.sync += bus.bresp.eq(self._response(self.write_offset))
        with m.Elif(bus.bready):
            m.d.sync += bus.bvalid.eq(0)

    def _reads(self, m: Module) -> None:
        bus = self.bus
        rdata = register(32)
        m.d.comb += bus.arready.eq(~bus.rvalid)
        m.d.comb += bus.rdata.eq(rdata)
        m.d.comb += self.read_offset[2:].eq(bus.araddr[2:])
        with m.If(bus.arvalid & bus.arready):
            m.d.sync += bus.rvalid.eq(1)
            m.d.sync += rdata.eq(self.read_data)
            m.d.sync += bus.rresp.eq(self._response(self.read_offset))
        with m.Elif(bus.rready):
            m.d.sync += bus.rvalid.eq(0)
