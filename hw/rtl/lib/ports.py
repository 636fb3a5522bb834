"""One named Verilog port for each field."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

from amaranth import ClockDomain, ClockSignal, Instance, Module, ResetSignal, Shape, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from sw_model.formats.config import Config


class HasPorts(Protocol):
    """A component, or the bare signals of one."""

    @property
    def signature(self) -> wiring.Signature: ...


class Port(NamedTuple):
    name: str
    is_input: bool
    shape: Shape
    inner: Value  # the component's own signal, or a field of it


def flat_ports(component: HasPorts) -> Iterator[Port]:
    """`fire.payload.x` becomes `fire_x`, and `mem.addr` becomes `mem_addr`."""
    for path, member, signal in component.signature.flatten(component):
        name = "_".join(str(part) for part in path if part != "payload")
        is_input = member.flow == In  # pyright: ignore[reportAttributeAccessIssue]
        if isinstance(signal, data.View):
            for key, field in signal.shape():
                yield Port(f"{name}_{key}", is_input, Shape.cast(field.shape), signal[key])
        else:
            yield Port(name, is_input, Value.cast(signal).shape(), Value.cast(signal))


def reset_name(config: Config) -> str:
    return "rst_n" if config.async_reset else "rst"


def instance(module: str, ports: HasPorts, config: Config) -> Instance:
    """An instance of a module that is written once, wired to the signals of `ports`."""
    reset = ~ResetSignal() if config.async_reset else ResetSignal()
    wires = {"i_clk": ClockSignal(), f"i_{reset_name(config)}": reset}
    for port in flat_ports(ports):
        wires[f"{'i' if port.is_input else 'o'}_{port.name}"] = port.inner
    return Instance(module, **wires)


class Flattened(wiring.Component):
    """Wraps a component, giving each field of its streams a port. It adds no logic.

    Ports: `clk`, the reset that `config` asks for, and those of `flat_ports`.
    """

    clk: Signal

    def __init__(self, inner: wiring.Component, config: Config) -> None:
        self._inner = inner
        self._ports = list(flat_ports(inner))
        self._config = config
        members = {port.name: (In if port.is_input else Out)(port.shape) for port in self._ports}
        super().__init__({"clk": In(1), reset_name(config): In(1)} | members)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.domains.sync = ClockDomain(async_reset=self._config.async_reset)
        reset: Signal = getattr(self, reset_name(self._config))
        m.d.comb += ClockSignal().eq(self.clk)
        m.d.comb += ResetSignal().eq(~reset if self._config.async_reset else reset)
        m.submodules.unit = self._inner  # pyright: ignore[reportArgumentType]
        for port in self._ports:
            outer: Signal = getattr(self, port.name)
            m.d.comb += port.inner.eq(outer) if port.is_input else outer.eq(port.inner)
        return m
