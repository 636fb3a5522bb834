"""The fire scan's arithmetic."""

from itertools import pairwise
from typing import NamedTuple

from amaranth import EnableInserter, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.fire.cursor import PLACE
from hw.rtl.fire.curve import LINE, CurveTable
from hw.rtl.fire.fetcher import FETCHED
from hw.rtl.fire.passes import PARAMETERS, FirePass, Operands, needed_passes
from hw.rtl.lib.binary16 import ONE, factor, greater, magnitude, whole_part
from hw.rtl.lib.fma import FMA
from hw.rtl.lib.logic import any_of, named, register
from hw.rtl.lib.words import layout
from sw_model.formats.config import Config
from sw_model.formats.words import Feature, Model, Population

# `kept` is the neuron's new state or, for a delta neuron, the value that it has now sent.
OUTCOME = data.StructLayout({"place": PLACE, "v": 16, "kept": 16, "sends": 1})

# What to do with a pass's result.
_AFTER = data.StructLayout(
    {
        "goes_again": 1,
        "next_pass": range(len(FirePass)),
        "ends_activation": 1,  # so the result is clipped
        "is_change": 1,
        "is_count": 1,
    }
)


class _Carried(NamedTuple):
    """The two numbers with which a neuron starts a pass."""

    value: Value
    side: Value


