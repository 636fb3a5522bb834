"""The whole accelerator."""

from typing import Any

from amaranth import Module
from amaranth.lib import wiring

from hw.rtl.host.port import OUTSIDE, HostPort
from hw.rtl.lib.interfaces import Block
from hw.rtl.noc.mesh import TILE, Mesh, Tile
from sw_model.formats.config import Config


class Top(Block):
    """A host port and a mesh of cores.

    Ports: `s_axis`, `m_axis`, `s_axil` and `irq`, as the host port has them.
    Latency and throughput depend on the network; `syncomp run` measures them.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        super().__init__(OUTSIDE)

    def shared_modules(self) -> dict[str, Block]:
        return {TILE: Tile(self._config)}

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.host = host = HostPort(self._config)
        m.submodules.mesh = mesh = Mesh(self._config)
        for name in ("s_axis", "m_axis", "s_axil"):
            wiring.connect(m, wiring.flipped(getattr(self, name)), getattr(host, name))
        wiring.connect(m, host.to_mesh, mesh.from_host)
        wiring.connect(m, mesh.to_host, host.from_mesh)
        m.d.comb += [self.irq.eq(host.irq), host.report.eq(mesh.report), mesh.halt.eq(host.halt)]
        return m
