"""One named Verilog port for each field."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

from amaranth import ClockSignal, Instance, ResetSignal, Shape, Value
from amaranth.hdl import ValueLike
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In

from hw.rtl.lib.clocks import TEST_ENABLE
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
    member: str  # of the signature, which it is a part of


def flat_ports(component: HasPorts) -> Iterator[Port]:
    """`fire.payload.x` becomes `fire_x`, and `mem.addr` becomes `mem_addr`."""
    for path, member, signal in component.signature.flatten(component):
        name = "_".join(str(part) for part in path if part != "payload")
        is_input = member.flow == In  # pyright: ignore[reportAttributeAccessIssue]
        yield from _fields(name, is_input, signal, str(path[0]))


def _fields(name: str, is_input: bool, signal: ValueLike, member: str) -> Iterator[Port]:
    if isinstance(signal, data.View):
        for key, _ in signal.shape():
            yield from _fields(f"{name}_{key}", is_input, signal[key], member)
    else:
        yield Port(name, is_input, Value.cast(signal).shape(), Value.cast(signal), member)


def reset_name(config: Config) -> str:
    return "rst_n" if config.async_reset else "rst"


def instance(module: str, ports: HasPorts, config: Config) -> Instance:
    """An instance of a module that is written once, wired to the signals of `ports`."""
    reset = ~ResetSignal() if config.async_reset else ResetSignal()
    wires = {"i_clk": ClockSignal(), f"i_{reset_name(config)}": reset}
    if config.clock_gate:
        wires["i_test_enable"] = TEST_ENABLE
    for port in flat_ports(ports):
        wires[f"{'i' if port.is_input else 'o'}_{port.name}"] = port.inner
    return Instance(module, **wires)
