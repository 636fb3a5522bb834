"""Golden model of reading weights. docs/algorithms.md has a table of their formats."""

import numpy as np

from sw_model.formats.numbers import WEIGHTS_PER_WORD, Floats, Words
from sw_model.formats.words import MEMORY_WORDS, Kernel, WeightFormat
from sw_model.golden.binary16 import power_of_two, value_of
from sw_model.jit import jitable


@jitable
def read_weights(memory: Words, kernel: Kernel, place: int, weights: Floats) -> None:
    """Fills `weights` with the `kd` of one kernel position, from weight number `place` on.

    Each format has a loop of its own, which lets Numba use vector instructions.
    """
    place %= MEMORY_WORDS * WEIGHTS_PER_WORD[kernel.format]
    scale = power_of_two(kernel.exponent)
    if kernel.format == WeightFormat.INT8:
        codes = memory.view(np.int8)[place:]
        for n in range(kernel.kd):
            weights[n] = codes[n] * scale
    elif kernel.format == WeightFormat.FP16:
        halves = memory.view(np.uint16)[place:]
        for n in range(kernel.kd):
            weights[n] = value_of(halves[n]) * scale
    elif kernel.format == WeightFormat.AF8:
        octets = memory.view(np.uint8)[place:]
        for n in range(kernel.kd):
            weights[n] = _af8(octets[n]) * scale
    else:
        octets = memory.view(np.uint8)
        for n in range(kernel.kd):
            byte, is_upper = divmod(place + n, 2)
            weights[n] = _signed(octets[byte] >> 4 * is_upper, 4) * scale


@jitable
def weight_of(code: int, kernel: Kernel) -> float:
    """The weight that an entry of a sparse list holds. Bits above the format's own are ignored."""
    if kernel.format == WeightFormat.FP16:
        value = value_of(code)
    elif kernel.format == WeightFormat.AF8:
        value = _af8(code)
    else:
        value = _signed(code, 8 if kernel.format == WeightFormat.INT8 else 4)
    return value * power_of_two(kernel.exponent)


@jitable
def _signed(code: int, bits: int) -> float:
    sign_bit = 1 << bits - 1
    return float(code & sign_bit - 1) - float(code & sign_bit)


@jitable
def _af8(code: int) -> float:
    """The paper's adaptive float: a sign, 3 bits of exponent and 4 of fraction."""
    exponent, fraction = np.int64(code) >> 4 & 7, code & 15
    size = (16 + fraction) * power_of_two(exponent - 4) if code & 127 else 0.0
    return -size if code & 128 else size
