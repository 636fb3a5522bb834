"""The fire scan's work on one channel."""

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.fire.cursor import Cursor, last_channel
from hw.rtl.fire.neuron import OUTCOME, Neuron
from hw.rtl.fire.passes import PARAMETERS
from hw.rtl.lib.binary16 import LARGEST, MINUS_ZERO, ONE
from hw.rtl.lib.logic import named, register, transfers
from hw.rtl.lib.memory_ports import read_port, write_port
from hw.rtl.lib.queue import Queue
from hw.rtl.lib.words import word_stream
from sw_model.formats.config import Config
from sw_model.formats.words import QUAD, Firing, Model, Reset

_STATES_AHEAD = 4
_READS_UNDER_WAY = 2  # cycles from a granted read to its place in the queue


class Sweep(wiring.Component):
    """Fires or clears one channel of a population, row by row.

        reader --> mem --> states --> neuron --> outcomes --> writer --> fire, write

    Ports: all are listed below. The inputs but `start` must hold still while it is active.
    Latency: 10 cycles. Throughput: one neuron a cycle, over the passes that it needs.
    """

    parameters: In(PARAMETERS)
    c: In(10)
    axons: In(15)  # their address
    clearing: In(1)  # reset the states, and fire nothing
    start: In(1)  # a pulse

    fire: Out(word_stream(Firing))
    mem: Out(read_port())
    write: Out(write_port())
    active: Out(1)
    overflow: Out(1)
    wraps: Out(1)  # the states run past the last address

    def __init__(self, config: Config) -> None:
        super().__init__()
        self._config = config

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.reader = reader = Cursor()
        m.submodules.states = states = Queue(16, _STATES_AHEAD)
        m.submodules.neuron = neuron = Neuron(self._config)
        m.submodules.outcomes = outcomes = Queue(OUTCOME)
        m.submodules.writer = writer = Cursor()
        wiring.connect(m, states.get, neuron.states)
        wiring.connect(m, neuron.outcome, outcomes.put)
        for cursor in (reader, writer):
            m.d.comb += cursor.population.eq(self.parameters.population)
            m.d.comb += cursor.c.eq(self.c)
        m.d.comb += [
            reader.start.eq(self.start & ~self.clearing),
            writer.start.eq(self.start),
            neuron.parameters.eq(self.parameters),
            self.active.eq(writer.active),
            self.overflow.eq(neuron.overflow),
            self.wraps.eq(writer.active & writer.address[-1]),
        ]
        self._read_states(m, reader, states)
        self._retire(m, outcomes.get, writer)
        return m

    def _read_states(self, m: Module, reader: Cursor, states: Queue) -> None:
        # A read may start only if its data is sure of a place.
        has_place = states.level + _READS_UNDER_WAY < _STATES_AHEAD
        m.d.comb += self.mem.valid.eq(reader.active & has_place)
        m.d.comb += self.mem.addr.eq(reader.address)
        m.d.comb += reader.step.eq(self.mem.valid & self.mem.ready)

        # The state is registered before the queue, as an SRAM's output comes late in its cycle.
        arrives = Signal()
        state = register(16)
        m.d.sync += arrives.eq(reader.step)
        m.d.sync += state.eq(self.mem.data.word_select(self.c[:2], 16))
        m.d.sync += states.put.valid.eq(arrives)
        m.d.comb += states.put.p.eq(state)

    def _retire(self, m: Module, outcome: stream.Interface, writer: Cursor) -> None:
        """The writer moves on once its neuron has fired and its word is written, in any order."""
        fire = self.fire
        has_fired = Signal()
        has_written = Signal()
        is_due = named(m, "is_due", outcome.valid | (writer.active & self.clearing))
        m.d.comb += [
            fire.valid.eq(outcome.valid & outcome.p.sends & ~writer.at_sent & ~has_fired),
            fire.p.x.eq(writer.x),
            fire.p.y.eq(writer.y),
            fire.p.c.eq(self.c),
            fire.p.v.eq(outcome.p.v),
            fire.p.axons.eq(self.axons),
            fire.p.axon_count.eq(self.parameters.population.axon_count),
        ]
        lanes = self._choose_write(m, outcome, writer)
        m.d.comb += self.write.mask.eq(Mux(is_due & ~has_written, lanes, 0))
        m.d.comb += self.write.addr.eq(writer.address)

        writes = named(m, "writes", self.write.mask.any())
        must_wait = (fire.valid & ~fire.ready) | (writes & ~self.write.ready)
        m.d.comb += writer.step.eq(is_due & ~must_wait)
        m.d.comb += outcome.ready.eq(writer.step & writer.ends_neuron)
        with m.If(writer.step):
            m.d.sync += has_fired.eq(0)
            m.d.sync += has_written.eq(0)
        with m.Else():
            m.d.sync += has_fired.eq(has_fired | transfers(fire))
            m.d.sync += has_written.eq(has_written | (writes & self.write.ready))

    def _choose_write(self, m: Module, outcome: stream.Interface, writer: Cursor) -> Value:
        """Drives the data for the writer's word, and returns the lanes that take it."""
        population, c = self.parameters.population, self.c
        # Both of these hold for a whole sweep, so they can be a cycle late.
        resets_word = register(1)
        keeps_state = register(1)
        # A word is reset once, with the last of its channels.
        ends_word = c[:2].all() | (c == last_channel(population))
        m.d.sync += resets_word.eq(ends_word & (population.reset != Reset.KEEP))
        m.d.sync += keeps_state.eq(population.model >= Model.INTEGRATOR)

        cleared = Signal(16)
        with m.If(population.reset == Reset.LOWEST):
            m.d.comb += cleared.eq(MINUS_ZERO | LARGEST)
        with m.Elif(population.reset == Reset.ONE):
            m.d.comb += cleared.eq(ONE)

        lanes = Signal(QUAD)
        value = Signal(16)
        own_lane, every_lane = 1 << c[:2], (1 << QUAD) - 1
        with m.If(self.clearing):
            m.d.comb += lanes.eq(every_lane)
            m.d.comb += value.eq(Mux(writer.at_sent, 0, cleared))
        with m.Elif(writer.at_sent):
            m.d.comb += lanes.eq(Mux(outcome.p.sends, own_lane, 0))
            m.d.comb += value.eq(outcome.p.kept)
        with m.Elif(keeps_state):
            m.d.comb += lanes.eq(own_lane)
            m.d.comb += value.eq(outcome.p.kept)
        with m.Elif(resets_word):
            m.d.comb += lanes.eq(every_lane)
            m.d.comb += value.eq(cleared)
        m.d.comb += self.write.data.eq(value.replicate(QUAD))
        return lanes
