"""The fire scan's arithmetic."""

from enum import IntEnum
from itertools import pairwise
from typing import Any

from amaranth import Cat, Const, EnableInserter, Module, Mux, Signal, Value
from amaranth.lib import data, stream
from amaranth.lib.wiring import In, Out

from hw.rtl.fire.curve import look_up
from hw.rtl.lib.fma import FMA, MINUS_ZERO, ONE, factor, greater
from hw.rtl.lib.interfaces import Block, layout, one_of, register
from sw_model.formats.config import Config
from sw_model.formats.words import Activation, Channel, ChannelExtra, Feature, Model, Population

# `kept` is the neuron's new state or, for a delta neuron, the value that it has now sent.
OUTCOME = data.StructLayout({"v": 16, "kept": 16, "sends": 1})


class _Pass(IntEnum):
    """In this order, as far as a population needs them. A neuron carries `value` and `side`."""

    AFFINE = 0  # value * scale + bias
    LEAK = 1  # value * slope, if negative; or a piece of tanh or sigmoid
    DELTA = 2  # value - side; the value moves to the side
    COUNT = 3  # floor(value * inverse)
    RESET = 4  # side - value * threshold, or rest; the value moves to the side
    DECAY = 5  # value * slope + value


def _floor(half: Any) -> Value:
    """Of a binary16 number, or zero if it is negative."""
    exponent = half[10:15]
    whole = Cat(*(half[n] & (exponent >= 25 - n) for n in range(10)), exponent)
    return Mux(~half[15] & (exponent >= 15), whole, 0)


