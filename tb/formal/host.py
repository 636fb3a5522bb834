"""The host port keeps AXI's handshake rules, whatever the mesh does, also during a soft reset."""

from amaranth import Cat, Signal

from hw.rtl.host.port import HostPort
from tb.formal.properties import Properties


class HostProperties(Properties):
    def __init__(self, config):
        super().__init__(HostPort(config))

    def state(self, m, host):
        bus, out = host.s_axil, host.m_axis
        self.assume(self.handshake(bus.awvalid, bus.awready, bus.awaddr)[1])
        self.assume(self.handshake(bus.wvalid, bus.wready, bus.wdata)[1])
        self.check_invariants(host.invariants())

        result_stalled, result_holds = self.handshake(
            out.tvalid, out.tready, Cat(out.tdata, out.tlast)
        )
        read_stalled, read_holds = self.handshake(bus.rvalid, bus.rready, Cat(bus.rdata, bus.rresp))
        response_stalled, response_holds = self.handshake(bus.bvalid, bus.bready, bus.bresp)
        self.check(result_holds)
        self.check(read_holds)
        self.check(response_holds)
        self.cover(result_stalled & out.tlast & host.halt)
        self.cover(read_stalled & response_stalled)

        # Every request gets one response.
        for asks, answer_valid, answer_ready in (
            (bus.arvalid & bus.arready, bus.rvalid, bus.rready),
            (bus.awvalid & bus.awready, bus.bvalid, bus.bready),
            (bus.wvalid & bus.wready, bus.bvalid, bus.bready),
        ):
            unanswered = Signal(2)
            m.d.sync += unanswered.eq(unanswered + asks - (answer_valid & answer_ready))
            self.check(unanswered == answer_valid)