class Neuron(wiring.Component):
    """Computes what a neuron fires. A neuron goes round one multiply-add once for each pass.

        neuron --> operands --> FMA --> clip, compare or count --> outcome
                      ^-------------- another pass ---------+

    Ports: `neuron` (FETCHED stream in), `outcome` (OUTCOME stream out, in the same order),
    `overflow` (pulses), `idle`, and `population`, which must hold still while any neuron is under
    way. The whole ring stands still while `outcome` is not ready.
    Latency: 5 cycles a pass. Throughput: one pass a cycle.
    """

    neuron: In(stream.Signature(FETCHED))
    outcome: Out(stream.Signature(OUTCOME))
    population: In(layout(Population))
    overflow: Out(1)
    idle: Out(1)

    def __init__(self, config: Config) -> None:
        super().__init__()
        self._has_table = Feature.TABLE in config.features
        self._fma = FMA()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        moves = self.outcome.ready
        m.submodules.fma = EnableInserter(moves)(self._fma)

        # Stage 0 holds the operands, and the last stage the FMA's result.
        stages = range(1 + FMA.LATENCY)
        busy = [Signal(name=f"busy{n}") for n in stages]
        passes = [register(range(len(FirePass)), f"pass{n}") for n in stages[:-1]]
        sides = [register(16, f"side{n}") for n in stages]
        parameters = [register(PARAMETERS, f"parameters{n}") for n in stages]
        places = [register(PLACE, f"place{n}") for n in stages]
        value = register(16)
        self._feed_fma(m, passes[0], _Carried(value, sides[0]), parameters[0])

        after = self._decide(m, passes[-1])
        goes_again = named(m, "goes_again", busy[-1] & after.goes_again)
        returning = self._use_result(m, after, sides[-1], parameters[-1])
        m.d.comb += self.neuron.ready.eq(moves & ~goes_again)
        m.d.comb += self.outcome.p.place.eq(places[-1])
        m.d.comb += self.idle.eq(~any_of(busy))
        m.d.comb += self.outcome.valid.eq(busy[-1] & ~after.goes_again)
        m.d.comb += self.overflow.eq(busy[-1] & self._fma.overflow)

        with m.If(moves):
            for chain in (busy, passes, sides, parameters, places):
                m.d.sync += [later.eq(earlier) for earlier, later in pairwise(chain)]
            with m.If(passes[0].matches(FirePass.DELTA, FirePass.RESET)):
                m.d.sync += sides[1].eq(value)
            # A neuron that is under way comes before a new one.
            m.d.sync += busy[0].eq(goes_again | self.neuron.valid)
            with m.If(goes_again):
                m.d.sync += [
                    passes[0].eq(after.next_pass),
                    value.eq(returning.value),
                    sides[0].eq(returning.side),
                    parameters[0].eq(parameters[-1]),
                    places[0].eq(places[-1]),
                ]
            with m.Else():
                new = self.neuron.p
                m.d.sync += [
                    passes[0].eq(FirePass.AFFINE),
                    value.eq(new.state),
                    sides[0].eq(new.sent),
                    parameters[0].low.eq(new.channel.low),
                    parameters[0].high.eq(new.channel.high),
                    parameters[0].extra.eq(new.extra),
                    places[0].eq(new.place),
                ]
        return m

    def _feed_fma(self, m: Module, kind: Value, carried: _Carried, parameters: data.View) -> None:
        m.submodules.operands = operands = Operands()
        # Only a new neuron's pass uses these two.
        scale = register(16)
        bias = register(16)
        with m.If(self.outcome.ready):
            m.d.sync += scale.eq(self.neuron.p.channel.scale)
            m.d.sync += bias.eq(self.neuron.p.channel.bias)
        m.d.comb += [
            operands.kind.eq(kind),
            operands.value.eq(carried.value),
            operands.side.eq(carried.side),
            operands.population.eq(self.population),
            operands.scale.eq(scale),
            operands.bias.eq(bias),
            operands.extra.eq(parameters.extra),
            self._fma.a.eq(carried.value),
            self._fma.b.eq(factor(operands.multiplier)),
            self._fma.c.eq(operands.addend),
        ]
        if self._has_table:
            # The piece is looked up as the value leaves the pass before.
            m.submodules.curve = curve = CurveTable()
            line = register(LINE)
            m.d.comb += curve.activation.eq(self.population.activation)
            m.d.comb += curve.value.eq(self._fma.result)
            with m.If(self.outcome.ready):
                m.d.sync += line.eq(curve.line)
            m.d.comb += operands.line.eq(line)

    def _decide(self, m: Module, kind: Value) -> data.View:
        """Works out what to do with the result of a pass, a cycle before it is there."""
        needed = needed_passes(self.population)
        remaining = {later: is_needed & (kind < later) for later, is_needed in needed.items()}
        after = register(_AFTER)
        with m.If(self.outcome.ready):
            m.d.sync += [
                after.goes_again.eq(any_of(remaining.values())),
                after.ends_activation.eq((kind <= FirePass.CURVE) & ~remaining[FirePass.CURVE]),
                after.is_change.eq(kind == FirePass.DELTA),
                after.is_count.eq(kind == FirePass.COUNT),
            ]
            for later in reversed(remaining):  # so the earliest wins
                with m.If(remaining[later]):
                    m.d.sync += after.next_pass.eq(later)
        return after

    def _use_result(
        self, m: Module, after: data.View, side: Value, parameters: data.View
    ) -> _Carried:
        """Drives the outcome, in case this pass is the last. Returns what a further pass needs."""
        population, result = self.population, self._fma.result
        is_delta, spikes_once = population.model == Model.DELTA, population.model == Model.SPIKING

        # One comparator serves the clip's upper end, a spike's threshold and a change's.
        limit = Mux(after.is_change | spikes_once, parameters.extra.threshold, parameters.high)
        compared = named(m, "compared", Mux(after.is_change, magnitude(result), result))
        is_above = named(m, "is_above", greater(compared, named(m, "limit", limit)))

        clipped = Signal(16)
        with m.If(after.ends_activation & is_above & ~spikes_once):
            m.d.comb += clipped.eq(parameters.high)
        with m.Elif(after.ends_activation & greater(parameters.low, result)):
            m.d.comb += clipped.eq(parameters.low)
        with m.Else():
            m.d.comb += clipped.eq(result)

        next_value = Signal(16)
        with m.If(after.ends_activation & spikes_once):
            m.d.comb += next_value.eq(Mux(is_above, ONE, 0))
        with m.Elif(after.is_count):
            m.d.comb += next_value.eq(whole_part(result))
        with m.Else():
            m.d.comb += next_value.eq(clipped)
        # The activation is put aside. It is what the neuron sends, unless spikes take its place.
        next_side = named(m, "next_side", Mux(after.ends_activation & ~is_delta, clipped, side))

        outcome = self.outcome.p
        with m.If(is_delta):
            m.d.comb += outcome.v.eq(result)
            m.d.comb += outcome.kept.eq(side)
            m.d.comb += outcome.sends.eq(is_above)
        with m.Else():
            m.d.comb += outcome.v.eq(next_side)
            m.d.comb += outcome.kept.eq(clipped)
            m.d.comb += outcome.sends.eq((magnitude(next_side) != 0) | population.send_zeros)
        return _Carried(next_value, next_side)
