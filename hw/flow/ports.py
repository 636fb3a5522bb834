"""One named Verilog port for each field."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from amaranth import Module, Shape, Signal, Value
from amaranth.lib import data
from amaranth.lib.wiring import In, Out

from hw.interfaces import Block


class Port(NamedTuple):
    name: str
    is_input: bool
    shape: Shape
    inner: Any  # the component's own signal, or a field of it


def flat_ports(component: Block) -> Iterator[Port]:
    """`fire.payload.x` becomes `fire_x`, and `mem.addr` becomes `mem_addr`."""
    for path, member, signal in component.signature.flatten(component):
        parts = [str(part) for part in path if part != "payload"]
        is_input = member.flow == In
        if isinstance(signal, data.View):
            for name, field in signal.shape():
                yield Port(
                    "_".join([*parts, str(name)]), is_input, Shape.cast(field.shape), signal[name]
                )
        else:
            yield Port("_".join(parts), is_input, Value.cast(signal).shape(), signal)


class Flattened(Block):
    """Wraps a component, giving each field of its streams a port. Adds no logic."""

    def __init__(self, inner: Block) -> None:
        self._inner, self._ports = inner, list(flat_ports(inner))
        super().__init__({p.name: (In if p.is_input else Out)(p.shape) for p in self._ports})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.unit = self._inner
        for port in self._ports:
            outer: Signal = getattr(self, port.name)
            m.d.comb += port.inner.eq(outer) if port.is_input else outer.eq(port.inner)
        return m
