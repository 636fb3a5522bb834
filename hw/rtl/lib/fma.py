"""The fused multiply-add."""

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.binary16 import FACTOR, LARGEST, exponent, sign, significand
from hw.rtl.lib.clocks import if_needed
from hw.rtl.lib.logic import any_of, history_of, named, register

# The sum is formed in fixed point, on a grid of this many bits. Bit 2 is binary16's least bit,
# 2^-24. Bit 1 is the guard bit, and bit 0 is sticky: it is set if any bit below the guard is.
# A product that outgrows the grid overflows, whatever is added to it.
_GRID_BITS = 44
_PRODUCT_BITS = 22
# The first stage has time for so many bits of each shift, which the second has not.
_EARLY_SHIFT_BITS = 2
_EARLY_PLACES = (1 << _EARLY_SHIFT_BITS) - 1

_MULTIPLIED = data.StructLayout(
    {
        "product": _PRODUCT_BITS + _EARLY_PLACES,  # of the significands
        "shift": 7 - _EARLY_SHIFT_BITS,  # the rest of what puts it in its place on the grid
        "sign": 1,  # of the product
        "is_opposed": 1,  # the addend has the other sign
        "addend": signed(12),  # its significand, negated if it is opposed
        "addend_exponent": 5,
    }
)
_ADDED = data.StructLayout(
    {
        "total": signed(_GRID_BITS + 2),  # negative if an opposed addend outweighs the product
        "sign": 1,
        "is_opposed": 1,
        "overflow": 1,
    }
)
_NORMALISED = data.StructLayout(
    {
        "window": 15,  # the total's leading bits: 11 to 14, and the guard bit
        "sticky": 1,
        "is_inverted": 1,  # the window holds the ones' complement of a negative total
        "steps": 3,  # of 4 bits, that the window lies above the grid's foot
        "sign": 1,
        "overflow": 1,
    }
)


