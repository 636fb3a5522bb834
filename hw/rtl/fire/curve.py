"""The table behind tanh and sigmoid."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal

from sw_model.formats.curves import FIRST_PIECE, FUNCTIONS, LAST_PIECE, PIECE_SHIFT, table


def look_up(m: Module, activation: Any, value: Any) -> Signal:
    """The slope of the piece that holds `value`, and above it the intercept."""
    size = value[PIECE_SHIFT:15]
    piece = Signal(6)  # enough to tell the pieces apart
    line = Signal(32)
    m.d.comb += piece.eq(
        Mux(size < FIRST_PIECE, FIRST_PIECE - 1, Mux(size > LAST_PIECE, LAST_PIECE + 1, size))
    )
    # The constant index of the other activations saves power, and simulation time.
    index = Mux(activation[1], Cat(piece, value[15], activation[0]), 0)
    with m.Switch(index):
        for function in FUNCTIONS:
            for negative in (0, 1):
                for n in range(FIRST_PIECE - 1, LAST_PIECE + 2):
                    slope, intercept = table(function)[negative, n].tolist()
                    with m.Case(n % 64 | negative << 6 | (function & 1) << 7):
                        m.d.comb += line.eq(slope | intercept << 16)
    return line
