"""The fire scan's inner loop."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.fire.neuron import OUTCOME, Neuron
from hw.rtl.lib.fma import LARGEST, MINUS_ZERO, ONE
from hw.rtl.lib.interfaces import (
    Block,
    layout,
    read_port,
    register,
    transfers,
    word_stream,
    write_port,
)
from hw.rtl.lib.queue import Queue
from sw_model.formats.config import Config
from sw_model.formats.words import (
    ADDRESS_BITS,
    QUAD,
    Channel,
    ChannelExtra,
    Firing,
    Model,
    Population,
    Reset,
)


def last_channel(population: Any) -> Any:
    """`Population.channels`, less one."""
    d = population.d
    return Mux(population.model == Model.DELTA, Cat(d[:2], d[3:]), d)


class _Cursor:
    """Steps through the words of one channel. A delta neuron has two, evenly spaced."""

    def __init__(self, m: Module, name: str, population: Any, first: Any, start: Any) -> None:
        self.x, self.y = register(8, f"{name}_x"), register(8, f"{name}_y")
        self.address = register(ADDRESS_BITS + 1, f"{name}_address")
        self.active, self.second = Signal(name=f"{name}_active"), register(1, f"{name}_second")
        self.step = Signal(name=f"{name}_step")
        self.finishes = self.second | (population.model != Model.DELTA)
        next_x, next_y = (self.x + 1)[:8], (self.y + 1)[:8]
        with m.If(start):
            m.d.sync += [self.x.eq(0), self.y.eq(0), self.second.eq(0)]
            m.d.sync += [self.address.eq(first), self.active.eq(1)]
        with m.Elif(self.step):
            m.d.sync += self.address.eq(self.address + last_channel(population)[2:] + 1)
            m.d.sync += self.second.eq(~self.finishes)
            with m.If(self.finishes):
                m.d.sync += self.x.eq(next_x)
            with m.If(self.finishes & (next_x == population.w)):
                m.d.sync += [self.x.eq(0), self.y.eq(next_y)]
                m.d.sync += self.active.eq(next_y != population.h)


class Sweep(Block):
    """Fires or clears one channel of a population, row by row.

    Ports: `begin` (a pulse) and `active`; `population`, `channel`, `extra`, `c` and `clearing`,
    which must hold still; `fire` (stream out, without the axons), `mem`, `write`, `overflow`, and
    `wraps` (the states run past the last address).
    Latency: 10 cycles. Throughput: one neuron a cycle, over the passes that it needs.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        super().__init__(
            {
                "population": In(layout(Population)),
                "channel": In(layout(Channel)),
                "extra": In(layout(ChannelExtra)),
                **{"c": In(10), "clearing": In(1), "begin": In(1)},
                "fire": Out(word_stream(Firing)),
                "mem": Out(read_port()),
                "write": Out(write_port()),
                **{name: Out(1) for name in ("active", "overflow", "wraps")},
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.neuron = neuron = Neuron(self._config)
        m.submodules.states = states = Queue(16, 4)
        m.submodules.outcomes = outcomes = Queue(OUTCOME)
        wiring.connect(m, states.get, neuron.states)
        wiring.connect(m, neuron.outcome, outcomes.put)
        first = self.population.start + self.c[2:]
        reader = _Cursor(m, "reader", self.population, first, self.begin & ~self.clearing)
        writer = _Cursor(m, "writer", self.population, first, self.begin)

        # The state is registered before the queue, as an SRAM's output comes late in its cycle.
        arrives = Signal()
        state = register(16, "state")
        m.d.sync += [
            arrives.eq(reader.step),
            states.put.valid.eq(arrives),
            state.eq(self.mem.data.word_select(self.c[:2], 16)),
        ]
        m.d.comb += [
            *(getattr(neuron, n).eq(getattr(self, n)) for n in ("population", "channel", "extra")),
            # A read may start only if its data is sure of a place.
            self.mem.valid.eq(reader.active & (states.level < 2)),
            self.mem.addr.eq(reader.address),
            reader.step.eq(self.mem.valid & self.mem.ready),
            states.put.p.eq(state),
            self.active.eq(writer.active),
            self.overflow.eq(neuron.overflow),
            self.wraps.eq(writer.active & writer.address[-1]),
        ]
        self._retire(m, outcomes.get, writer)
        return m

    def _retire(self, m: Module, outcome: Any, writer: _Cursor) -> None:
        """Each word gets at most one write: the neuron's own new value, or a reset of all four."""
        population, c, clearing, fire = self.population, self.c, self.clearing, self.fire
        resets, stores = register(1, "resets"), register(1, "stores")
        # A word is reset once, with the last of its channels.
        ends_word = c[:2].all() | (c == last_channel(population))
        m.d.sync += [
            resets.eq(clearing | (ends_word & (population.reset != Reset.KEEP))),
            stores.eq(~clearing & (population.model > Model.DELTA)),
        ]
        sent = Signal()
        wrote = Signal()
        present = outcome.valid | (writer.active & clearing)
        one_lane = ~clearing & (stores | writer.second)
        writes = present & ~wrote & Mux(writer.second, clearing | outcome.p.sends, resets | stores)
        fresh = Mux(
            population.reset == Reset.LOWEST,
            Const(MINUS_ZERO | LARGEST, 16),
            Mux(population.reset == Reset.ONE, ONE, 0),
        )
        value = Mux(one_lane, outcome.p.kept, Mux(writer.second, 0, fresh))
        m.d.comb += [
            fire.valid.eq(outcome.valid & outcome.p.sends & ~sent & ~writer.second),
            *(fire.p.x.eq(writer.x), fire.p.y.eq(writer.y), fire.p.c.eq(c)),
            fire.p.v.eq(outcome.p.v),
            self.write.mask.eq(Cat(writes & (~one_lane | (c[:2] == n)) for n in range(QUAD))),
            self.write.addr.eq(writer.address),
            self.write.data.eq(value.replicate(QUAD)),
            writer.step.eq(present & (~fire.valid | fire.ready) & (~writes | self.write.ready)),
            outcome.ready.eq(writer.step & writer.finishes),
        ]
        m.d.sync += [
            sent.eq(~writer.step & (sent | transfers(fire))),
            wrote.eq(~writer.step & (wrote | (writes & self.write.ready))),
        ]
