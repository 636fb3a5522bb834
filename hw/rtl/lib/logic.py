"""Small idioms that the components share."""

from collections.abc import Iterable
from functools import reduce
from operator import or_
from typing import Any, overload

from amaranth import Cat, Const, Module, Mux, ResetInserter, Shape, Signal, Value
from amaranth.lib import data, stream, wiring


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


def reset_by(m: Module, condition: Value, component: wiring.Component) -> Any:
    """The component with a second, synchronous reset. In the Verilog, its port is `soft_rst`."""
    return ResetInserter(named(m, "soft_rst", condition))(component)


def any_of(bits: Iterable[Value]) -> Value:
    """Low if there are none."""
    return Cat(*bits, Const(0, 1)).any()


def one_of(choices: Iterable[tuple[Value, Value]]) -> Value:
    """The value whose select is high, or zero. At most one may be."""
    return reduce(or_, (Mux(select, value, 0) for select, value in choices))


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
