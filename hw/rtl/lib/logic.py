"""Small idioms that the components share."""

from collections.abc import Iterable, Sequence
from functools import reduce
from operator import or_
from typing import Any, overload

from amaranth import Cat, Const, Module, Mux, ResetInserter, Shape, Signal, Value
from amaranth.lib import data, stream, wiring

SOFT_RESET = "soft_rst"


@overload
def register(shape: int | range | Shape, name: str | None = None) -> Signal: ...
@overload
def register(shape: data.Layout, name: str | None = None) -> data.View: ...
def register(shape: int | range | Shape | data.Layout, name: str | None = None) -> object:
    """A data register. It needs no reset, as a valid flag or a state elsewhere guards it."""
    return Signal(shape, name=name, reset_less=True, src_loc_at=1)


def named(m: Module, name: str, value: Value) -> Signal:
    """Gives an expression a wire, and so a name in the Verilog and in waveforms.

    Call it outside any `m.If` or `m.State`. An unnamed one is written out at every use.
    """
    wire = Signal(value.shape(), name=name)
    m.d.comb += wire.eq(value)
    return wire


def history_of(m: Module, name: str, value: Value, cycles: int) -> Signal:
    """What one bit was in each of the last cycles: bit n is its value n + 1 cycles ago."""
    history = Signal(cycles, name=name)
    m.d.sync += history.eq(Cat(value, history))
    return history


def count(m: Module, tally: Signal, *, up: Value, down: Value) -> None:
    """Bit n of a tally is set if it is above n. So its two ends need no comparison."""
    with m.If(up & ~down):
        m.d.sync += tally.eq(Cat(Const(1, 1), tally))
    with m.Elif(down & ~up):
        m.d.sync += tally.eq(tally[1:])


class Rota:
    """Goes round so many places. `bits` has one for each, of which the present place's is set."""

    def __init__(self, places: int, name: str) -> None:
        # Two places need only one flip-flop.
        self._state = Signal(1, name=name) if places == 2 else Signal(places, init=1, name=name)
        self.bits = Cat(~self._state, self._state) if places == 2 else self._state

    def advance(self, m: Module, when: Value) -> None:
        with m.If(when):
            m.d.sync += self._state.eq(self.bits.rotate_left(1)[-len(self._state) :])

    def restart(self, m: Module) -> None:
        m.d.sync += self._state.eq(self._state.init)


def reset_by(m: Module, condition: Value, component: wiring.Component) -> Any:
    """The component with a second, synchronous reset. In the Verilog, its port is `soft_rst`."""
    return ResetInserter(named(m, SOFT_RESET, condition))(component)


def any_of(bits: Iterable[Value]) -> Value:
    """Low if there are none."""
    return Cat(*bits, Const(0, 1)).any()


def one_of(choices: Iterable[tuple[Value, Value]]) -> Value:
    """The value whose select is high, or zero. At most one may be."""
    return reduce(or_, (Mux(select, value, 0) for select, value in choices))


def union(values: Iterable[Value]) -> Value:
    """Every bit that is set in any of the values."""
    return reduce(or_, values)


def lowest(bits: Value) -> Value:
    """Only the lowest bit that is set."""
    return Cat(bits[n] & ~bits[:n].any() for n in range(len(bits)))


def bit_at(place: Value, is_set: Value) -> Value:
    """`is_set << place`. A simulator makes that X if `place` is, even where `is_set` is low."""
    return Mux(is_set, 1 << place, 0)


def small_product(value: Value, factor_m1: Value) -> Value:
    """`value * (factor_m1 + 1)`, as a sum. An FPGA's multipliers lie too far off for a few bits."""
    return sum((Mux(bit, value << n, 0) for n, bit in enumerate(factor_m1)), value)


def look_up(table: Sequence[int], index: Value, width: int) -> Value:
    """Each bit of the result has a constant of its own, with a bit for each entry of the table."""
    columns = (Cat(Const(entry >> bit & 1, 1) for entry in table) for bit in range(width))
    return Cat(Const.cast(column).bit_select(index, 1) for column in columns)


def implies(condition: Value, consequence: Value) -> Value:
    """For invariants. Both are one bit wide."""
    return ~condition | consequence


def same(a: Value | data.View, b: Value | data.View) -> Value:
    """For invariants: whether two payloads have the same bits."""
    return Value.cast(a) == Value.cast(b)


def transfers(port: stream.Interface) -> Value:
    return port.valid & port.ready


def has_room(port: stream.Interface) -> Value:
    """Whether the register that drives a stream may take a new payload in this cycle."""
    return ~port.valid | port.ready


def copy_fields(
    m: Module, domain: str, target: data.View, source: data.View, fields: data.StructLayout
) -> None:
    """Assigns the fields that two differently shaped payloads have in common."""
    for name in fields.members:
        m.d[domain] += target[name].eq(source[name])
