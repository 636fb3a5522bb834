"""The parts of a binary16 number, and how two compare."""

from amaranth import Cat, Const, Mux, Value, signed
from amaranth.lib import data

ONE = 0x3C00
MINUS_ZERO = 0x8000  # adding it changes no value, not even a zero
LARGEST = 0x7BFF

# A number that is (-1)^sign * significand * 2^(exponent - FACTOR_BIAS). It need not be
# normalised, so it holds a weight of any format exactly.
FACTOR = data.StructLayout({"significand": 11, "exponent": signed(7), "sign": 1})
FACTOR_BIAS = 25


def sign(half: Value) -> Value:
    return half[15]


def magnitude(half: Value) -> Value:
    """All but the sign. A larger number has larger bits."""
    return half[:15]


def negated(half: Value) -> Value:
    return half ^ MINUS_ZERO


def significand(half: Value) -> Value:
    """The fraction, below the leading one that all but subnormals have."""
    return Cat(half[:10], half[10:15].any())


def exponent(half: Value) -> Value:
    """The exponent field, or 1 for a subnormal."""
    return Cat(half[10] | ~half[11:15].any(), half[11:15])


def factor(half: Value) -> Value:
    """A binary16 number as a FACTOR."""
    return Cat(significand(half), exponent(half), Const(0, 2), sign(half))


def unfactored(number: data.View) -> Value:
    """The binary16 number that `factor` was given."""
    field = Cat(number.exponent[0] & number.significand[10], number.exponent[1:5])
    return Cat(number.significand[:10], field, number.sign)


def greater(a: Value, b: Value) -> Value:
    """a > b. The two zeros are equal."""
    # Among negative numbers the smaller magnitude wins. The low bit breaks a tie for the other.
    by_magnitude = (Cat(sign(a), magnitude(a)) > magnitude(b).shift_left(1)) ^ sign(a)
    both_zero = (magnitude(a) | magnitude(b)) == 0
    return Mux(sign(a) == sign(b), by_magnitude, sign(b) & ~both_zero)


def whole_part(half: Value) -> Value:
    """The largest whole number that is not above it, or zero if it is negative."""
    field = half[10:15]
    # Fraction bit n is worth 2^(field - 25 + n), so it stays if that is at least 1.
    whole = Cat(*(half[n] & (field >= 25 - n) for n in range(10)), field)
    return Mux(~sign(half) & (field >= 15), whole, 0)
