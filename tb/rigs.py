"""Designs that exist only for benches."""

from amaranth import Cat, Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from hw.esu import ESU
from hw.interfaces import Block, read_port, word_stream, write_port
from hw.lanes import Lanes
from hw.scu import SCU
from hw.sram import BankedMemory
from hw.update import NeuronUpdate
from sw_model.words import EventBody, Firing


class Arithmetic(Block):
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
            m.d.comb += [
                unit.enable.eq(1),
                *(getattr(unit, i).eq(getattr(self, i).word_select(n, 16)) for i in self.INPUTS),
                self.result.word_select(n, 16).eq(unit.result),
                self.flags.word_select(n, 16).eq(Cat(unit.write, unit.overflow)),
            ]
        return m


class Chain(Block):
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
        m.submodules.esu = esu = ESU(self._config)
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
        ports = {name: user.signature for name, user in users.items()}
        m.submodules.memory = memory = BankedMemory(self._config, ports)
        for name, user in users.items():
            wiring.connect(m, user, getattr(memory, name))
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
