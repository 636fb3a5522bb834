"""Designs that exist only for benches."""

from itertools import product

from amaranth import Cat, Module, Mux
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.edges.bridge import Bridge
from hw.rtl.esu.esu import ESU
from hw.rtl.host.port import HostPort
from hw.rtl.lanes.lanes import Lanes
from hw.rtl.lanes.update import NeuronUpdate
from hw.rtl.lib.banks import BankedMemory, share_memory
from hw.rtl.lib.memory_ports import patient_port, read_port, write_port
from hw.rtl.lib.words import OPERATION, TERM, beat_layout, word_stream
from hw.rtl.noc.router import LINK, OPPOSITE, STEPS, Router
from hw.rtl.scu import SCU
from sw_model.formats.edges import credits_of
from sw_model.formats.words import EventBody, Firing, Packet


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


class MergingEsu(wiring.Component):
    """A core's ESU, whose beats have their terms looked up: a `v` and an `exponent` for each lane.

    Like the block `esu`, it forgets its descriptors once it is idle.
    """

    def __init__(self, config):
        self._esu, self._lanes = ESU(config, in_core=True), config.lanes
        terms = {name: field.width * config.lanes for name, field in TERM}
        beat = stream.Signature(data.StructLayout(beat_layout(config).members | terms))
        kept = {
            name: self._esu.signature.members[name] for name in ("event", "mem", "fault", "idle")
        }
        super().__init__(kept | {"beat": Out(beat)})

    def elaborate(self, platform):
        m = Module()
        m.submodules.esu = esu = self._esu
        wiring.connect(m, wiring.flipped(self.event), esu.event)
        wiring.connect(m, wiring.flipped(self.mem), esu.mem)
        m.d.comb += [
            self.fault.eq(esu.fault),
            self.idle.eq(esu.idle),
            esu.forget.eq(esu.idle & ~self.event.valid),
            self.beat.valid.eq(esu.beat.valid),
            esu.beat.ready.eq(self.beat.ready),
            esu.terms.ticket.eq(esu.beat.p.ticket),
        ]
        for name, field in self.beat.p.shape():
            if name not in TERM.members:
                m.d.comb += self.beat.p[name].eq(esu.beat.p[name])
                continue
            # A lane that is not in use may have a term that was never written.
            for lane in range(self._lanes):
                term = Mux(esu.beat.p.mask[lane], esu.terms.given[f"lane{lane}"][name], 0)
                m.d.comb += self.beat.p[name].word_select(lane, field.width // self._lanes).eq(term)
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
        m.submodules.esu = esu = ESU(self._config, in_core=True)
        m.submodules.lanes = lanes = Lanes(self._config)
        users = {
            "write": lanes.write,
            "poke": wiring.flipped(self.poke),
            "peek": wiring.flipped(self.peek),
            "states": lanes.states,
            "weights": lanes.weights,
            "descriptors": esu.mem,
            "axons": patient_port(m, "axons", scu.mem),
        }
        share_memory(m, self._config, users)
        wiring.connect(m, wiring.flipped(self.fire), scu.fire)
        wiring.connect(m, esu.beat, lanes.beat)
        if esu.merges:
            wiring.connect(m, lanes.terms, esu.terms)
            m.d.comb += esu.forget.eq(self.poke.mask.any())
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


def link_bridge(config):
    """The leading end."""
    return Bridge(Packet, config.edge_bits, credits_of(config.edge_bits), leads=True)
