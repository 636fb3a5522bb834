"""The multiply-adds that a firing neuron goes through, and the operands of each."""

from enum import IntEnum

from amaranth import Module, Mux, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.fire.curve import LINE
from hw.rtl.lib.binary16 import MINUS_ZERO, ONE, negated, sign
from hw.rtl.lib.words import layout
from sw_model.formats.curves import FUNCTIONS
from sw_model.formats.words import Activation, ChannelExtra, Model, Population

# What a neuron needs after its first pass, and so takes with it.
PARAMETERS = data.StructLayout({"low": 16, "high": 16, "extra": layout(ChannelExtra)})


class FirePass(IntEnum):
    """In this order, as far as a population needs them.

    A neuron carries two numbers from pass to pass. `value` goes through the multiply-add, and
    `side` travels beside it.
    """

    AFFINE = 0  # value * scale + bias
    CURVE = 1  # value * slope, if it is negative; or a piece of tanh or sigmoid
    DELTA = 2  # value - side, where the side is what was last sent; the value moves to the side
    COUNT = 3  # value * inverse, whose whole part is the number of spikes
    RESET = 4  # side - value * threshold, or rest; the value, which is the spikes, moves aside
    DECAY = 5  # value * slope + value


def needed_passes(population: data.View) -> dict[FirePass, Value]:
    """Whether a population needs each pass after the first."""
    return {
        FirePass.CURVE: population.activation != Activation.CLIP,
        FirePass.DELTA: population.model == Model.DELTA,
        FirePass.COUNT: population.model == Model.MULTI_SPIKING,
        FirePass.RESET: population.model >= Model.SPIKING,
        FirePass.DECAY: population.decays,
    }


class Operands(wiring.Component):
    """Chooses what a pass multiplies the value by, and what it adds.

    Ports: all are listed below.
    Latency: none. Throughput: one a cycle.
    """

    kind: In(range(len(FirePass)))
    value: In(16)
    side: In(16)
    population: In(layout(Population))
    scale: In(16)
    bias: In(16)
    extra: In(layout(ChannelExtra))
    line: In(LINE)  # the piece of tanh or sigmoid that holds the value

    multiplier: Out(16)
    addend: Out(16)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        population, extra = self.population, self.extra

        def use(multiplier: Value | int, addend: Value | int) -> None:
            m.d.comb += self.multiplier.eq(multiplier)
            m.d.comb += self.addend.eq(addend)

        with m.Switch(self.kind):
            with m.Case(FirePass.AFFINE):
                use(self.scale, self.bias)
            with m.Case(FirePass.CURVE):
                with m.If(population.activation.matches(*FUNCTIONS)):
                    use(self.line.slope, self.line.intercept)
                with m.Else():
                    use(Mux(sign(self.value), extra.slope, ONE), MINUS_ZERO)
            with m.Case(FirePass.DELTA):
                use(ONE, negated(self.side))
            with m.Case(FirePass.COUNT):
                use(extra.inverse, MINUS_ZERO)
            with m.Case(FirePass.RESET):
                with m.If(population.subtracts):
                    use(negated(extra.threshold), self.side)
                with m.Else():
                    use(0, Mux(self.value != 0, extra.rest, self.side))
            with m.Case(FirePass.DECAY):
                use(extra.slope, self.value)
        return m
