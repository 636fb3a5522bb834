"""The multiply-adds that a firing neuron goes through, and the operands of each."""

from enum import IntEnum

from amaranth import Module, Mux, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.fire.curve import LINE
from hw.rtl.lib.binary16 import MINUS_ZERO, ONE, negated
from hw.rtl.lib.words import layout
from sw_model.formats.curves import FUNCTIONS
from sw_model.formats.words import Activation, Model, Population

# What a neuron needs after its first pass, and so takes with it. No model uses all of its
# channel's values, so some of them share a field.
CARRIED = data.StructLayout(
    {
        "side": 16,  # at first what a delta neuron last sent, or else the threshold's inverse
        "low": 16,
        "high": 16,  # or the threshold of a single spike
        "slope": 16,
        "level": 16,  # the threshold, or the rest if a spike leaves that
    }
)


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
    """Chooses what a later pass multiplies the value by, and what it adds.

    Ports: all are listed below.
    Latency: none. Throughput: one a cycle.
    """

    kind: In(range(len(FirePass)))
    value: In(16)
    side: In(16)
    is_negative: In(1)  # the value, before a CURVE
    has_spiked: In(1)  # the value is not zero, before a RESET
    population: In(layout(Population))
    carried: In(CARRIED)  # by the pass before
    line: In(LINE)  # the piece of tanh or sigmoid that holds the value

    multiplier: Out(16)
    addend: Out(16)
    next_side: Out(16)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        population, carried = self.population, self.carried

        def use(multiplier: Value | int, addend: Value | int) -> None:
            m.d.comb += self.multiplier.eq(multiplier)
            m.d.comb += self.addend.eq(addend)

        moves_aside = self.kind.matches(FirePass.DELTA, FirePass.RESET)
        m.d.comb += self.next_side.eq(Mux(moves_aside, self.value, self.side))
        with m.Switch(self.kind):
            with m.Case(FirePass.CURVE):
                with m.If(population.activation.matches(*FUNCTIONS)):
                    use(self.line.slope, self.line.intercept)
                with m.Else():
                    use(Mux(self.is_negative, carried.slope, ONE), MINUS_ZERO)
            with m.Case(FirePass.DELTA):
                use(ONE, negated(carried.side))
            with m.Case(FirePass.COUNT):
                use(carried.side, MINUS_ZERO)
            with m.Case(FirePass.RESET):
                with m.If(population.subtracts):
                    use(negated(carried.level), self.side)
                with m.Else():
                    use(0, Mux(self.has_spiked, carried.level, self.side))
            with m.Case(FirePass.DECAY):
                use(carried.slope, self.value)
        return m
