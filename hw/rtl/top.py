"""The whole accelerator."""

from amaranth import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.host.axi import AXI_LITE, AXI_STREAM
from hw.rtl.host.port import HostPort
from hw.rtl.noc.mesh import Mesh
from sw_model.formats.config import Config


class Top(wiring.Component):
    """A host port and a mesh of cores.

    Ports: `s_axis`, `m_axis`, `s_axil` and `irq`, as the host port has them.
    Latency and throughput depend on the network; `syncomp run` measures them.
    """

    s_axis: In(AXI_STREAM)
    m_axis: Out(AXI_STREAM)
    s_axil: In(AXI_LITE)
    irq: Out(1)

    def __init__(self, config: Config) -> None:
        super().__init__()
        self._config = config

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.host = host = HostPort(self._config)
        m.submodules.mesh = mesh = Mesh(self._config)
        wiring.connect(m, wiring.flipped(self.s_axis), host.s_axis)
        wiring.connect(m, wiring.flipped(self.m_axis), host.m_axis)
        wiring.connect(m, wiring.flipped(self.s_axil), host.s_axil)
        wiring.connect(m, host.to_mesh, mesh.from_host)
        wiring.connect(m, mesh.to_host, host.from_mesh)
        m.d.comb += self.irq.eq(host.irq)
        m.d.comb += host.report.eq(mesh.report)
        m.d.comb += mesh.halt.eq(host.halt)
        m.d.comb += mesh.hold.eq(host.hold)
        return m