class Neuron(Block):
    """Computes what a neuron fires. A neuron goes round one multiply-add once for each pass.

    Ports: `states` (stream in; for a delta neuron its state, then the value last sent), `outcome`
    (OUTCOME stream out, in the same order), `overflow` (pulses), and `population`, `channel` and
    `extra`, which must hold still while any neuron is under way.
    Latency: 5 cycles a pass. Throughput: one pass a cycle.
    """

    def __init__(self, config: Config) -> None:
        self._has_table = Feature.TABLE in config.features
        super().__init__(
            {
                "states": In(stream.Signature(16)),
                "outcome": Out(stream.Signature(OUTCOME)),
                "population": In(layout(Population)),
                "channel": In(layout(Channel)),
                "extra": In(layout(ChannelExtra)),
                "overflow": Out(1),
            }
        )

    def _operands(self, m: Module, fma: FMA, now: Any, value: Any, side: Any) -> None:
        channel, extra, subtracts = self.channel, self.extra, self.population.subtracts
        leaks, pieces = now[_Pass.LEAK], []
        if self._has_table:
            line, curved = register(32, "line"), self.population.activation[1]
            found = look_up(m, self.population.activation, fma.result)
            with m.If(self.outcome.ready):
                m.d.sync += line.eq(found)
            leaks, pieces = leaks & ~curved, [(leaks & curved, line[n : n + 16]) for n in (0, 16)]
        slopes = (leaks & value[15]) | now[_Pass.DECAY]
        rests = now[_Pass.RESET] & ~subtracts & value[10:15].any()
        b = [
            (now[_Pass.AFFINE], channel.scale),
            (slopes, extra.slope),
            ((leaks & ~value[15]) | now[_Pass.DELTA], Const(ONE, 16)),
            (now[_Pass.COUNT], extra.inverse),
            (now[_Pass.RESET] & subtracts, extra.threshold ^ MINUS_ZERO),
        ]
        c = [
            (now[_Pass.AFFINE], channel.bias),
            (leaks | now[_Pass.COUNT], Const(MINUS_ZERO, 16)),
            (now[_Pass.DELTA], side ^ MINUS_ZERO),
            (now[_Pass.RESET] & ~rests, side),
            (rests, extra.rest),
            (now[_Pass.DECAY], value),
        ]
        chosen = Signal(16)
        m.d.comb += [
            chosen.eq(one_of(b + pieces[:1])),
            fma.a.eq(value),
            fma.c.eq(one_of(c + pieces[1:])),
        ]
        m.d.comb += fma.b.eq(factor(chosen))

    def _remaining(self, m: Module, done: Any) -> Any:
        """A bit for each pass that the population needs after pass `done`."""
        p = self.population
        needed = {
            _Pass.LEAK: p.activation != Activation.CLIP,
            _Pass.DELTA: p.model == Model.DELTA,
            _Pass.COUNT: p.model == Model.MULTI_SPIKING,
            _Pass.RESET: p.model >= Model.SPIKING,
            _Pass.DECAY: p.decays,
        }
        return Cat(Const(0, 1), *(needed[later] & (done < later) for later in list(_Pass)[1:]))

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        channel, model, moves = self.channel, self.population.model, self.outcome.ready
        fma = FMA()
        m.submodules.fma = EnableInserter(moves)(fma)

        stages = range(1 + FMA.LATENCY)
        busy = [Signal(name=f"busy{n}") for n in stages]
        passes = [register(range(len(_Pass)), f"pass{n}") for n in stages[:-1]]
        sides = [register(16, f"side{n}") for n in stages]
        value = register(16, "value")
        now = [passes[0] == kind for kind in _Pass]
        self._operands(m, fma, now, value, sides[0])

        # What to do with a result is worked out a stage early.
        following = register(range(len(_Pass)), "following")
        again, clips = register(1, "again"), register(1, "clips")
        differs, counts = register(1, "differs"), register(1, "counts")
        remaining = self._remaining(m, passes[-1])
        with m.If(moves):
            m.d.sync += [
                again.eq(remaining.any()),
                clips.eq((passes[-1] < _Pass.DELTA) & ~remaining[: _Pass.DELTA].any()),
                differs.eq(passes[-1] == _Pass.DELTA),
                counts.eq(passes[-1] == _Pass.COUNT),
            ]
            for kind in reversed(_Pass):
                with m.If(remaining[kind]):
                    m.d.sync += following.eq(kind)

        # One comparator serves the upper clip, a spike's threshold and a change's.
        result, is_delta, spikes = fma.result, model == Model.DELTA, model == Model.SPIKING
        limit = Mux(differs | spikes, self.extra.threshold, channel.high)
        above = greater(Cat(result[:15], result[15] & ~differs), limit)
        capped = clips & above & ~spikes
        floored = clips & ~capped & greater(channel.low, result)
        clipped = Signal(16)
        next_value = Signal(16)
        next_side = Signal(16)
        m.d.comb += [
            clipped.eq(Mux(capped, channel.high, Mux(floored, channel.low, result))),
            next_value.eq(
                Mux(clips & spikes, Mux(above, ONE, 0), Mux(counts, _floor(result), clipped))
            ),
            next_side.eq(Mux(clips & ~is_delta, clipped, sides[-1])),
        ]

        circles = busy[-1] & again
        held, holding = register(16, "held"), Signal()
        starts = self.states.valid & ~circles & (holding | ~is_delta)
        outcome = self.outcome.p
        m.d.comb += [
            self.states.ready.eq((moves & ~circles) | (is_delta & ~holding)),
            self.outcome.valid.eq(busy[-1] & ~again),
            outcome.v.eq(Mux(is_delta, result, next_side)),
            outcome.kept.eq(Mux(is_delta, sides[-1], clipped)),
            outcome.sends.eq(
                Mux(is_delta, above, next_side[:15].any() | self.population.send_zeros)
            ),
            self.overflow.eq(busy[-1] & fma.overflow),
        ]
        with m.If(self.states.valid & self.states.ready):
            m.d.sync += holding.eq(is_delta & ~holding)
        with m.If(~holding):
            m.d.sync += held.eq(self.states.p)
        with m.If(moves):
            for chain in (busy, passes, sides):
                m.d.sync += [later.eq(earlier) for earlier, later in pairwise(chain)]
            m.d.sync += [
                busy[0].eq(circles | starts),
                passes[0].eq(Mux(circles, following, _Pass.AFFINE)),
                value.eq(Mux(circles, next_value, Mux(holding, held, self.states.p))),
                sides[0].eq(Mux(circles, next_side, self.states.p)),
                sides[1].eq(Mux(now[_Pass.DELTA] | now[_Pass.RESET], value, sides[0])),
            ]
        return m