class FMA(wiring.Component):
    """a * b + c, rounded once, to nearest even, with subnormals. An overflow saturates.

    Ports: `a`, `b` (each a FACTOR), `c` (binary16) and `valid` (the result will be used) in;
    `result` and `overflow` out. `a` must come from a binary16 number.
    Latency: 4 cycles, one for each stage. Throughput: one a cycle.
    """

    LATENCY = 4

    valid: In(1)
    a: In(FACTOR)
    b: In(FACTOR)
    c: In(16)
    result: Out(16)
    overflow: Out(1)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        # Each stage is given whether it has work to do.
        busy = Cat(self.valid, history_of(m, "busy", self.valid, self.LATENCY - 1))
        multiplied = self._multiply(m, busy[0])
        added = self._add(m, busy[1], multiplied)
        normalised = self._normalise(m, busy[2], added)
        self._round(m, busy[3], normalised)
        return m

    def _multiply(self, m: Module, is_busy: Value) -> data.View:
        a, b, c = self.a, self.b, self.c
        product_sign = named(m, "product_sign", a.sign ^ b.sign)
        is_opposed = named(m, "is_opposed", product_sign ^ sign(c))
        # The product's bit 0 is worth 2^(exponents - 50), and the grid's 2^-26.
        top_bit = named(m, "top_bit", a.exponent[:5] + b.exponent + (26 - 50 + _PRODUCT_BITS - 1))
        # A product that lies wholly below the grid only has to reach the sticky bit.
        shift = named(m, "shift", Mux(top_bit[-1], 0, top_bit)[:7])
        product = named(m, "product", a.significand * b.significand)

        multiplied = register(_MULTIPLIED)
        with m.If(if_needed(is_busy)):
            m.d.sync += [
                multiplied.product.eq(product << shift[:_EARLY_SHIFT_BITS]),
                multiplied.shift.eq(shift[_EARLY_SHIFT_BITS:]),
                multiplied.sign.eq(product_sign),
                multiplied.is_opposed.eq(is_opposed),
                multiplied.addend.eq(Mux(is_opposed, -significand(c), significand(c))),
                multiplied.addend_exponent.eq(exponent(c)),
            ]
        return multiplied

    def _add(self, m: Module, is_busy: Value, multiplied: data.View) -> data.View:
        # The grid's bit 0 is bit `_PRODUCT_BITS - 1` of the shifted product.
        places = multiplied.shift[:-1].shift_left(_EARLY_SHIFT_BITS)
        shifted = named(m, "shifted", (multiplied.product << places)[: _PRODUCT_BITS + 63])
        top = _PRODUCT_BITS - 1 + _GRID_BITS
        product = Cat(shifted[:_PRODUCT_BITS].any(), shifted[_PRODUCT_BITS:top])
        # Only a normal `a` can ask for a shift of 64, so the product then leaves the grid.
        is_far = multiplied.shift[-1] & multiplied.product.any()
        # An addend of exponent 1 starts at the grid's bit 2, so the two bits below pass by.
        addend = (multiplied.addend << multiplied.addend_exponent) >> 1

        added = register(_ADDED)
        with m.If(if_needed(is_busy)):
            m.d.sync += [
                added.total.eq(Cat(product[:2], product[2:] + addend)),
                added.sign.eq(multiplied.sign),
                added.is_opposed.eq(multiplied.is_opposed),
                added.overflow.eq(shifted[top:].any() | is_far),
            ]
        return added

    def _normalise(self, m: Module, is_busy: Value, added: data.View) -> data.View:
        """Finds the total's leading digit to within 4 bits, by halving the range three times.

        A negative total is only inverted. Rounding to even is symmetric, so the increment that
        rounds can finish the negation too.
        """
        total = added.total
        is_negative = named(m, "is_negative", total[-1])

        def has_digits(bits: Value) -> Value:
            return Mux(is_negative, ~bits.all(), bits.any())

        digits = named(m, "digits", Cat(has_digits(total[n : n + 4]) for n in range(12, 44, 4)))
        by_16 = named(m, "by_16", digits[4:].any())
        half = named(m, "half", Mux(by_16, digits[4:], digits[:4]))
        by_8 = named(m, "by_8", half[2:].any())
        by_4 = named(m, "by_4", Mux(by_8, half[3], half[1]))

        rest, lost = total[1:_GRID_BITS], [total[0]]
        for moves, places in ((by_16, 16), (by_8, 8), (by_4, 4)):
            lost.append(moves & rest[:places].any())
            rest = named(m, f"after_{places}", Mux(moves, rest[places:], rest[:-places]))

        # Opposite signs that cancel exactly give +0.
        cancels = added.is_opposed & ~(is_negative | digits.any() | total[:12].any())
        normalised = register(_NORMALISED)
        with m.If(if_needed(is_busy)):
            m.d.sync += [
                normalised.window.eq(Mux(is_negative, ~rest, rest)),
                normalised.sticky.eq(any_of(lost)),
                normalised.is_inverted.eq(is_negative),
                normalised.steps.eq(Cat(by_4, by_8, by_16)),
                normalised.sign.eq(
                    Mux(added.overflow, added.sign, (is_negative ^ added.sign) & ~cancels)
                ),
                normalised.overflow.eq(added.overflow | has_digits(total[42:-1])),
            ]
        return normalised

    def _round(self, m: Module, is_busy: Value, normalised: data.View) -> None:
        """Shifts by the last 0 to 3 bits, which leaves the significand above the guard bit."""
        window, is_inverted = normalised.window, normalised.is_inverted
        true_window = named(m, "true_window", Mux(is_inverted, ~window, window))
        places = Signal(2)
        kept = Signal(12)
        sticky = Signal()
        m.d.comb += kept.eq(window)
        m.d.comb += sticky.eq(normalised.sticky)
        for n in range(1, 4):
            with m.If(window[11 + n]):
                m.d.comb += places.eq(n)
                m.d.comb += kept.eq(window[n:])
                m.d.comb += sticky.eq(normalised.sticky | true_window[:n].any())

        guard = kept[0] ^ is_inverted
        is_odd = kept[1] ^ is_inverted
        increment = (guard & (sticky | is_odd)) ^ is_inverted
        # The leading one, which a subnormal lacks, raises the exponent field to its true value.
        unrounded = Cat(kept[1:11], places, normalised.steps)
        rounded = named(m, "rounded", unrounded + Cat(increment, Const(0, 9), kept[11]))
        saturates = named(m, "saturates", normalised.overflow | rounded[15] | rounded[10:15].all())

        result = register(16, "round_result")
        overflow = register(1, "round_overflow")
        with m.If(if_needed(is_busy)):
            m.d.sync += result.eq(Cat(Mux(saturates, LARGEST, rounded[:15]), normalised.sign))
            m.d.sync += overflow.eq(saturates)
        m.d.comb += self.result.eq(result)
        m.d.comb += self.overflow.eq(overflow)
