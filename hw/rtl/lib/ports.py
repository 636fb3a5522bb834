"""One named Verilog port for each field."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from amaranth import ClockDomain, ClockSignal, Instance, Module, ResetSignal, Shape, Signal, Value
from amaranth.lib import data
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.interfaces import Block
from sw_model.formats.config import Config


class Port(NamedTuple):
    name: str
    is_input: bool
    shape: Shape
    inner: Any  # the component's own signal, or a field of it


def flat_ports(component: Any) -> Iterator[Port]:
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


def reset_name(config: Config) -> str:
    return "rst_n" if config.async_reset else "rst"


def instance(module: str, ports: Any, config: Config) -> Instance:
    """An instance of a shared module, wired to the signals of `ports`."""
    reset = ~ResetSignal() if config.async_reset else ResetSignal()
    wires: list[Any] = [("i", "clk", ClockSignal()), ("i", reset_name(config), reset)]
    wires += [("i" if port.is_input else "o", port.name, port.inner) for port in flat_ports(ports)]
    return Instance(module, *wires)


class Flattened(Block):
    """Wraps a component, giving each field of its streams a port. Adds no logic."""

    def __init__(self, inner: Block, config: Config) -> None:
        self._inner, self._ports, self._config = inner, list(flat_ports(inner)), config
        members = {p.name: (In if p.is_input else Out)(p.shape) for p in self._ports}
        super().__init__({"clk": In(1), reset_name(config): In(1)} | members)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.domains.sync = ClockDomain(async_reset=self._config.async_reset)
        m.d.comb += [
            ClockSignal().eq(self.clk),
            ResetSignal().eq(~self.rst_n if self._config.async_reset else self.rst),
        ]
        m.submodules.unit = self._inner
        for port in self._ports:
            outer: Signal = getattr(self, port.name)
            m.d.comb += port.inner.eq(outer) if port.is_input else outer.eq(port.inner)
        return m
