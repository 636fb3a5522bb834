"""The table behind tanh and sigmoid."""

from itertools import product

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.binary16 import magnitude, sign
from hw.rtl.lib.logic import look_up, register
from sw_model.formats.curves import FIRST_PIECE, FUNCTIONS, LAST_PIECE, PIECE_SHIFT, table

LINE = data.StructLayout({"slope": 16, "intercept": 16})

_PIECES = range(FIRST_PIECE - 1, LAST_PIECE + 2)
_PIECE_BITS = 6  # the low bits of a piece's number are enough to tell it from the others
_INDEX_BITS = _PIECE_BITS + 2  # the sign and the function come on top


class CurveTable(wiring.Component):
    """Gives the straight piece of a curve that holds a value.

    Ports: `activation`, `value` and `enable` in; `line` out, which means nothing for an activation
    with no curve.
    Latency: 1 enabled cycle. Throughput: one a cycle.
    """

    activation: In(2)
    value: In(16)
    enable: In(1)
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
        index = register(_INDEX_BITS)
        with m.If(self.enable):
            own = Cat(piece, sign(self.value), self.activation[0])
            m.d.sync += index.eq(Mux(has_curve, own, 0))
        m.d.comb += self.line.eq(look_up(_lines(), index, LINE.size))
        return m


def _lines() -> list[int]:
    lines = [0] * (1 << _INDEX_BITS)
    for function, is_negative, number in product(FUNCTIONS, (0, 1), _PIECES):
        slope, intercept = table(function)[is_negative, number].tolist()
        index = (function % 2 << 1 | is_negative) << _PIECE_BITS | number % (1 << _PIECE_BITS)
        lines[index] = LINE.const({"slope": slope, "intercept": intercept}).as_bits()
    return lines
