"""The fire scan."""

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.fire.cursor import last_channel
from hw.rtl.fire.passes import PARAMETERS
from hw.rtl.fire.sweep import Sweep
from hw.rtl.lib.logic import register
from hw.rtl.lib.memory_ports import ask, new_read_port, read_port, share_port, write_port
from hw.rtl.lib.words import view, word_stream
from sw_model.formats.config import Config
from sw_model.formats.curves import FUNCTIONS
from sw_model.formats.words import (
    ADDRESS_BITS,
    HOST_ID,
    QUAD,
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


class FireScan(wiring.Component):
    """Fires whole populations, by channel, row and column, and updates or resets their states.

        WAIT --> read the population and its directory --> CHECK
          ^                                                  v
          +-- SWEEP <-- BEGIN <-- read the channel's one or two words
                +------ the next channel ------^

    Ports: `trigger` (Trigger stream in; always ready, so that it never blocks a link), `fire`
    (Firing stream out), `mem` and `write` (SRAM ports), `fault`, `overflow` and `idle`. Triggers
    that are pending together must agree on `clear`.
    Latency: about 18 cycles to the first neuron, and 12 more for each channel.
    Throughput: one neuron a cycle, over the number of passes that its model needs.
    """

    trigger: In(word_stream(Trigger))
    fire: Out(word_stream(Firing))
    mem: Out(read_port())
    write: Out(write_port())
    fault: Out(4)
    overflow: Out(1)
    idle: Out(1)

    def __init__(self, config: Config) -> None:
        super().__init__()
        self._features = config.features
        self._sweep = Sweep(config)
        self._tables = new_read_port("tables")
        self._pending = Signal(HOST_ID + 1, name="pending")  # a bit for each population
        self._clearing = register(1, "clearing")
        self._id_p = register(5, "id_p")
        self._parameters = register(PARAMETERS, "parameters")
        self._axons = register(ADDRESS_BITS, "axons")
        self._c = register(10, "c")
        self._channel_address = register(ADDRESS_BITS, "channel_address")

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.sweep = sweep = self._sweep
        wiring.connect(m, sweep.fire, wiring.flipped(self.fire))
        wiring.connect(m, sweep.write, wiring.flipped(self.write))
        share_port(m, self.mem, [self._tables, sweep.mem])
        m.d.comb += [
            sweep.parameters.eq(self._parameters),
            sweep.c.eq(self._c),
            sweep.axons.eq(self._axons),
            sweep.clearing.eq(self._clearing),
            self.overflow.eq(sweep.overflow),
            self.trigger.ready.eq(1),
        ]

        m.d.sync += self.fault.eq(Mux(sweep.wraps, Fault.BAD_ADDRESS, 0))
        with m.FSM() as fsm:
            self._population_states(m)
            self._channel_states(m)

        is_taken = fsm.ongoing("POPULATION_ARRIVES")
        for id_p, is_pending in enumerate(self._pending):
            with m.If(self.trigger.valid & (self.trigger.p.id_p == id_p)):
                m.d.sync += is_pending.eq(1)
            with m.Elif(is_taken & (self._id_p == id_p)):
                m.d.sync += is_pending.eq(0)
        with m.If(self.trigger.valid):
            m.d.sync += self._clearing.eq(self.trigger.p.clear)
        m.d.comb += self.idle.eq(fsm.ongoing("WAIT") & ~self._pending.any() & ~self.fault.any())
        return m

    def _population_states(self, m: Module) -> None:
        tables, population = self._tables, self._parameters.population
        with m.State("WAIT"):
            for id_p in reversed(range(len(self._pending))):  # so the lowest wins
                with m.If(self._pending[id_p]):
                    m.d.sync += self._id_p.eq(id_p)
            with m.If(self._pending.any()):
                m.next = "READ_POPULATION"

        with m.State("READ_POPULATION"):
            with m.If(ask(m, tables, 2 * self._id_p)):
                m.next = "POPULATION_ARRIVES"

        with m.State("POPULATION_ARRIVES"):
            m.d.sync += population.eq(view(Population, tables.data))
            m.next = "READ_DIRECTORY"

        with m.State("READ_DIRECTORY"):
            with m.If(ask(m, tables, 2 * self._id_p + 1)):
                m.next = "DIRECTORY_ARRIVES"

        with m.State("DIRECTORY_ARRIVES"):
            m.d.sync += self._axons.eq(view(Directory, tables.data).block)
            m.next = "CHECK"

        with m.State("CHECK"):
            m.d.sync += self._c.eq(0)
            m.d.sync += self._channel_address.eq(self._axons + population.axon_count)
            with m.If((population.w == 0) | (population.h == 0)):
                m.d.sync += self.fault.eq(Fault.NO_POPULATION)
                m.next = "WAIT"
            with m.Elif(self._is_unknown()):
                m.d.sync += self.fault.eq(Fault.BAD_DESCRIPTOR)
                m.next = "WAIT"
            with m.Else():
                m.next = "READ_CHANNEL"

    def _channel_states(self, m: Module) -> None:
        tables, population = self._tables, self._parameters.population
        address = self._channel_address
        with m.State("READ_CHANNEL"):
            with m.If(ask(m, tables, address)):
                m.next = "CHANNEL_ARRIVES"

        with m.State("CHANNEL_ARRIVES"):
            m.d.sync += self._parameters.channel.eq(view(Channel, tables.data))
            m.d.sync += address.eq(address + 1)
            with m.If(
                (population.activation == Activation.LEAKY) | (population.model != Model.PLAIN)
            ):
                m.next = "READ_EXTRA"
            with m.Else():
                m.next = "BEGIN"

        with m.State("READ_EXTRA"):
            with m.If(ask(m, tables, address)):
                m.next = "EXTRA_ARRIVES"

        with m.State("EXTRA_ARRIVES"):
            m.d.sync += self._parameters.extra.eq(view(ChannelExtra, tables.data))
            m.d.sync += address.eq(address + 1)
            m.next = "BEGIN"

        with m.State("BEGIN"):
            m.d.comb += self._sweep.start.eq(1)
            m.next = "SWEEP"

        with m.State("SWEEP"):
            # A clearing sweep writes whole words, and so does four channels at once.
            last_done = Mux(self._clearing, self._c | (QUAD - 1), self._c)
            with m.If(~self._sweep.active):
                m.d.sync += self._c.eq(last_done + 1)
                with m.If(last_done >= last_channel(population)):
                    m.next = "WAIT"
                with m.Else():
                    m.next = "READ_CHANNEL"

    def _is_unknown(self) -> Value:
        """Whether the population asks for a model or an activation that this hardware lacks."""
        population = self._parameters.population
        is_unknown = population.model > max(Model)
        if Feature.TABLE not in self._features:
            is_unknown |= population.activation.matches(*FUNCTIONS)
        return is_unknown
