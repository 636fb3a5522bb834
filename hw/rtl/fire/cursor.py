"""The fire scan's loops over rows and columns."""

from amaranth import Cat, Module, Mux, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.logic import named, register
from hw.rtl.lib.words import layout
from sw_model.formats.words import ADDRESS_BITS, Model, Population


def last_channel(population: data.View) -> Value:
    """`Population.channels`, less one. Half of a delta population's quads hold no states."""
    d_m1 = population.d_m1
    return Mux(population.model == Model.DELTA, Cat(d_m1[:2], d_m1[3:]), d_m1)


class Cursor(wiring.Component):
    """Steps through the words that hold one channel of a population, row by row.

    A delta neuron has two: its state, and half a pixel further on the value that it last sent.
    Ports: all are listed below. `population` must hold still.
    Latency: 1 cycle from `start`. Throughput: one word a cycle.
    """

    population: In(layout(Population))
    c: In(10)
    start: In(1)
    step: In(1)

    active: Out(1)  # the other outputs name a word
    x: Out(8)
    y: Out(8)
    address: Out(ADDRESS_BITS + 1)  # the extra bit is set once it has run past the last word
    at_sent: Out(1)  # the word is a delta neuron's second
    ends_neuron: Out(1)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        population = self.population
        x = register(8, "column")
        y = register(8, "row")
        address = register(ADDRESS_BITS + 1, "word")
        at_sent = register(1, "is_second")
        m.d.comb += [
            self.x.eq(x),
            self.y.eq(y),
            self.address.eq(address),
            self.at_sent.eq(at_sent),
            self.ends_neuron.eq(at_sent | (population.model != Model.DELTA)),
        ]

        leaves_neuron = named(m, "leaves_neuron", self.step & self.ends_neuron)
        leaves_row = named(m, "leaves_row", leaves_neuron & (x + 1 == population.w))
        # With one condition to clear it, `x` keeps no X through the reset of a gate netlist.
        with m.If(self.start | leaves_row):
            m.d.sync += x.eq(0)
        with m.Elif(leaves_neuron):
            m.d.sync += x.eq(x + 1)

        with m.If(self.start):
            m.d.sync += self.active.eq(1)
            m.d.sync += y.eq(0)
            m.d.sync += address.eq(population.start + self.c[2:])
            m.d.sync += at_sent.eq(0)
        with m.Elif(self.step):
            m.d.sync += address.eq(address + last_channel(population)[2:] + 1)
            m.d.sync += at_sent.eq(~self.ends_neuron)
            with m.If(leaves_row):
                m.d.sync += y.eq(y + 1)
                m.d.sync += self.active.eq(y + 1 != population.h)
        return m
