"""Tanh and sigmoid as straight pieces. The model and the RTL read the same table."""

from functools import cache

import numpy as np

from sw_model.formats.numbers import Halves, from_bits, to_bits
from sw_model.formats.words import Activation

# A piece is an eighth of an octave, from 1/8 to 16: these are a binary16 number's bits 14 to 7.
# Smaller sizes share the piece before the first, and larger ones the piece after the last.
FIRST_PIECE, LAST_PIECE = 12 << 3, (19 << 3) - 1
PIECE_SHIFT = 7

FUNCTIONS = {Activation.TANH: np.tanh, Activation.SIGMOID: lambda x: (1 + np.tanh(x / 2)) / 2}


@cache
def table(activation: int) -> Halves:
    """[sign, piece] to the bits of a slope and an intercept."""
    function, entries = FUNCTIONS[Activation(activation)], np.zeros((2, 256, 2), np.uint16)
    for negative, piece in np.ndindex(2, 256):
        sign = -1 if negative else 1
        if piece == FIRST_PIECE - 1:  # through the curve's own value at zero
            end = sign * from_bits(FIRST_PIECE << PIECE_SHIFT)
            line = (function(0.8 * end) - function(0.0)) / (0.8 * end), function(0.0)
        elif FIRST_PIECE <= piece <= LAST_PIECE:
            x = sign * from_bits(np.arange(piece << PIECE_SHIFT, piece + 1 << PIECE_SHIFT))
            y = function(x)
            slope = from_bits(to_bits((y[-1] - y[0]) / (x[-1] - x[0])))
            line = slope, ((y - slope * x).min() + (y - slope * x).max()) / 2
        else:
            line = 0.0, function(sign * 1e3)
        entries[negative, piece] = to_bits(np.array(line))
    return entries
