"""The fire scan."""

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.fire.locator import Locator
from hw.rtl.fire.sweep import Sweep
from hw.rtl.fire.touches import TOUCH
from hw.rtl.fire.triggers import Triggers
from hw.rtl.lib.clocks import if_needed
from hw.rtl.lib.logic import history_of, named, register
from hw.rtl.lib.memory_ports import (
    READ_LATENCY,
    ask,
    new_read_port,
    read_port,
    share_port,
    write_port,
)
from hw.rtl.lib.words import layout, view, word_stream
from sw_model.formats.config import Config
from sw_model.formats.curves import FUNCTIONS
from sw_model.formats.words import (
    ADDRESS_BITS,
    Directory,
    Fault,
    Feature,
    Firing,
    Model,
    Population,
    Trigger,
    Window,
)


class FireScan(wiring.Component):
    """Fires windows of populations, and updates or resets their states.

        WAIT --> READ_POPULATION --> READ_DIRECTORY --> AWAIT_DIRECTORY --> LOCATE --> SWEEP
          ^-------------------------------------------------- a fault --------+---------+

    Ports: `trigger` (Trigger stream in; always ready), `fire` (Firing stream out), `begins` (a
    window does, and its axons are on `fire` from now on), `states`,
    `tables` and `write` (SRAM ports), `updated` and `loaded` (what the lanes and the host write),
    `fault`, `overflow` and `idle`.
    Latency: about 31 cycles to the first neuron.
    Throughput: one neuron a cycle, over the number of passes that its model needs.
    """

    trigger: In(word_stream(Trigger))
    updated: In(TOUCH)
    loaded: In(TOUCH)
    fire: Out(word_stream(Firing))
    begins: Out(1)
    states: Out(read_port())
    tables: Out(read_port())
    write: Out(write_port())
    fault: Out(4)
    overflow: Out(1)
    idle: Out(1)

    def __init__(self, config: Config) -> None:
        super().__init__()
        self._features = config.features
        self._triggers = Triggers(config)
        self._sweep = Sweep(config)
        self._descriptors = new_read_port("descriptors")
        self._population = register(layout(Population), "population")
        self._directory = register(layout(Directory), "directory")
        self._locator = Locator(config)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.triggers = triggers = self._triggers
        m.submodules.locator = locator = self._locator
        wiring.connect(m, wiring.flipped(self.trigger), triggers.given)
        window = view(Window, named(m, "window", triggers.due.p.window))
        m.d.comb += locator.population.eq(self._population)
        m.d.comb += locator.pitch.eq(self._directory.pitch)
        m.d.comb += locator.window.eq(window)
        self._connect_sweep(m, window)

        port, trigger = self._descriptors, triggers.due
        granted = history_of(m, "granted", port.valid & port.ready, READ_LATENCY)
        has_population = register(1)
        with m.If(granted[-1] & ~has_population):
            m.d.sync += self._population.eq(view(Population, port.data))
            m.d.sync += has_population.eq(1)

        fault = Signal.like(self.fault, name="refusal")
        with m.FSM():
            with m.State("WAIT"):
                m.d.sync += has_population.eq(0)
                with m.If(trigger.valid):
                    m.next = "READ_POPULATION"

            with m.State("READ_POPULATION"):
                with m.If(ask(m, port, 2 * trigger.p.id_p)):
                    m.next = "READ_DIRECTORY"

            with m.State("READ_DIRECTORY"):
                with m.If(ask(m, port, 2 * trigger.p.id_p + 1)):
                    m.next = "AWAIT_DIRECTORY"

            with m.State("AWAIT_DIRECTORY"):
                with m.If(granted[-1] & has_population):
                    m.d.sync += self._directory.eq(view(Directory, port.data))
                    m.d.comb += locator.start.eq(1)
                    m.next = "LOCATE"

            with m.State("LOCATE"):
                with m.If(locator.is_done):
                    self._check(m, fault)

            with m.State("SWEEP"):
                with m.If(~self._sweep.active):
                    m.d.comb += trigger.ready.eq(1)
                    m.next = "WAIT"

        wraps = Mux(self._sweep.wraps, Fault.BAD_ADDRESS, 0)
        m.d.sync += self.fault.eq(fault | wraps | Mux(triggers.is_lost, Fault.BAD_DESCRIPTOR, 0))
        m.d.comb += self.idle.eq(triggers.idle & ~self.fault.any())
        is_touched = self.updated.valid | self.loaded.valid
        was_busy = Signal()
        m.d.sync += was_busy.eq(is_touched | ~self.idle)
        self.is_awake = self.trigger.valid | is_touched | ~self.idle | was_busy
        return m

    def _connect_sweep(self, m: Module, window: data.View) -> None:
        m.submodules.sweep = sweep = self._sweep
        population, block = self._population, self._directory.block
        wiring.connect(m, sweep.fire, wiring.flipped(self.fire))
        wiring.connect(m, sweep.write, wiring.flipped(self.write))
        wiring.connect(m, sweep.states, wiring.flipped(self.states))
        share_port(m, self.tables, [self._descriptors, sweep.tables])
        channels = register(ADDRESS_BITS)
        axons = register(ADDRESS_BITS)
        axon_count = register(8)
        clearing = register(1)
        with m.If(if_needed(self._locator.is_busy)):
            m.d.sync += [
                channels.eq(block + population.axon_count),
                axons.eq(block + window.axons_before),
                axon_count.eq(population.axon_count - window.axons_before - window.axons_after),
            ]
        m.d.sync += self.begins.eq(sweep.start)
        m.d.sync += clearing.eq(self._triggers.due.p.clear)
        m.d.comb += [
            sweep.population.eq(population),
            sweep.bounds.eq(self._locator.bounds),
            sweep.channels.eq(channels),
            sweep.axons.eq(axons),
            sweep.axon_count.eq(axon_count),
            sweep.clearing.eq(clearing),
            sweep.updated.eq(self.updated),
            sweep.loaded.eq(self.loaded),
            self.overflow.eq(sweep.overflow),
        ]

    def _check(self, m: Module, fault: Signal) -> None:
        population = self._population
        with m.If((population.w == 0) | (population.h == 0)):
            m.d.comb += fault.eq(Fault.NO_POPULATION)
        with m.Elif(self._is_unknown() | ~self._locator.fits):
            m.d.comb += fault.eq(Fault.BAD_DESCRIPTOR)

        with m.If(fault.any()):
            m.d.comb += self._triggers.due.ready.eq(1)
            m.next = "WAIT"
        with m.Else():
            m.d.comb += self._sweep.start.eq(1)
            m.next = "SWEEP"

    def _is_unknown(self) -> Value:
        """Whether the population asks for a model or an activation that this hardware lacks."""
        population = self._population
        is_unknown = population.model > max(Model)
        if Feature.TABLE not in self._features:
            is_unknown |= population.activation.matches(*FUNCTIONS)
        return is_unknown
