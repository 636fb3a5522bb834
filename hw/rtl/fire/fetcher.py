"""Reads what the fire scan needs for each neuron: its state, and its channel's values."""

from typing import NamedTuple

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.fire.cursor import PLACE, sent_address
from hw.rtl.lib.logic import has_room, named, register
from hw.rtl.lib.memory_ports import ReadPort, read_port
from hw.rtl.lib.words import layout, view
from sw_model.formats.layout import WORD_BITS
from sw_model.formats.words import (
    ADDRESS_BITS,
    Activation,
    Channel,
    ChannelExtra,
    Model,
    Population,
)

# Only a delta neuron has a `sent`, and only some populations an `extra`.
FETCHED = data.StructLayout(
    {
        "place": PLACE,
        "state": 16,
        "sent": 16,
        "channel": layout(Channel),
        "extra": layout(ChannelExtra),
    }
)


class _Pair(NamedTuple):
    """One or two words, from one port."""

    are_granted: Value  # all that the neuron needs, by the end of this cycle
    first: Value
    second: Value


class Fetcher(wiring.Component):
    """Reads a state word once for its four neurons, and a channel's words once for a group.

        ask --> a word arrives --> neuron

    Ports: all are listed below. `population` and `channels` must hold still.
    Latency: 2 cycles. Throughput: one neuron a cycle, and one word a cycle on each port.
    """

    population: In(layout(Population))
    channels: In(ADDRESS_BITS)  # the address of their values
    # The cursor's outputs, and whether it may step.
    is_wanted: In(1)
    place: In(PLACE)
    same_word: In(1)
    same_channel: In(1)
    is_taken: Out(1)

    neuron: Out(stream.Signature(FETCHED))
    states: Out(read_port())
    tables: Out(read_port())
    idle: Out(1)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        population, place, neuron = self.population, self.place, self.neuron
        is_delta = population.model == Model.DELTA
        has_extra = (population.activation == Activation.LEAKY) | (population.model != Model.PLAIN)
        has_extra = named(m, "has_extra", has_extra)
        channel = named(m, "channel", self.channels + Mux(has_extra, 2 * place.c, place.c))
        sent = sent_address(population, place.address)

        states = self._read(m, "states", ~self.same_word, place.address, is_delta, sent)
        values = self._read(m, "tables", ~self.same_channel, channel, has_extra, channel + 1)
        moves = has_room(neuron)
        m.d.comb += self.is_taken.eq(
            self.is_wanted & moves & states.are_granted & values.are_granted
        )

        # The place keeps step with the last of its words.
        is_arriving = Signal()
        arriving_place = register(PLACE)
        fetched_place = register(PLACE)
        with m.If(moves):
            m.d.sync += is_arriving.eq(self.is_taken)
            m.d.sync += arriving_place.eq(place)
            m.d.sync += neuron.valid.eq(is_arriving)
            m.d.sync += fetched_place.eq(arriving_place)
        m.d.comb += [
            neuron.p.place.eq(fetched_place),
            neuron.p.state.eq(states.first.word_select(fetched_place.c[:2], 16)),
            neuron.p.sent.eq(states.second.word_select(fetched_place.c[:2], 16)),
            neuron.p.channel.eq(view(Channel, values.first)),
            neuron.p.extra.eq(view(ChannelExtra, values.second)),
            self.idle.eq(~is_arriving & ~neuron.valid),
        ]
        return m

    def _read(
        self, m: Module, name: str, is_new: Value, address: Value, has_second: Value, second: Value
    ) -> _Pair:
        """Has the port `name` read a word at `address`, and perhaps a `second`, if they are new."""
        port: ReadPort = getattr(self, name)
        moves = has_room(self.neuron)
        granted = Signal(range(3), name=f"{name}_granted")  # so many of this neuron's words
        needed = named(m, f"{name}_needed", Mux(is_new, 1 + has_second, 0))
        m.d.comb += port.valid.eq(self.is_wanted & moves & (granted != needed))
        m.d.comb += port.addr.eq(Mux(granted == 0, address, second))
        is_granted = named(m, f"{name}_is_granted", port.valid & port.ready)
        m.d.sync += granted.eq(Mux(self.is_taken, 0, granted + is_granted))

        # A word is on the port for one cycle. It is kept, in case nothing can move in that cycle.
        is_fresh = Signal(name=f"{name}_is_fresh")
        kept = register(WORD_BITS, f"{name}_kept")
        word = named(m, f"{name}_word", Mux(is_fresh, port.data, kept))
        m.d.sync += is_fresh.eq(is_granted)
        m.d.sync += kept.eq(word)

        words = []
        for number in range(2):
            arrives = Signal(name=f"{name}_arrives{number}")
            words.append(register(WORD_BITS, f"{name}_word{number}"))
            with m.If(moves):
                m.d.sync += arrives.eq(is_granted & (granted == number))
                with m.If(arrives):
                    m.d.sync += words[number].eq(word)
        is_last = granted + 1 == needed
        return _Pair((granted == needed) | (is_last & port.ready), *words)
