"""The fire scan's last stage."""

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.fire.cursor import BOUNDS, PLACE, words_to_sent
from hw.rtl.fire.neuron import OUTCOME
from hw.rtl.lib.binary16 import LARGEST, MINUS_ZERO, ONE
from hw.rtl.lib.logic import named, register, transfers
from hw.rtl.lib.memory_ports import write_port
from hw.rtl.lib.queue import Queue
from hw.rtl.lib.words import layout, word_stream
from sw_model.formats.words import ADDRESS_BITS, QUAD, Firing, Model, Population, Reset

_STORE = data.StructLayout({"address": ADDRESS_BITS, "lanes": QUAD, "value": 16})


class Writer(wiring.Component):
    """Hands each neuron that sends to the SCU, and writes what it keeps.

    A delta neuron has two words: its state, and then the value that it last sent.
    Ports: all are listed below. The inputs from `population` on must hold still.
    Latency: none to `fire`, and 1 cycle to `write`. Throughput: one word a cycle.
    """

    outcome: In(stream.Signature(OUTCOME))
    place: In(PLACE)  # the outcome's
    ends_word: In(1)  # it has the word's last channel
    population: In(layout(Population))
    bounds: In(BOUNDS)
    axons: In(ADDRESS_BITS)  # their address
    axon_count: In(8)
    clearing: In(1)  # reset each outcome's whole word, and fire nothing

    fire: Out(word_stream(Firing))
    write: Out(write_port())
    idle: Out(1)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.stores = stores = Queue(_STORE)
        outcome, fire, place, store = self.outcome, self.fire, self.place, stores.put
        m.d.comb += [
            self.write.mask.eq(Mux(stores.get.valid, stores.get.p.lanes, 0)),
            self.write.addr.eq(stores.get.p.address),
            self.write.data.eq(stores.get.p.value.replicate(QUAD)),
            stores.get.ready.eq(self.write.ready),
            self.idle.eq(~stores.get.valid),
        ]

        # A neuron is done once its words have a place in the queue, and it has then fired.
        has_first_word = Signal()
        has_stored = Signal()
        # A delta neuron that keeps its state has only the second word to write.
        is_delta = register(1)
        has_two_words = register(1)
        resets = self.clearing | (self.population.reset != Reset.KEEP)
        m.d.sync += is_delta.eq(self.population.model == Model.DELTA)
        m.d.sync += has_two_words.eq((self.population.model == Model.DELTA) & resets)
        has_another_word = named(m, "has_another_word", has_two_words & ~has_first_word)
        at_sent = named(m, "at_sent", is_delta & ~has_another_word)
        is_stored = named(m, "is_stored", has_stored | (store.ready & ~has_another_word))
        sends = named(m, "sends", outcome.p.sends & ~self.clearing)
        self._choose_store(m, store.p, at_sent)
        m.d.comb += [
            store.valid.eq(outcome.valid & ~has_stored & store.p.lanes.any()),
            fire.valid.eq(outcome.valid & sends & is_stored),
            fire.p.x.eq(place.x),
            fire.p.y.eq(place.y),
            fire.p.c.eq(place.c),
            fire.p.v.eq(outcome.p.v),
            fire.p.axons.eq(self.axons),
            fire.p.axon_count.eq(self.axon_count),
            outcome.ready.eq(is_stored & (~sends | fire.ready)),
        ]
        with m.If(transfers(outcome)):
            m.d.sync += has_first_word.eq(0)
            m.d.sync += has_stored.eq(0)
        with m.Elif(outcome.valid & store.ready):
            m.d.sync += has_first_word.eq(1)
            m.d.sync += has_stored.eq(is_stored)
        return m

    def _choose_store(self, m: Module, store: data.View, at_sent: Value) -> None:
        """A word is reset once, with the last of its channels."""
        population, outcome, c = self.population, self.outcome.p, self.place.c
        to_sent = Mux(at_sent, words_to_sent(self.bounds), 0)
        m.d.comb += store.address.eq(self.place.address + to_sent)

        cleared = Signal(16)
        with m.If(population.reset == Reset.LOWEST):
            m.d.comb += cleared.eq(MINUS_ZERO | LARGEST)
        with m.Elif(population.reset == Reset.ONE):
            m.d.comb += cleared.eq(ONE)

        lanes, value = store.lanes, store.value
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
        with m.Elif(self.ends_word & (population.reset != Reset.KEEP)):
            m.d.comb += lanes.eq(every_lane)
            m.d.comb += value.eq(cleared)
