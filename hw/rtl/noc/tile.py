"""A tile: one core and its router."""

from amaranth import Module, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.core import FAULT_BITS, Core, activity_layout
from hw.rtl.lib.logic import reset_by
from hw.rtl.noc.router import LINK, STEPS, Router, link_in, link_out
from sw_model.formats.config import Config

TILE = "syncomp_tile"  # the module is written once, and instantiated by this name


class TilePorts:
    """The ports of `tile_signature`, on a tile or on the bare signals around an instance of one."""

    west_in: stream.Interface
    west_out: stream.Interface
    east_in: stream.Interface
    east_out: stream.Interface
    north_in: stream.Interface
    north_out: stream.Interface
    south_in: stream.Interface
    south_out: stream.Interface
    west_edge: Signal
    halt: Signal
    hold: Signal
    idle: Signal
    faults: Signal
    overflow: Signal
    activity: data.View


def tile_signature(config: Config) -> wiring.Signature:
    links = {}
    for side in STEPS:
        links |= {f"{side}_in": In(LINK), f"{side}_out": Out(LINK)}
    others = {
        "west_edge": In(1),
        "halt": In(1),
        "hold": In(1),
        "idle": Out(1),
        "faults": Out(FAULT_BITS),
        "overflow": Out(1),
        "activity": Out(activity_layout(config)),
    }
    return wiring.Signature(links | others)


class Tile(TilePorts, wiring.Component):
    """A core and its router.

    Ports: the router's four links and `west_edge`, the core's reports, `halt`, which keeps
    both in reset, and `hold`, which keeps the core's packets out of the mesh. Those two act from
    the next cycle on. Latency and throughput are theirs.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        super().__init__(tile_signature(config))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        core = Core(self._config)
        router = Router()
        halted = Signal()
        m.d.sync += halted.eq(self.halt)
        m.submodules.core = reset_by(m, halted, core)
        m.submodules.router = reset_by(m, halted, router)

        is_held = Signal()
        m.d.sync += is_held.eq(self.hold)
        wiring.connect(m, core.tx, router.local_in)
        with m.If(is_held):
            m.d.comb += router.local_in.valid.eq(0)
            m.d.comb += core.tx.ready.eq(0)
        wiring.connect(m, router.local_out, core.rx)
        for side in STEPS:
            wiring.connect(m, wiring.flipped(link_in(self, side)), link_in(router, side))
            wiring.connect(m, wiring.flipped(link_out(self, side)), link_out(router, side))

        # The core's `idle` is registered, so the router's must be too, to speak of the same cycle.
        links_idle = Signal()
        m.d.sync += links_idle.eq(router.idle)
        m.d.comb += [
            router.west_edge.eq(self.west_edge),
            self.idle.eq((core.idle & links_idle) | halted),
            self.faults.eq(core.faults),
            self.overflow.eq(core.overflow),
            self.activity.eq(core.activity),
        ]
        return m
