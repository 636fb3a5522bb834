"""The fire scan's last stage."""

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.fire.cursor import last_channel, sent_address
from hw.rtl.fire.neuron import OUTCOME
from hw.rtl.lib.binary16 import LARGEST, MINUS_ZERO, ONE
from hw.rtl.lib.logic import named, transfers
from hw.rtl.lib.memory_ports import write_port
from hw.rtl.lib.words import layout, word_stream
from sw_model.formats.words import ADDRESS_BITS, QUAD, Firing, Model, Population, Reset


class Writer(wiring.Component):
    """Hands each neuron that sends to the SCU, and writes what it keeps.

    A delta neuron has two words: its state, and then the value that it last sent.
    Ports: all are listed below. The inputs but `outcome` must hold still.
    Latency: none. Throughput: one word a cycle.
    """

    outcome: In(stream.Signature(OUTCOME))
    population: In(layout(Population))
    axons: In(ADDRESS_BITS)  # their address
    axon_count: In(8)
    clearing: In(1)  # reset each outcome's whole word, and fire nothing

    fire: Out(word_stream(Firing))
    write: Out(write_port())

    def elaborate(self, platform: object) -> Module:
        m = Module()
        outcome, fire, write, place = self.outcome, self.fire, self.write, self.outcome.p.place
        at_sent = Signal()
        has_fired = Signal()
        has_written = Signal()
        m.d.comb += [
            fire.valid.eq(outcome.valid & outcome.p.sends & ~self.clearing & ~has_fired),
            fire.p.x.eq(place.x),
            fire.p.y.eq(place.y),
            fire.p.c.eq(place.c),
            fire.p.v.eq(outcome.p.v),
            fire.p.axons.eq(self.axons),
            fire.p.axon_count.eq(self.axon_count),
        ]
        lanes = self._choose_write(m, at_sent)
        m.d.comb += write.mask.eq(Mux(outcome.valid & ~has_written, lanes, 0))
        m.d.comb += write.addr.eq(
            Mux(at_sent, sent_address(self.population, place.address), place.address)
        )

        # A neuron is done once it has fired and its words are written, in any order.
        is_written = named(m, "is_written", outcome.valid & (~write.mask.any() | write.ready))
        has_another_word = (self.population.model == Model.DELTA) & ~at_sent
        m.d.comb += outcome.ready.eq(is_written & ~has_another_word & (~fire.valid | fire.ready))
        with m.If(outcome.ready):
            m.d.sync += at_sent.eq(0)
            m.d.sync += has_fired.eq(0)
            m.d.sync += has_written.eq(0)
        with m.Else():
            m.d.sync += has_fired.eq(has_fired | transfers(fire))
            with m.If(is_written & has_another_word):
                m.d.sync += at_sent.eq(1)
            with m.Elif(is_written):
                m.d.sync += has_written.eq(1)
        return m

    def _choose_write(self, m: Module, at_sent: Value) -> Value:
        """Drives the data for the word, and returns the lanes that take it."""
        population, outcome = self.population, self.outcome.p
        c = outcome.place.c
        # A word is reset once, with the last of its channels.
        ends_word = c[:2].all() | (c == last_channel(population))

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
            m.d.comb += value.eq(Mux(at_sent, 0, cleared))
        with m.Elif(at_sent):
            m.d.comb += lanes.eq(Mux(outcome.sends, own_lane, 0))
            m.d.comb += value.eq(outcome.kept)
        with m.Elif(population.model >= Model.INTEGRATOR):
            m.d.comb += lanes.eq(own_lane)
            m.d.comb += value.eq(outcome.kept)
        with m.Elif(ends_word & (population.reset != Reset.KEEP)):
            m.d.comb += lanes.eq(every_lane)
            m.d.comb += value.eq(cleared)
        m.d.comb += self.write.data.eq(value.replicate(QUAD))
        return lanes
