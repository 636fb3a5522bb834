"""Designs that exist only for benches."""

from itertools import product

from amaranth import Cat, Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.esu.esu import ESU
from hw.rtl.host.port import HostPort
from hw.rtl.lanes.lanes import Lanes
from hw.rtl.lanes.update import NeuronUpdate
from hw.rtl.lib.banks import BankedMemory, share_memory
from hw.rtl.lib.memory_ports import read_port, write_port
from hw.rtl.lib.words import OPERATION, merges_events, word_stream
from hw.rtl.noc.router import LINK, OPPOSITE, STEPS, Router
from hw.rtl.scu import SCU
from sw_model.formats.words import EventBody, Firing


class Arithmetic(wiring.Component):
    """Many lanes side by side, 16 bits of each port apiece, so that Python's share stays small."""

    UNITS = 16
    INPUTS = ("state", "v", "weight", "format", "exponent", "update")

    def __init__(self, config):
        width = 16 * self.UNITS
        outputs = {"result": Out(width), "flags": Out(width)}
        super().__init__({name: In(width) for name in self.INPUTS} | outputs)

    def elaborate(self, platform):
        m = Module()
        for n in range(self.UNITS):
            m.submodules[f"lane{n}"] = unit = NeuronUpdate()
            for name, _ in OPERATION:
                m.d.comb += unit.operation[name].eq(getattr(self, name).word_select(n, 16))
            m.d.comb += [
                unit.enable.eq(1),
                unit.state.eq(self.state.word_select(n, 16)),
                unit.code.eq(self.weight.word_select(n, 16)),
                self.result.word_select(n, 16).eq(unit.result),
                self.flags.word_select(n, 16).eq(Cat(unit.write, unit.overflow)),
            ]
        return m


class Chain(wiring.Component):
    """SCU -> ESU -> lanes -> banked SRAM. `peek` outranks the other readers, to stall them."""

    def __init__(self, config):
        self._config = config
        super().__init__(
            {
                "fire": In(word_stream(Firing)),
                "poke": In(write_port()),
                "peek": In(read_port()),
                "overflow": Out(1),
                "idle": Out(1),
            }
        )

    def elaborate(self, platform):
        m = Module()
        m.submodules.scu = scu = SCU(self._config)
        m.submodules.esu = esu = ESU(self._config, merges_events(self._config))
        m.submodules.lanes = lanes = Lanes(self._config)
        users = {
            "write": lanes.write,
            "poke": wiring.flipped(self.poke),
            "peek": wiring.flipped(self.peek),
            "states": lanes.states,
            "weights": lanes.weights,
            "descriptors": esu.mem,
            "axons": scu.mem,
        }
        share_memory(m, self._config, users)
        wiring.connect(m, wiring.flipped(self.fire), scu.fire)
        wiring.connect(m, esu.beat, lanes.beat)
        m.d.comb += [
            esu.event.valid.eq(scu.event.valid),
            scu.event.ready.eq(esu.event.ready),
            *(esu.event.p[name].eq(scu.event.p[name]) for name in EventBody.fields()),
            self.overflow.eq(lanes.overflow),
            self.idle.eq(scu.idle & esu.idle & lanes.idle),
        ]
        return m


def memory_ports(config):
    """Those of a core, from the highest priority down."""
    wide = config.beat_words
    lanes = {
        "update": write_port(wide, stalls=False),
        "states": read_port(wide),
        "weights": read_port(wide),
    }
    others = {
        "descriptors": read_port(),
        "axons": read_port(),
        "write": write_port(),
        "read": read_port(),
        "channels": read_port(),
    }
    return lanes | others


def core_memory(config):
    return BankedMemory(config, memory_ports(config))


class PresetHostPort(HostPort):
    """No bench can count to 2^64. So here `s_axis_tlast` sets every counter to `s_axis_tdata`."""

    def elaborate(self, platform):
        m = super().elaborate(platform)
        with m.If(self.s_axis.tlast):
            m.d.sync += [counter.eq(self.s_axis.tdata) for counter in self._counts.values()]
        return m


class Network(wiring.Component):
    """A mesh of routers alone. `n_X_Y_in` and `n_X_Y_out` stand in for each core."""

    def __init__(self, config):
        self._places = list(product(*map(range, config.mesh)))
        names = [f"n_{x}_{y}" for x, y in self._places]
        links = {}
        for name in [*names, "host"]:
            links |= {f"{name}_in": In(LINK), f"{name}_out": Out(LINK)}
        super().__init__(links | {"idle": Out(1)})

    def elaborate(self, platform):
        m = Module()
        routers = {place: Router() for place in self._places}
        for (x, y), router in routers.items():
            m.submodules[f"router_{x}_{y}"] = router
            m.d.comb += router.west_edge.eq(x == 0)
            wiring.connect(m, wiring.flipped(getattr(self, f"n_{x}_{y}_in")), router.local_in)
            wiring.connect(m, wiring.flipped(getattr(self, f"n_{x}_{y}_out")), router.local_out)
            for side, (dx, dy) in STEPS.items():
                if other := routers.get((x + dx, y + dy)):
                    wiring.connect(
                        m, getattr(router, f"{side}_out"), getattr(other, f"{OPPOSITE[side]}_in")
                    )
        wiring.connect(m, wiring.flipped(self.host_in), routers[0, 0].west_in)
        wiring.connect(m, wiring.flipped(self.host_out), routers[0, 0].north_out)
        m.d.comb += self.idle.eq(Cat(router.idle for router in routers.values()).all())
        return m
