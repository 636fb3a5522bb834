"""One lane's arithmetic: the paper's `update_neuron`."""

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.binary16 import FACTOR, FACTOR_BIAS, MINUS_ZERO, ONE, factor, greater, unfactored
from hw.rtl.lib.clocks import if_needed
from hw.rtl.lib.fma import FMA
from hw.rtl.lib.logic import named, register
from hw.rtl.lib.words import OPERATION
from sw_model.formats.words import Update, WeightFormat


class NeuronUpdate(wiring.Component):
    """Decodes a weight and updates one state with it.

    Ports: all are listed below.
    Latency: 5 cycles. Throughput: one a cycle.
    """

    LATENCY = 1 + FMA.LATENCY

    enable: In(1)
    state: In(16)
    code: In(16)  # the weight, in the low bits. One of 4 bits has been widened to 8
    operation: In(OPERATION)
    chains: In(1)  # the update that was enabled 4 cycles ago has the same neuron. Not to multiply

    write: Out(1)  # the state must change to `result`
    result: Out(16)
    overflow: Out(1)

    def __init__(self) -> None:
        super().__init__()
        self._enabled = Signal(name="enabled")
        self._writes = Signal(FMA.LATENCY, name="writes")  # a bit for each stage of the FMA

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.fma = fma = FMA()
        decoded, update = self._decode(m), self.operation.update

        enabled, writes = self._enabled, self._writes
        given_state = register(16, "operand_state")
        chains = register(1, "operand_chains")
        v = register(FACTOR, "operand_v")
        multiplier = register(FACTOR, "operand_multiplier")
        is_connected = register(1, "operand_is_connected")
        kind = register(2, "operand_update")
        m.d.sync += enabled.eq(self.enable)
        with m.If(if_needed(self.enable)):
            m.d.sync += [
                given_state.eq(self.state),
                chains.eq(self.chains),
                v.eq(factor(self.operation.v)),
                kind.eq(update),
                # For max and multiply, a weight only says whether there is a synapse.
                is_connected.eq(decoded.significand != 0),
            ]
            with m.If(update == Update.MAX):
                m.d.sync += multiplier.eq(factor(Const(ONE, 16)))
            with m.Elif(update == Update.MULTIPLY):
                m.d.sync += multiplier.eq(factor(self.state))
            with m.Else():
                m.d.sync += multiplier.eq(decoded)
                m.d.sync += multiplier.exponent.eq(decoded.exponent + self.operation.exponent)

        # That update's result is only there now, a cycle too late for the port `state`.
        state = named(m, "newest_state", Mux(chains & self.write, self.result, given_state))
        changes = Signal()
        m.d.comb += fma.valid.eq(enabled)
        m.d.comb += fma.a.eq(v)
        m.d.comb += fma.b.eq(multiplier)
        with m.If(kind == Update.MAX):
            m.d.comb += fma.c.eq(MINUS_ZERO)
            m.d.comb += changes.eq(is_connected & greater(unfactored(v), state))
        with m.Elif(kind == Update.MULTIPLY):
            m.d.comb += fma.c.eq(MINUS_ZERO)
            m.d.comb += changes.eq(is_connected)
        with m.Else():
            m.d.comb += fma.c.eq(state)
            m.d.comb += changes.eq(1)

        m.d.sync += writes.eq(Cat(enabled & changes, writes))
        m.d.comb += self.write.eq(writes[-1])
        m.d.comb += self.result.eq(fma.result)
        m.d.comb += self.overflow.eq(writes[-1] & fma.overflow)
        return m

    def _decode(self, m: Module) -> data.View:
        """The weight, without the kernel's exponent."""
        decoded = Signal(FACTOR)
        code = self.code
        with m.Switch(self.operation.format):
            with m.Case(WeightFormat.FP16):
                m.d.comb += decoded.eq(factor(code))
            with m.Case(WeightFormat.AF8):
                fraction, exponent = code[:4], code[4:7]
                m.d.comb += decoded.significand.eq(Cat(fraction, code[:7] != 0))
                m.d.comb += decoded.exponent.eq(exponent + (FACTOR_BIAS - len(fraction)))
                m.d.comb += decoded.sign.eq(code[7])
            with m.Default():
                m.d.comb += decoded.significand.eq(Mux(code[7], -code[:8], code[:8])[:8])
                m.d.comb += decoded.exponent.eq(FACTOR_BIAS)
                m.d.comb += decoded.sign.eq(code[7])
        return decoded

    def under_way(self) -> Value:
        """For proofs: bit n says that an update was enabled n + 1 cycles ago, and may write."""
        return Cat(self._enabled, self._writes)
