"""One lane's arithmetic."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.fma import FACTOR, FACTOR_BIAS, FMA, MINUS_ZERO, ONE, factor, greater
from hw.rtl.lib.interfaces import Block, layout, register
from sw_model.formats.words import Kernel, Update, WeightFormat


class NeuronUpdate(Block):
    """Decodes a weight and updates one state with it.

    Ports: `enable`, `state`, `v`, `weight` (its code, in the low bits), `format`, `exponent` and
    `update` in; `write` (the state must change to `result`), `result` and `overflow` out.
    Latency: 5 cycles. Throughput: one a cycle.
    """

    LATENCY = 1 + FMA.LATENCY

    def __init__(self) -> None:
        kernel = layout(Kernel)
        super().__init__(
            {
                "enable": In(1),
                **{name: In(16) for name in ("state", "v", "weight")},
                **{name: In(kernel[name].shape) for name in ("format", "exponent", "update")},
                "write": Out(1),
                "result": Out(16),
                "overflow": Out(1),
            }
        )

    def _decode(self, m: Module) -> Any:
        """The weight, without its exponent bias."""
        weight = Signal(FACTOR)
        code = self.weight
        with m.Switch(self.format):
            with m.Case(WeightFormat.FP16):
                m.d.comb += weight.eq(factor(code))
            with m.Case(WeightFormat.AF8):
                m.d.comb += [
                    weight.significand.eq(Cat(code[:4], code[:7].any())),
                    weight.exponent.eq(code[4:7] + (FACTOR_BIAS - 4)),
                    weight.sign.eq(code[7]),
                ]
            with m.Default():
                m.d.comb += [
                    weight.significand.eq(Mux(code[7], -code[:8], code[:8])[:8]),
                    weight.exponent.eq(FACTOR_BIAS),
                    weight.sign.eq(code[7]),
                ]
        return weight

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.fma = fma = FMA()

        decoded = self._decode(m)
        enabled = Signal()
        state, v = register(16, "operand_state"), register(16, "operand_v")
        weight = register(FACTOR, "operand_weight")
        is_max, is_multiply = register(1, "operand_max"), register(1, "operand_multiply")
        m.d.sync += [
            enabled.eq(self.enable),
            state.eq(self.state),
            v.eq(self.v),
            weight.eq(decoded),
            weight.exponent.eq(decoded.exponent + self.exponent),
            is_max.eq(self.update == Update.MAX),
            is_multiply.eq(self.update == Update.MULTIPLY),
        ]

        # Max is v * 1 - 0, written only if v wins; multiply is v * state - 0.
        adds = ~is_max & ~is_multiply
        other = Mux(is_max, Const(ONE, 16), state)
        m.d.comb += [
            fma.a.eq(v),
            fma.b.eq(Mux(adds, weight.as_value(), factor(other))),
            fma.c.eq(Mux(adds, state, MINUS_ZERO)),
        ]
        connected = weight.significand.any()
        writes = Signal(FMA.LATENCY)
        will_write = enabled & (adds | (connected & (is_multiply | greater(v, state))))
        m.d.sync += writes.eq(Cat(will_write, writes))
        m.d.comb += [
            self.write.eq(writes[-1]),
            self.result.eq(fma.result),
            self.overflow.eq(writes[-1] & fma.overflow),
        ]
        return m
