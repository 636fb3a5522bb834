"""The table behind tanh and sigmoid."""

from itertools import product

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.binary16 import magnitude, sign
from hw.rtl.lib.logic import named
from sw_model.formats.curves import FIRST_PIECE, FUNCTIONS, LAST_PIECE, PIECE_SHIFT, table

LINE = data.StructLayout({"slope": 16, "intercept": 16})

_PIECES = range(FIRST_PIECE - 1, LAST_PIECE + 2)
_PIECE_BITS = 6  # the low bits of a piece's number are enough to tell it from the others


class CurveTable(wiring.Component):
    """Gives the straight piece of a curve that holds a value.

    Ports: `activation` and `value` in; `line` out, which is zero for an activation with no curve.
    Latency: none. Throughput: one a cycle.
    """

    activation: In(2)
    value: In(16)
    line: Out(LINE)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        size = magnitude(self.value)[PIECE_SHIFT:]
        piece = Signal(_PIECE_BITS)
        with m.If(size < FIRST_PIECE):
            m.d.comb += piece.eq(_PIECES[0])
        with m.Elif(size > LAST_PIECE):
            m.d.comb += piece.eq(_PIECES[-1])
        with m.Else():
            m.d.comb += piece.eq(size)

        # A constant index for the other activations saves power, and simulation time.
        has_curve = self.activation.matches(*FUNCTIONS)
        index = named(m, "index", Mux(has_curve, Cat(piece, sign(self.value), self.activation), 0))
        with m.Switch(index):
            for function, is_negative, number in product(FUNCTIONS, (0, 1), _PIECES):
                slope, intercept = table(function)[is_negative, number].tolist()
                with m.Case(
                    (function << 1 | is_negative) << _PIECE_BITS | number % (1 << _PIECE_BITS)
                ):
                    m.d.comb += self.line.eq(LINE.const({"slope": slope, "intercept": intercept}))
        return m
