"""The fire scan's arithmetic."""

from amaranth import EnableInserter, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.fire.curve import CurveTable
from hw.rtl.fire.fetcher import FETCHED
from hw.rtl.fire.passes import CARRIED, FirePass, Operands, needed_passes
from hw.rtl.lib.binary16 import FACTOR, ONE, factor, greater, magnitude, sign, whole_part
from hw.rtl.lib.clocks import if_needed
from hw.rtl.lib.fma import FMA
from hw.rtl.lib.logic import any_of, has_room, named, register
from hw.rtl.lib.words import layout
from sw_model.formats.config import Config
from sw_model.formats.words import Feature, Model, Population

# `kept` is the neuron's new state or, for a delta neuron, the value that it has now sent.
OUTCOME = data.StructLayout({"v": 16, "kept": 16, "sends": 1})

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
_COMPARED = data.StructLayout({"result": 16, "is_above": 1, "is_below": 1, "after": _AFTER})
# Stage 0 holds the operands, this one the FMA's result, and the last one its comparisons.
_RESULT_STAGE = FMA.LATENCY
_STAGES = range(_RESULT_STAGE + 2)


class Neuron(wiring.Component):
    """Computes what a neuron fires. A neuron goes round one multiply-add once for each pass.

        neuron --> operands --> FMA --> compare --> clip or count --> outcome
                      ^-------------- another pass -------+

    Ports: `neuron` (FETCHED stream in), `outcome` (OUTCOME stream out, in the same order),
    `overflow` (pulses), `idle`, and `population`, which must hold still while any neuron is under
    way. The whole ring stands still while `outcome` is stalled.
    Latency: 6 cycles a pass, and one more. Throughput: one pass a cycle.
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
        self._moves = Signal(name="moves")
        self._busy = Signal(len(_STAGES), name="busy")
        self._passes = [register(range(len(FirePass)), f"pass{n}") for n in range(_RESULT_STAGE)]
        self._carried = [register(CARRIED, f"carried{n}") for n in _STAGES]

    def elaborate(self, platform: object) -> Module:
        m = Module()
        moves, busy = self._moves, self._busy
        m.submodules.fma = EnableInserter(moves)(self._fma)
        m.submodules.operands = operands = Operands()
        m.d.comb += moves.eq(has_room(self.outcome))
        for chain in (self._passes, self._carried):
            for stage in range(1, len(chain)):
                with m.If(self._enters(stage)):
                    m.d.sync += chain[stage].eq(chain[stage - 1])

        compared = self._compare(m, self._decide(m))
        self._use_result(m, compared, operands)
        if self._has_table:
            m.submodules.curve = curve = CurveTable()
            m.d.comb += curve.activation.eq(self.population.activation)
            m.d.comb += curve.value.eq(self._fma.result)
            m.d.comb += curve.enable.eq(moves)
            m.d.comb += operands.line.eq(curve.line)

        # A neuron that is under way comes before a new one.
        goes_again = named(m, "goes_again", busy[-1] & compared.after.goes_again)
        self._begin_pass(m, goes_again, compared.after.next_pass, operands)
        with m.If(moves):
            m.d.sync += busy.eq(busy << 1 | goes_again | self.neuron.valid)
            m.d.sync += self.outcome.valid.eq(busy[-1] & ~goes_again)
        m.d.comb += self.neuron.ready.eq(moves & ~goes_again)
        m.d.comb += self.idle.eq(~busy.any() & ~self.outcome.valid)
        m.d.comb += self.overflow.eq(busy[_RESULT_STAGE] & self._fma.overflow)
        return m

    def _enters(self, stage: int) -> Value:
        return self._moves & if_needed(self._busy[stage - 1])

    def _begin_pass(self, m: Module, goes_again: Value, kind: Value, operands: Operands) -> None:
        new, population, carried = self.neuron.p, self.population, self._carried[0]
        value, multiplier = (
            register(FACTOR, "operand_value"),
            register(FACTOR, "operand_multiplier"),
        )
        addend = register(16, "operand_addend")
        with m.If(self._moves & goes_again):
            m.d.sync += [
                self._passes[0].eq(kind),
                value.eq(factor(operands.value)),
                multiplier.eq(factor(operands.multiplier)),
                addend.eq(operands.addend),
                carried.eq(self._carried[-1]),
                carried.side.eq(operands.next_side),
            ]
        with m.Elif(self._moves & if_needed(self.neuron.valid)):
            spikes_once = population.model == Model.SPIKING
            rests = (population.model >= Model.SPIKING) & ~population.subtracts
            m.d.sync += [
                self._passes[0].eq(FirePass.AFFINE),
                value.eq(factor(new.state)),
                multiplier.eq(factor(new.channel.scale)),
                addend.eq(new.channel.bias),
                carried.side.eq(Mux(population.model == Model.DELTA, new.sent, new.extra.inverse)),
                carried.low.eq(new.channel.low),
                carried.high.eq(Mux(spikes_once, new.extra.threshold, new.channel.high)),
                carried.slope.eq(new.extra.slope),
                carried.level.eq(Mux(rests, new.extra.rest, new.extra.threshold)),
            ]
        m.d.comb += [
            self._fma.valid.eq(self._busy[0]),
            self._fma.a.eq(value),
            self._fma.b.eq(multiplier),
            self._fma.c.eq(addend),
        ]

    def _decide(self, m: Module) -> data.View:
        """Works out what to do with the result of a pass, a cycle before it is there."""
        kind, needed = self._passes[-1], needed_passes(self.population)
        remaining = {later: is_needed & (kind < later) for later, is_needed in needed.items()}
        after = register(_AFTER)
        with m.If(self._enters(_RESULT_STAGE)):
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

    def _compare(self, m: Module, after: data.View) -> data.View:
        """One comparator serves the clip's upper end, a spike's threshold and a change's."""
        result, carried = self._fma.result, self._carried[_RESULT_STAGE]
        limit = named(m, "limit", Mux(after.is_change, carried.level, carried.high))
        size = named(m, "size", Mux(after.is_change, magnitude(result), result))
        compared = register(_COMPARED)
        with m.If(self._enters(_RESULT_STAGE + 1)):
            m.d.sync += [
                compared.result.eq(result),
                compared.is_above.eq(greater(size, limit)),
                compared.is_below.eq(greater(carried.low, result)),
                compared.after.eq(after),
            ]
        return compared

    def _use_result(self, m: Module, compared: data.View, operands: Operands) -> None:
        """Makes the outcome, in case this pass is the last, and what a further pass needs."""
        population, carried = self.population, self._carried[-1]
        result, after, is_above = compared.result, compared.after, compared.is_above
        is_delta, spikes_once = population.model == Model.DELTA, population.model == Model.SPIKING

        clipped = Signal(16)
        with m.If(after.ends_activation & is_above & ~spikes_once):
            m.d.comb += clipped.eq(carried.high)
        with m.Elif(after.ends_activation & compared.is_below):
            m.d.comb += clipped.eq(carried.low)
        with m.Else():
            m.d.comb += clipped.eq(result)

        with m.If(after.ends_activation & spikes_once):
            m.d.comb += operands.value.eq(Mux(is_above, ONE, 0))
        with m.Elif(after.is_count):
            m.d.comb += operands.value.eq(whole_part(result))
        with m.Else():
            m.d.comb += operands.value.eq(clipped)
        # The activation is put aside. It is what the neuron sends, unless spikes take its place.
        side = named(m, "side", Mux(after.ends_activation & ~is_delta, clipped, carried.side))
        m.d.comb += [
            operands.kind.eq(after.next_pass),
            operands.population.eq(population),
            operands.carried.eq(carried),
            operands.side.eq(side),
            operands.is_negative.eq(sign(result)),
            operands.has_spiked.eq(Mux(spikes_once, is_above, whole_part(result).any())),
        ]

        outcome = register(OUTCOME, "result")
        with m.If(self._moves & if_needed(self._busy[-1] & ~after.goes_again)):
            m.d.sync += outcome.v.eq(Mux(is_delta, result, side))
            m.d.sync += outcome.kept.eq(Mux(is_delta, carried.side, clipped))
            is_sent = (magnitude(side) != 0) | population.send_zeros
            m.d.sync += outcome.sends.eq(Mux(is_delta, is_above, is_sent))
        m.d.comb += self.outcome.p.eq(outcome)
