"""AXI4-Stream and AXI4-Lite."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.interfaces import Block, register
from sw_model.formats.layout import WORD_BITS
from sw_model.formats.registers import REGISTER_ADDRESS_BITS

_SLVERR = 0b10

AXI_STREAM = wiring.Signature(
    {"tdata": Out(WORD_BITS), "tvalid": Out(1), "tready": In(1), "tlast": Out(1)}
)
AXI_LITE = wiring.Signature(
    {
        **{
            "awaddr": Out(REGISTER_ADDRESS_BITS),
            "awprot": Out(3),
            "awvalid": Out(1),
            "awready": In(1),
        },
        **{"wdata": Out(32), "wstrb": Out(4), "wvalid": Out(1), "wready": In(1)},
        **{"bresp": In(2), "bvalid": In(1), "bready": Out(1)},
        **{
            "araddr": Out(REGISTER_ADDRESS_BITS),
            "arprot": Out(3),
            "arvalid": Out(1),
            "arready": In(1),
        },
        **{"rdata": In(32), "rresp": In(2), "rvalid": In(1), "rready": Out(1)},
    }
)


class AxiLiteSlave(Block):
    """Turns AXI4-Lite transactions into one-cycle accesses. `offsets` are the mapped addresses.

    Ports: `bus`; `write`, `write_offset`, `write_data` and `write_mask` (the strobes, by bit);
    `read_offset` and `read_data`. Other addresses answer SLVERR.
    Latency: 2 cycles for a write, 1 for a read. Throughput: one of each at a time.
    """

    def __init__(self, offsets: list[int]) -> None:
        self._offsets = offsets
        super().__init__(
            {
                "bus": In(AXI_LITE),
                "write": Out(1),
                "write_offset": Out(REGISTER_ADDRESS_BITS),
                "write_data": Out(32),
                "write_mask": Out(32),
                "read_offset": Out(REGISTER_ADDRESS_BITS),
                "read_data": In(32),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        bus = self.bus

        def response(offset: Any) -> Any:
            return Mux(offset.matches(*self._offsets), 0, _SLVERR)

        # Address and data are taken together, a cycle after both are valid.
        taking = Signal()
        m.d.sync += taking.eq(bus.awvalid & bus.wvalid & ~taking & ~bus.bvalid)
        m.d.comb += [
            *(bus.awready.eq(taking), bus.wready.eq(taking), self.write.eq(taking)),
            self.write_offset[2:].eq(bus.awaddr[2:]),
            self.write_mask.eq(Cat(strobe.replicate(8) for strobe in bus.wstrb)),
            self.write_data.eq(bus.wdata & self.write_mask),
        ]
        with m.If(taking):
            m.d.sync += [bus.bvalid.eq(1), bus.bresp.eq(response(self.write_offset))]
        with m.Elif(bus.bready):
            m.d.sync += bus.bvalid.eq(0)

        rdata = register(32, "rdata")
        m.d.comb += [
            bus.arready.eq(~bus.rvalid),
            bus.rdata.eq(rdata),
            self.read_offset[2:].eq(bus.araddr[2:]),
        ]
        with m.If(bus.arvalid & bus.arready):
            m.d.sync += [
                bus.rvalid.eq(1),
                rdata.eq(self.read_data),
                bus.rresp.eq(response(self.read_offset)),
            ]
        with m.Elif(bus.rready):
            m.d.sync += bus.rvalid.eq(0)
        return m
