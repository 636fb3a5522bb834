"""The fire scan."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from hw.fma import LARGEST, MINUS_ZERO, ONE
from hw.interfaces import (
    Block,
    layout,
    read_port,
    register,
    transfers,
    view,
    word_stream,
    write_port,
)
from hw.neuron import OUTCOME, Neuron
from hw.queue import Queue
from sw_model.words import (
    ADDRESS_BITS,
    HOST_ID,
    QUAD,
    Activation,
    Channel,
    ChannelExtra,
    Directory,
    Fault,
    Firing,
    Population,
    Reset,
    Trigger,
)


class _Cursor:
    """Steps through the pixels of one channel. `offset` counts words from the first state."""

    def __init__(
        self, m: Module, name: str, population: Any, c: Any, start: Any, step: Any
    ) -> None:
        self.x, self.y = register(8, f"{name}_x"), register(8, f"{name}_y")
        self.offset = register(ADDRESS_BITS + 1, f"{name}_offset")
        self.active = Signal(name=f"{name}_active")
        next_x, next_y = (self.x + 1)[:8], (self.y + 1)[:8]
        with m.If(start):
            m.d.sync += [self.x.eq(0), self.y.eq(0), self.offset.eq(c[2:]), self.active.eq(1)]
        with m.Elif(step):
            m.d.sync += [self.x.eq(next_x), self.offset.eq(self.offset + population.d[2:] + 1)]
            with m.If(next_x == population.w):
                m.d.sync += [
                    self.x.eq(0),
                    self.y.eq(next_y),
                    self.active.eq(next_y != population.h),
                ]


class FireScan(Block):
    """Fires whole populations, by channel, row and column, and resets their states.

    Ports: `trigger` (Trigger stream in; always ready, so that it never blocks a link), `fire`
    (Firing stream out), `mem` and `write` (SRAM ports), `fault`, `overflow` and `idle`. Triggers
    that are pending together must agree on `clear`.
    Latency: about 16 cycles to the first neuron, and 12 more for each channel.
    Throughput: one neuron a cycle, over the number of passes that its kind needs.
    """

    def __init__(self) -> None:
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
        m.submodules.neuron = neuron = Neuron()
        population = register(layout(Population), "population")
        block, c = register(ADDRESS_BITS, "block"), register(10, "c")
        clearing = register(1, "clearing")
        m.d.comb += [neuron.population.eq(population), self.overflow.eq(neuron.overflow)]

        begins = Signal()
        has_read = Signal()
        has_retired = Signal()
        reader = _Cursor(m, "reader", population, c, begins & ~clearing, has_read)
        writer = _Cursor(m, "writer", population, c, begins, has_retired)
        self._read_states(m, neuron, population, c, reader, has_read)
        self._retire(m, neuron, population, c, clearing, writer, has_retired)
        m.d.comb += [self.fire.p.axons.eq(block), self.fire.p.axon_count.eq(population.axon_count)]
        self._sequence(m, neuron, population, block, c, clearing, writer, begins)
        return m

    def _read_states(
        self, m: Module, neuron: Neuron, population: Any, c: Any, reader: _Cursor, has_read: Any
    ) -> None:
        m.submodules.states = states = Queue(16, 4)
        arrives = Signal()
        # A read may start only if its data is sure of a place.
        wants = reader.active & (states.level < 3)
        m.d.comb += [
            self.mem.valid.eq(wants),
            self.mem.addr.eq(population.start + reader.offset),
            has_read.eq(wants & self.mem.ready),
            states.put.valid.eq(arrives),
            states.put.p.eq(self.mem.data.word_select(c[:2], 16)),
            neuron.states.valid.eq(states.get.valid),
            neuron.states.p.state.eq(states.get.p),
            states.get.ready.eq(neuron.states.ready),
        ]
        m.d.sync += arrives.eq(has_read)

    def _retire(
        self,
        m: Module,
        neuron: Neuron,
        population: Any,
        c: Any,
        clearing: Any,
        writer: _Cursor,
        has_retired: Any,
    ) -> None:
        m.submodules.outcomes = outcomes = Queue(OUTCOME)
        wiring.connect(m, neuron.outcome, outcomes.put)
        outcome, fire, write = outcomes.get, self.fire, self.write

        present = outcome.valid | (writer.active & clearing)
        sent = Signal()
        wrote = Signal()
        # A word is reset once, with the last of its channels.
        resets = present & ~wrote & (clearing | c[:2].all() | (c == population.d))
        lowest = Const(MINUS_ZERO | LARGEST, 16)
        fresh = Mux(
            population.reset == Reset.LOWEST, lowest, Mux(population.reset == Reset.ONE, ONE, 0)
        )
        m.d.comb += [
            fire.valid.eq(outcome.valid & outcome.p.sends & ~sent),
            *(
                fire.p.x.eq(writer.x),
                fire.p.y.eq(writer.y),
                fire.p.c.eq(c),
                fire.p.v.eq(outcome.p.v),
            ),
            write.mask.eq(resets.replicate(QUAD)),
            write.addr.eq(population.start + writer.offset),
            write.data.eq(fresh.replicate(QUAD)),
            has_retired.eq(present & (~fire.valid | fire.ready) & (~resets | write.ready)),
            outcome.ready.eq(has_retired),
        ]
        m.d.sync += [
            sent.eq(~has_retired & (sent | transfers(fire))),
            wrote.eq(~has_retired & (wrote | (resets & write.ready))),
        ]

    def _sequence(
        self,
        m: Module,
        neuron: Neuron,
        population: Any,
        block: Any,
        c: Any,
        clearing: Any,
        writer: _Cursor,
        begins: Any,
    ) -> None:
        """Choose a population, read its descriptors, and start each of its channels in turn."""
        pending = Signal(HOST_ID + 1)
        id_p = register(5, "id_p")
        channel, extra = (
            register(layout(Channel), "channel"),
            register(layout(ChannelExtra), "extra"),
        )
        values = register(ADDRESS_BITS, "values")  # address of the next per-channel word
        m.d.comb += [neuron.channel.eq(channel), neuron.extra.eq(extra), self.trigger.ready.eq(1)]
        has_extra = population.activation == Activation.LEAKY
        taken = Signal()

        def fetch(name: str, address: Any, following: Any, *effects: Any) -> None:
            with m.State(f"read_{name}"):
                m.d.comb += [self.mem.valid.eq(1), self.mem.addr.eq(address)]
                with m.If(self.mem.ready):
                    m.next = f"{name}_arrives"
            with m.State(f"{name}_arrives"):
                m.d.sync += effects
                following()

        def then(state: str, condition: Any = 0, instead: str = "wait") -> Any:
            def go() -> None:
                with m.If(condition):
                    m.next = instead
                with m.Else():
                    m.next = state

            return go

        word, step = self.mem.data, values.eq(values + 1)
        m.d.sync += self.fault.eq(0)
        with m.FSM() as fsm:
            with m.State("wait"):
                for n in reversed(range(len(pending))):
                    with m.If(pending[n]):
                        m.d.sync += id_p.eq(n)
                then("wait", pending.any(), "read_population")()
            fetch(
                "population",
                Cat(Const(0, 1), id_p),
                then("read_directory"),
                population.eq(view(Population, word)),
            )
            fetch(
                "directory",
                Cat(Const(1, 1), id_p),
                then("check"),
                block.eq(view(Directory, word).block),
            )
            with m.State("check"):
                m.d.comb += taken.eq(1)
                m.d.sync += [c.eq(0), values.eq(block + population.axon_count)]
                missing = (population.w == 0) | (population.h == 0)
                unknown = (population.activation > max(Activation)) | (
                    population.reset > max(Reset)
                )
                m.d.sync += self.fault.eq(
                    Mux(missing, Fault.NO_POPULATION, Mux(unknown, Fault.BAD_DESCRIPTOR, 0))
                )
                then("read_channel", missing | unknown)()
            fetch(
                "channel",
                values,
                then("begin", has_extra, "read_extra"),
                channel.eq(view(Channel, word)),
                step,
            )
            fetch("extra", values, then("begin"), extra.eq(view(ChannelExtra, word)), step)
            with m.State("begin"):
                m.d.comb += begins.eq(1)
                m.next = "scan"
            with m.State("scan"):
                # States that wrap round the memory would make a garbage population endless.
                with m.If(writer.active & (population.start + writer.offset)[ADDRESS_BITS:].any()):
                    m.d.sync += self.fault.eq(Fault.BAD_ADDRESS)
                with m.If(~writer.active):
                    done = Cat(c[:2] | clearing.replicate(2), c[2:])
                    m.d.sync += c.eq(done + 1)
                    then("read_channel", done >= population.d)()

        for n, bit in enumerate(pending):
            arrives = self.trigger.valid & (self.trigger.p.id_p == n)
            m.d.sync += bit.eq(arrives | (bit & ~(taken & (id_p == n))))
        with m.If(self.trigger.valid):
            m.d.sync += clearing.eq(self.trigger.p.clear)
        m.d.comb += self.idle.eq(fsm.ongoing("wait") & ~pending.any() & ~self.fault.any())
