"""The fire scan."""

from collections.abc import Callable
from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.fire.sweep import Sweep, last_channel
from hw.rtl.lib.interfaces import Block, layout, read_port, register, view, word_stream, write_port
from sw_model.formats.config import Config
from sw_model.formats.words import (
    ADDRESS_BITS,
    HOST_ID,
    Activation,
    Channel,
    ChannelExtra,
    Directory,
    Fault,
    Feature,
    Firing,
    Model,
    Population,
    Trigger,
)


class FireScan(Block):
    """Fires whole populations, by channel, row and column, and updates or resets their states.

    Ports: `trigger` (Trigger stream in; always ready, so that it never blocks a link), `fire`
    (Firing stream out), `mem` and `write` (SRAM ports), `fault`, `overflow` and `idle`. Triggers
    that are pending together must agree on `clear`.
    Latency: about 18 cycles to the first neuron, and 12 more for each channel.
    Throughput: one neuron a cycle, over the number of passes that its model needs.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        super().__init__(
            {
                "trigger": In(word_stream(Trigger)),
                "fire": Out(word_stream(Firing)),
                "mem": Out(read_port()),
                "write": Out(write_port()),
                "fault": Out(4),
                "overflow": Out(1),
                "idle": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.sweep = sweep = Sweep(self._config)
        wiring.connect(m, sweep.fire, wiring.flipped(self.fire))
        wiring.connect(m, sweep.write, wiring.flipped(self.write))
        held = {
            "population": register(layout(Population), "population"),
            "channel": register(layout(Channel), "channel"),
            "extra": register(layout(ChannelExtra), "extra"),
            "c": register(10, "c"),
            "clearing": register(1, "clearing"),
        }
        population, channel, extra, c, clearing = held.values()
        block, address = register(ADDRESS_BITS, "block"), register(ADDRESS_BITS, "address")
        pending = Signal(HOST_ID + 1)
        fetching = Signal()
        m.d.comb += [
            *(getattr(sweep, name).eq(value) for name, value in held.items()),
            *(self.fire.p.axons.eq(block), self.fire.p.axon_count.eq(population.axon_count)),
            self.mem.valid.eq(fetching | sweep.mem.valid),
            self.mem.addr.eq(Mux(fetching, address, sweep.mem.addr)),
            *(sweep.mem.ready.eq(self.mem.ready), sweep.mem.data.eq(self.mem.data)),
            self.overflow.eq(sweep.overflow),
            self.trigger.ready.eq(1),
        ]
        m.d.sync += self.fault.eq(Mux(sweep.wraps, Fault.BAD_ADDRESS, 0))

        def read(name: str) -> None:
            m.d.sync += fetching.eq(1)
            m.next = f"read_{name}"

        def fetch(name: str, target: Any, word: Any, then: Callable[[], None]) -> None:
            with m.State(f"read_{name}"), m.If(self.mem.ready):
                m.d.sync += fetching.eq(0)
                m.next = f"{name}_arrives"
            with m.State(f"{name}_arrives"):
                m.d.sync += [target.eq(word), address.eq(address + 1)]
                then()

        def go(state: str) -> None:
            m.next = state

        def extra_or_begin() -> None:
            with m.If((population.activation == Activation.LEAKY) | population.model.any()):
                read("extra")
            with m.Else():
                m.next = "begin"

        data = self.mem.data
        with m.FSM() as fsm:
            with m.State("wait"):
                for n in reversed(range(len(pending))):
                    with m.If(pending[n]):
                        m.d.sync += address.eq(2 * n)
                with m.If(pending.any()):
                    read("population")
            fetch("population", population, view(Population, data), lambda: read("directory"))
            fetch("directory", block, view(Directory, data).block, lambda: go("check"))
            with m.State("check"):
                m.d.sync += [c.eq(0), address.eq(block + population.axon_count)]
                with m.If((population.w == 0) | (population.h == 0)):
                    m.d.sync += self.fault.eq(Fault.NO_POPULATION)
                    m.next = "wait"
                with m.Elif(self._is_unknown(population)):
                    m.d.sync += self.fault.eq(Fault.BAD_DESCRIPTOR)
                    m.next = "wait"
                with m.Else():
                    read("channel")
            fetch("channel", channel, view(Channel, data), extra_or_begin)
            fetch("extra", extra, view(ChannelExtra, data), lambda: go("begin"))
            with m.State("begin"):
                m.d.comb += sweep.begin.eq(1)
                m.next = "sweep"
            with m.State("sweep"), m.If(~sweep.active):
                done = Cat(c[:2] | clearing.replicate(2), c[2:])
                m.d.sync += c.eq(done + 1)
                with m.If(done >= last_channel(population)):
                    m.next = "wait"
                with m.Else():
                    read("channel")

        for n, bit in enumerate(pending):
            arrives = self.trigger.valid & (self.trigger.p.id_p == n)
            taken = fsm.ongoing("population_arrives") & (address[1:6] == n)
            m.d.sync += bit.eq(arrives | (bit & ~taken))
        with m.If(self.trigger.valid):
            m.d.sync += clearing.eq(self.trigger.p.clear)
        m.d.comb += self.idle.eq(fsm.ongoing("wait") & ~pending.any() & ~self.fault.any())
        return m

    def _is_unknown(self, population: Any) -> Any:
        lacks_table = Feature.TABLE not in self._config.features
        return (population.activation[1] & lacks_table) | (population.model > max(Model))
