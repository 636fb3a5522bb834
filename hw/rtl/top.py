"""The whole accelerator."""

from amaranth import Module, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.edges.edges import Edges, pin_members
from hw.rtl.host.axi import AXI_LITE, AXI_STREAM, AxiStream
from hw.rtl.host.port import HostPort
from hw.rtl.lib.ports import HasPorts
from hw.rtl.noc.mesh import Mesh
from sw_model.formats.config import Config


class Top(wiring.Component):
    """A host port and a mesh of cores.

    Ports: `s_axis`, `m_axis`, `s_axil` and `irq`, as the host port has them. With `edges`, also
    `joined`, which says on which sides there is another chip, and the wires to and from each side.
    Latency and throughput depend on the network; `syncomp run` measures them.
    """

    s_axis: AxiStream
    m_axis: AxiStream
    s_axil: HasPorts
    irq: Signal
    joined: data.View

    def __init__(self, config: Config) -> None:
        self._config = config
        members = {
            "s_axis": In(AXI_STREAM),
            "m_axis": Out(AXI_STREAM),
            "s_axil": In(AXI_LITE),
            "irq": Out(1),
        }
        super().__init__(members | (pin_members(config) if config.edges else {}))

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
        m.d.comb += mesh.hold.eq(host.hold)
        if self._config.edges:
            self._add_edges(m, host, mesh)
        else:
            m.d.comb += host.report.eq(mesh.report)
            m.d.comb += mesh.halt.eq(host.halt)
        return m

    def _add_edges(self, m: Module, host: HostPort, mesh: Mesh) -> None:
        m.submodules.edges = edges = Edges(self._config)
        for name, member in pin_members(self._config).items():
            outer, inner = getattr(self, name), getattr(edges, name)
            m.d.comb += inner.eq(outer) if member.flow == In else outer.eq(inner)
        wiring.connect(m, mesh.rim, edges.rim)
        m.d.comb += [
            mesh.joined.eq(self.joined),
            edges.report.eq(mesh.report),
            mesh.halt.eq(edges.halt),
            edges.flush.eq(host.halt),
            host.report.eq(edges.board),
        ]
