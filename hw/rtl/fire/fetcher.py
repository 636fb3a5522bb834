"""Reads what the fire scan needs for each neuron: its state, and its channel's values."""

from amaranth import Module, Mux
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.fire.cursor import BOUNDS, PLACE, words_to_sent
from hw.rtl.fire.words import WordReader
from hw.rtl.lib.logic import named, register, transfers
from hw.rtl.lib.memory_ports import read_port
from hw.rtl.lib.queue import Queue
from hw.rtl.lib.words import layout, view
from sw_model.formats.words import (
    ADDRESS_BITS,
    Activation,
    Channel,
    ChannelExtra,
    Model,
    Order,
    Population,
)

# Only a delta neuron has a `sent`, and only some populations an `extra`.
FETCHED = data.StructLayout(
    {"state": 16, "sent": 16, "channel": layout(Channel), "extra": layout(ChannelExtra)}
)
# A neuron whose words are on their way, and whether it is the last that needs each of them.
_AWAITED = data.StructLayout({"lane": 2, "frees_states": 1, "frees_values": 1})
_NEURONS_AHEAD = 6


class Fetcher(wiring.Component):
    """Reads a state word once for its four neurons, and a channel's words once for a stretch.

    Ports: all are listed below. The inputs before `start` must hold still from then on.
    Latency: 4 cycles, or 6 with a second word.
    Throughput: one neuron a cycle, and one word a cycle on each port.
    """

    population: In(layout(Population))
    bounds: In(BOUNDS)
    channels: In(ADDRESS_BITS)  # the address of their values
    start: In(1)
    # The cursor's outputs, and whether it may step.
    is_wanted: In(1)
    place: In(PLACE)
    same_word: In(1)
    same_channel: In(1)
    ends_word: In(1)
    ends_channel: In(1)
    is_taken: Out(1)

    neuron: Out(stream.Signature(FETCHED))
    states: Out(read_port())
    tables: Out(read_port())
    idle: Out(1)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.awaited = awaited = Queue(_AWAITED, _NEURONS_AHEAD)
        m.submodules.states = states = WordReader(2)
        m.submodules.values = values = WordReader(3)
        wiring.connect(m, states.mem, wiring.flipped(self.states))
        wiring.connect(m, values.mem, wiring.flipped(self.tables))
        population, place = self.population, self.place

        is_delta = register(1)
        has_extra = register(1)
        m.d.sync += is_delta.eq(population.model == Model.DELTA)
        m.d.sync += has_extra.eq(
            (population.activation == Activation.LEAKY) | (population.model != Model.PLAIN)
        )
        can_ask = (self.same_word | states.address.ready) & (
            self.same_channel | values.address.ready
        )
        m.d.comb += [
            states.start.eq(self.start),
            states.in_pairs.eq(is_delta),
            states.distance.eq(words_to_sent(self.bounds)),
            values.start.eq(self.start),
            values.in_pairs.eq(has_extra),
            values.distance.eq(1),
            self.is_taken.eq(self.is_wanted & awaited.put.ready & can_ask),
            states.address.valid.eq(self.is_taken & ~self.same_word),
            states.address.p.eq(place.address),
            values.address.valid.eq(self.is_taken & ~self.same_channel),
            values.address.p.eq(self.channels + Mux(has_extra, 2 * place.c, place.c)),
            awaited.put.valid.eq(self.is_taken),
            awaited.put.p.lane.eq(place.c),
            awaited.put.p.frees_states.eq(self.ends_word | (self.bounds.order != Order.BY_PIXEL)),
            awaited.put.p.frees_values.eq(self.ends_channel),
        ]

        neuron, oldest = self.neuron, awaited.get.p
        leaves = named(m, "leaves", transfers(neuron))
        m.d.comb += [
            neuron.valid.eq(awaited.get.valid & states.words.valid & values.words.valid),
            neuron.p.state.eq(states.words.p.first.word_select(oldest.lane, 16)),
            neuron.p.sent.eq(states.words.p.second.word_select(oldest.lane, 16)),
            neuron.p.channel.eq(view(Channel, values.words.p.first)),
            neuron.p.extra.eq(view(ChannelExtra, values.words.p.second)),
            awaited.get.ready.eq(leaves),
            states.words.ready.eq(leaves & oldest.frees_states),
            values.words.ready.eq(leaves & oldest.frees_values),
            self.idle.eq(~awaited.get.valid),
        ]
        return m
