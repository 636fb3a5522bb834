"""The fire scan."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.fire.cursor import BOUNDS, pixel_words
from hw.rtl.fire.sweep import Sweep
from hw.rtl.fire.touches import TOUCH
from hw.rtl.fire.triggers import Triggers
from hw.rtl.lib.logic import named, register
from hw.rtl.lib.memory_ports import ask, new_read_port, read_port, share_port, write_port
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

        WAIT --> read the population and its directory --> CHECK --> find the window's first word
          ^                                                                     |
          +------------------------------ SWEEP <------ BEGIN <-----------------+

    Ports: `trigger` (Trigger stream in; always ready), `fire` (Firing stream out), `states`,
    `tables` and `write` (SRAM ports), `updated` and `loaded` (what the lanes and the host write),
    `fault`, `overflow` and `idle`.
    Latency: about 21 cycles to the first neuron.
    Throughput: one neuron a cycle, over the number of passes that its model needs.
    """

    trigger: In(word_stream(Trigger))
    updated: In(TOUCH)
    loaded: In(TOUCH)
    fire: Out(word_stream(Firing))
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
        self._bounds = register(BOUNDS, "bounds")
        self._count = Signal(8, name="count")
        self._size = Signal(ADDRESS_BITS, name="size")
        self._words = Signal(8 + ADDRESS_BITS, name="words")  # their product

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.triggers = triggers = self._triggers
        wiring.connect(m, wiring.flipped(self.trigger), triggers.given)
        window = view(Window, named(m, "window", triggers.due.p.window))
        self._connect_sweep(m, window)
        m.d.comb += self._words.eq(self._count * self._size)

        fault = Signal.like(self.fault, name="refusal")
        with m.FSM():
            self._read_descriptors(m)
            with m.State("CHECK"):
                self._check(m, window, fault)
            self._locating_states(m)

            with m.State("BEGIN"):
                m.d.comb += self._sweep.start.eq(1)
                m.next = "SWEEP"

            with m.State("SWEEP"):
                with m.If(~self._sweep.active):
                    m.d.comb += triggers.due.ready.eq(1)
                    m.next = "WAIT"

        wraps = Mux(self._sweep.wraps, Fault.BAD_ADDRESS, 0)
        m.d.sync += self.fault.eq(fault | wraps | Mux(triggers.is_lost, Fault.BAD_DESCRIPTOR, 0))
        m.d.comb += self.idle.eq(triggers.idle & ~self.fault.any())
        return m

    def _connect_sweep(self, m: Module, window: data.View) -> None:
        m.submodules.sweep = sweep = self._sweep
        population, block = self._population, self._directory.block
        wiring.connect(m, sweep.fire, wiring.flipped(self.fire))
        wiring.connect(m, sweep.write, wiring.flipped(self.write))
        wiring.connect(m, sweep.states, wiring.flipped(self.states))
        share_port(m, self.tables, [self._descriptors, sweep.tables])
        m.d.comb += [
            sweep.population.eq(population),
            sweep.bounds.eq(self._bounds),
            sweep.channels.eq(block + population.axon_count),
            sweep.axons.eq(block + window.axons_before),
            sweep.axon_count.eq(population.axon_count - window.axons_before - window.axons_after),
            sweep.clearing.eq(self._triggers.due.p.clear),
            sweep.updated.eq(self.updated),
            sweep.loaded.eq(self.loaded),
            self.overflow.eq(sweep.overflow),
        ]

    def _read_descriptors(self, m: Module) -> None:
        port, trigger = self._descriptors, self._triggers.due
        with m.State("WAIT"):
            with m.If(trigger.valid):
                m.next = "READ_POPULATION"

        with m.State("READ_POPULATION"):
            with m.If(ask(m, port, 2 * trigger.p.id_p)):
                m.next = "POPULATION_ARRIVES"

        with m.State("POPULATION_ARRIVES"):
            m.d.sync += self._population.eq(view(Population, port.data))
            m.next = "READ_DIRECTORY"

        with m.State("READ_DIRECTORY"):
            with m.If(ask(m, port, 2 * trigger.p.id_p + 1)):
                m.next = "DIRECTORY_ARRIVES"

        with m.State("DIRECTORY_ARRIVES"):
            m.d.sync += self._directory.eq(view(Directory, port.data))
            m.next = "CHECK"

    def _check(self, m: Module, window: data.View, fault: Signal) -> None:
        population, bounds = self._population, self._bounds
        x_end = Mux(window.w == 0, population.w, window.x0 + window.w)
        y_end = Mux(window.h == 0, population.h, window.y0 + window.h)
        m.d.sync += [
            bounds.first_x.eq(window.x0),
            bounds.first_y.eq(window.y0),
            bounds.last_x.eq(x_end - 1),
            bounds.last_y.eq(y_end - 1),
            bounds.order.eq(window.order),
            bounds.address.eq(population.start),
            bounds.row_step.eq(pixel_words(population)),
        ]
        fits = (
            (window.x0 < x_end)
            & (x_end <= population.w)
            & (window.y0 < y_end)
            & (y_end <= population.h)
            & (window.axons_before + window.axons_after <= population.axon_count)
        )
        with m.If((population.w == 0) | (population.h == 0)):
            m.d.comb += fault.eq(Fault.NO_POPULATION)
        with m.Elif(self._is_unknown() | ~fits):
            m.d.comb += fault.eq(Fault.BAD_DESCRIPTOR)

        with m.If(fault.any()):
            m.d.comb += self._triggers.due.ready.eq(1)
            m.next = "WAIT"
        with m.Else():
            m.next = "FIRST_ROW" if Feature.WINDOWS in self._features else "BEGIN"

    def _locating_states(self, m: Module) -> None:
        """Three products take turns on one multiplier. A whole population needs none of them."""
        if Feature.WINDOWS not in self._features:
            return
        population, bounds = self._population, self._bounds
        count, size, words = self._count, self._size, self._words
        moved = bounds.address + words
        # The top bit stands for all that lies beyond the memory.
        moved = Cat(moved[:ADDRESS_BITS], moved[ADDRESS_BITS:].any())

        with m.State("FIRST_ROW"):
            m.d.comb += count.eq(bounds.first_y)
            m.d.comb += size.eq(self._directory.pitch)
            m.d.sync += bounds.address.eq(moved)
            m.next = "FIRST_COLUMN"

        with m.State("FIRST_COLUMN"):
            m.d.comb += count.eq(bounds.first_x)
            m.d.comb += size.eq(pixel_words(population))
            m.d.sync += bounds.address.eq(moved)
            m.next = "ROW_STEP"

        # Rows of states follow each other with no gap: the pitch is `w` pixels.
        with m.State("ROW_STEP"):
            m.d.comb += count.eq(population.w - (bounds.last_x - bounds.first_x))
            m.d.comb += size.eq(pixel_words(population))
            m.d.sync += bounds.row_step.eq(words)
            m.next = "BEGIN"

    def _is_unknown(self) -> Value:
        """Whether the population asks for a model or an activation that this hardware lacks."""
        population = self._population
        is_unknown = population.model > max(Model)
        if Feature.TABLE not in self._features:
            is_unknown |= population.activation.matches(*FUNCTIONS)
        return is_unknown
