"""The fire scan's arithmetic."""

from enum import IntEnum
from itertools import pairwise
from typing import Any

from amaranth import Const, EnableInserter, Module, Mux, Signal
from amaranth.lib import data, stream
from amaranth.lib.wiring import In, Out

from hw.fma import FMA, MINUS_ZERO, ONE, factor, greater
from hw.interfaces import Block, layout, register
from sw_model.words import Activation, Channel, ChannelExtra, Population

STATES = data.StructLayout({"state": 16})
OUTCOME = data.StructLayout({"v": 16, "sends": 1})


class _Pass(IntEnum):
    AFFINE = 0
    LEAK = 1


class Neuron(Block):
    """Computes what a neuron fires. A neuron goes round one multiply-add once for each pass.

    Ports: `states` (STATES stream in), `outcome` (OUTCOME stream out, in the same order),
    `overflow` (pulses), and `population`, `channel` and `extra`, which must hold still while any
    neuron is under way.
    Latency: 5 cycles a pass. Throughput: one pass a cycle.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "states": In(stream.Signature(STATES)),
                "outcome": Out(stream.Signature(OUTCOME)),
                "population": In(layout(Population)),
                "channel": In(layout(Channel)),
                "extra": In(layout(ChannelExtra)),
                "overflow": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        channel, extra, moves = self.channel, self.extra, self.outcome.ready
        fma = FMA()
        m.submodules.fma = EnableInserter(moves)(fma)

        stages = range(1 + FMA.LATENCY)
        busy = [Signal(name=f"busy{n}") for n in stages]
        passes = [register(range(len(_Pass)), f"pass{n}") for n in stages]
        value = register(16, "value")

        leaks = passes[0] == _Pass.LEAK
        m.d.comb += [
            fma.a.eq(value),
            fma.b.eq(
                factor(Mux(leaks, Mux(value[15], extra.slope, Const(ONE, 16)), channel.scale))
            ),
            fma.c.eq(Mux(leaks, MINUS_ZERO, channel.bias)),
        ]

        result = fma.result
        is_leaky = self.population.activation == Activation.LEAKY
        again = busy[-1] & is_leaky & (passes[-1] == _Pass.AFFINE)
        clipped = Mux(
            greater(result, channel.high),
            channel.high,
            Mux(greater(channel.low, result), channel.low, result),
        )
        m.d.comb += [
            self.states.ready.eq(moves & ~again),
            self.outcome.valid.eq(busy[-1] & ~again),
            self.outcome.p.v.eq(clipped),
            self.outcome.p.sends.eq(clipped[:15].any() | self.population.send_zeros),
            self.overflow.eq(busy[-1] & fma.overflow),
        ]
        with m.If(moves):
            m.d.sync += [
                busy[0].eq(again | self.states.valid),
                passes[0].eq(Mux(again, _Pass.LEAK, _Pass.AFFINE)),
                value.eq(Mux(again, result, self.states.p.state)),
            ]
            for chain in (busy, passes):
                m.d.sync += [later.eq(earlier) for earlier, later in pairwise(chain)]
        return m
