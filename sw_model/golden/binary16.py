"""Binary16 numbers, one at a time. `formats/numbers.py` has the same for NumPy arrays.

Sums are formed in float64. It holds every product exactly, and a sum exactly wherever the dropped
bits could decide a binary16 rounding, so rounding that once gives a fused multiply-add.
"""

import numpy as np

from sw_model.formats.numbers import LARGEST, OVERFLOW
from sw_model.jit import jitable


@jitable
def power_of_two(exponent: int | np.int64) -> float:
    """Made from the bits of a float64, which is many times faster than `2.0**exponent`."""
    return float(np.int64(exponent + 1023 << 52).view(np.float64))


@jitable
def value_of(half: int | np.uint16) -> float:
    """There is no infinity or NaN: exponent 31 reads as an ordinary one."""
    bits = np.int64(half)
    exponent, fraction = bits >> 10 & 31, bits & 1023
    significand = fraction + 1024 if exponent else fraction
    size = significand * power_of_two(max(exponent, 1) - 25)
    return -size if bits >> 15 else size


@jitable
def bits_of(exact: float) -> int:
    """Rounds to nearest even, and saturates."""
    sign = np.float64(exact).view(np.int64) >> 63 & 1
    size = min(abs(exact), LARGEST)
    exponent = max((np.float64(size).view(np.int64) >> 52) - 1023, -14)
    # Beside a number 2^42 times as large, float64 keeps only the 11 bits that binary16 has.
    significand = np.float64(size + power_of_two(exponent + 42)).view(np.int64) & 0xFFF
    # The significand's leading one, if it has one, raises the exponent field to its true value.
    return int(sign << 15 | (exponent + 14 << 10) + significand)


@jitable
def overflows(exact: float) -> bool:
    return abs(exact) >= OVERFLOW


@jitable
def fma(a: float, b: float, c: float) -> tuple[float, bool]:
    """a * b + c, rounded once, and whether that overflowed."""
    exact = a * b + c
    return value_of(bits_of(exact)), overflows(exact)
