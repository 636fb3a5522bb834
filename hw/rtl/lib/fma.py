"""Binary16 arithmetic."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import data
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.interfaces import Block, any_of, inverted_if, register

# (-1)^sign * significand * 2^(exponent - 25), not necessarily normalised.
FACTOR = data.StructLayout({"significand": 11, "exponent": signed(7), "sign": 1})
FACTOR_BIAS = 25

ONE = 0x3C00
MINUS_ZERO = 0x8000
LARGEST = 0x7BFF

# The sum is formed in fixed point. Bit 2 is binary16's least bit, 2^-24; bit 1 is a guard bit
# and bit 0 is sticky. A product that outgrows 44 bits overflows whatever is added to it.
_PRODUCT_BITS = 44


def significand(half: Any) -> Value:
    return Cat(half[:10], half[10:15].any())


def exponent(half: Any) -> Value:
    """The exponent field, or 1 for a subnormal."""
    return Cat(half[10] | ~half[11:15].any(), half[11:15])


def factor(half: Any) -> Value:
    """A binary16 number as a FACTOR."""
    return Cat(significand(half), exponent(half), Const(0, 2), half[15])


def greater(a: Any, b: Any) -> Value:
    """a > b for binary16 numbers; the two zeros are equal."""
    # For a negative pair, the extra low bit turns > into >=, whose opposite is wanted.
    by_size = (Cat(a[15], a[:15]) > Cat(Const(0, 1), b[:15])) ^ a[15]
    return Mux(a[15] == b[15], by_size, b[15] & (a[:15] | b[:15]).any())


class FMA(Block):
    """a * b + c, rounded once, to nearest even, with subnormals. An overflow saturates.

    Ports: `a`, `c` (binary16) and `b` (FACTOR) in; `result` and `overflow` out.
    Latency: 4 cycles. Throughput: one a cycle.
    """

    LATENCY = 4

    def __init__(self) -> None:
        super().__init__(
            {"a": In(16), "b": In(FACTOR), "c": In(16), "result": Out(16), "overflow": Out(1)}
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        a, b, c = self.a, self.b, self.c

        # Multiply. The addend takes its sign relative to the product's.
        product = register(22, "multiply_product")
        shift = register(7, "multiply_shift")
        addend = register(signed(12), "multiply_addend")
        addend_exponent = register(5, "multiply_addend_exponent")
        product_sign = register(1, "multiply_sign")
        sign = a[15] ^ b.sign
        # The product's bit 0 belongs at bit `wanted` - 21 of the sum.
        wanted = Signal(signed(8))
        m.d.comb += wanted.eq(exponent(a) + b.exponent - 3)
        opposed = register(1, "multiply_opposed")
        m.d.sync += [
            product.eq(significand(a) * b.significand),
            shift.eq(Mux(wanted[-1], 0, wanted)),
            addend.eq(Mux(sign ^ c[15], -significand(c), significand(c))),
            addend_exponent.eq(exponent(c)),
            product_sign.eq(sign),
            opposed.eq(sign ^ c[15]),
        ]

        # Align and add.
        aligned, too_large = self._align(m, product, shift)
        total = register(signed(_PRODUCT_BITS + 2), "add_total")
        add_overflow, add_sign = register(1, "add_overflow"), register(1, "add_sign")
        add_opposed = register(1, "add_opposed")
        m.d.sync += [
            total.eq(Cat(aligned[:2], aligned[2:] + ((addend << addend_exponent) >> 1))),
            add_overflow.eq(too_large),
            add_sign.eq(product_sign),
            add_opposed.eq(opposed),
        ]

        # Normalise in steps of 4 bits. A negative sum stays in two's complement: rounding to
        # even is symmetric, so the rounder's increment can finish the negation.
        negative = total[-1]

        def has_digits(bits: Any) -> Value:
            return Mux(negative, ~bits.all(), bits.any())

        window, sticky = register(15, "coarse_window"), register(1, "coarse_sticky")
        coarse = register(3, "coarse_exponent")
        digits = [has_digits(total[12 + 4 * step : 16 + 4 * step]) for step in range(8)]
        upper = any_of(digits[4:])
        middle = Mux(upper, any_of(digits[6:]), any_of(digits[2:4]))
        lower = Mux(upper, Mux(middle, digits[7], digits[5]), Mux(middle, digits[3], digits[1]))
        rest, lost = total[1:44], total[0]
        for moves, places in ((upper, 16), (middle, 8), (lower, 4)):
            lost |= moves & rest[:places].any()
            rest = Mux(moves, rest[places:], rest[:-places])
        m.d.sync += [
            window.eq(inverted_if(negative, rest)),
            sticky.eq(lost),
            coarse.eq(Cat(lower, middle, upper)),
        ]
        inverted, result_sign = register(1, "coarse_inverted"), register(1, "coarse_sign")
        coarse_overflow = register(1, "coarse_overflow")
        m.d.sync += [
            inverted.eq(negative),
            # Opposite signs that cancel exactly give +0.
            result_sign.eq(
                Mux(add_overflow, add_sign, (negative ^ add_sign) & (total.any() | ~add_opposed))
            ),
            coarse_overflow.eq(add_overflow | has_digits(total[42:-1])),
        ]

        # Normalise the last 0 to 3 bits, and round.
        fine = Signal(2)
        kept = Signal(12)
        below = Signal()
        m.d.comb += [kept.eq(window), below.eq(sticky)]
        for step in range(1, 4):
            with m.If(window[11 + step]):
                m.d.comb += [
                    fine.eq(step),
                    kept.eq(window[step:]),
                    below.eq(sticky | inverted_if(inverted, window[:step]).any()),
                ]
        guard, odd = kept[0] ^ inverted, kept[1] ^ inverted
        rounded = Signal(16)
        increment = (guard & (below | odd)) ^ inverted
        m.d.comb += rounded.eq(Cat(kept[1:11], Cat(fine, coarse) + kept[11]) + increment)
        saturates = coarse_overflow | rounded[15] | rounded[10:15].all()
        result, overflow = register(16, "round_result"), register(1, "round_overflow")
        m.d.sync += [
            result.eq(Cat(Mux(saturates, LARGEST, rounded[:15]), result_sign)),
            overflow.eq(saturates),
        ]
        m.d.comb += [self.result.eq(result), self.overflow.eq(overflow)]
        return m

    @staticmethod
    def _align(m: Module, product: Any, shift: Any) -> tuple[Value, Value]:
        """The product on the sum's grid, and whether any of it lies above the grid."""
        shifted = Signal(len(product) + 63)
        m.d.comb += shifted.eq(product << shift[:6])
        # Only a normal `a` can ask for a shift of 64, so the product then leaves the grid.
        far = shift[6]
        top = 21 + _PRODUCT_BITS
        aligned = Cat(shifted[:22].any(), shifted[22:top])
        return aligned, shifted[top:].any() | (far & product.any())
