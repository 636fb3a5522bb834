"""From Amaranth's signals to nets. Each field of a structured signal becomes a net of its own."""

# The stubs do not describe the insides of Amaranth's values.
# pyright: reportAttributeAccessIssue=false

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from amaranth import ClockDomain, Const, Signal, Value
from amaranth.hdl import _ast as ast

from hw.flow.verilog.terms import Bits, Net, Term, inverted, joined, whole
from hw.rtl.lib.clocks import EVEN_IF_NOT_NEEDED, TEST_ENABLE
from hw.rtl.lib.ports import reset_name
from sw_model.formats.config import Config


class ResetNet(NamedTuple):
    net: Net
    is_async: bool
    is_active_low: bool = False

    @property
    def is_active(self) -> Term:
        return inverted(whole(self.net)) if self.is_active_low else whole(self.net)


class Signals:
    """The nets of one design. `clock` and `reset` are its ports, and those of the domain `sync`."""

    def __init__(self, config: Config) -> None:
        self.clock = Net("clk", 1)
        self.reset = ResetNet(Net(reset_name(config), 1), config.async_reset, config.async_reset)
        self._resets_data = bool(config.reset_data)
        # A signal cannot be hashed, and its `id` may pass to another. Its `duid` never does.
        self.meanings: dict[int, Value] = {}  # of the nameless signals behind `fsm.ongoing`
        self.meanings[EVEN_IF_NOT_NEEDED.duid] = Const(1, 1)
        self._nets: dict[int, list[Net]] = {}
        self.gates_clocks = config.clock_gate
        (self.test_enable,) = self.nets_of(TEST_ENABLE)

    @property
    def common(self) -> list[Net]:
        """The ports that come first in any module."""
        return [self.clock, self.reset.net, *[self.test_enable] * self.gates_clocks]

    @contextmanager
    def only_if_needed(self) -> Iterator[None]:
        """Within this, `if_needed` means what it says."""
        self.meanings[EVEN_IF_NOT_NEEDED.duid] = Const(0, 1)
        yield
        self.meanings[EVEN_IF_NOT_NEEDED.duid] = Const(1, 1)

    @property
    def in_reset(self) -> Term:
        return self.reset.is_active

    def of_domain(self, domain: ClockDomain) -> tuple[Net, ResetNet]:
        """The clock and the reset of any other domain."""
        assert domain.rst is not None
        (clock,), (reset,) = self.nets_of(domain.clk), self.nets_of(domain.rst)
        return clock, ResetNet(reset, domain.async_reset)

    def nets_of(self, signal: Signal) -> list[Net]:
        """Lowest first."""
        if signal.duid not in self._nets:
            self._nets[signal.duid] = list(_split(signal, self._resets_data))
        return self._nets[signal.duid]

    def pieces(self, signal: Signal, low: int, width: int) -> Iterator[Bits]:
        """The parts of nets that hold these bits of a signal, lowest first."""
        offset = 0
        for net in self.nets_of(signal):
            first, end = max(low, offset), min(low + width, offset + net.width)
            if first < end:
                yield Bits(net, first - offset, end - first)
            offset += net.width

    def read(self, signal: Signal, low: int, width: int) -> Term:
        return joined(self.pieces(signal, low, width))


def _split(signal: Any, resets_data: bool) -> Iterator[Net]:
    """`fire__payload` has the nets `fire_x`, `fire_y` and so on, as a block's ports do."""
    name = signal.name.replace("__payload", "").replace("__", "_").replace("$signal", "unnamed")
    init = signal.init
    for field_name, shape in _fields(name.lstrip("_"), signal._format, signal):
        if shape.width:
            own_init, has_reset = init % (1 << shape.width), resets_data or not signal.reset_less
            yield Net(field_name, shape.width, own_init, has_reset, shape.signed, _states(signal))
        init >>= shape.width


def _states(signal: Signal) -> dict[int, str]:
    """Of a state machine's register. Those of a machine with a name begin with that name."""
    machine = signal.name.removesuffix("_state")
    prefix, states = "" if machine == "fsm" else f"{machine.upper()}_", {}
    with suppress(KeyError):  # the codes run from zero up
        for code in range(1 << len(signal)) if signal.decoder else ():
            states[code] = prefix + signal.decoder(code).removesuffix(f"/{code}")
    return states


def _fields(name: str, printed: Any, value: Value) -> Iterator[tuple[str, ast.Shape]]:
    """A signal keeps its layout only in the format in which it would be printed."""
    if not isinstance(printed, ast.Format.Struct):
        yield name, value.shape()
        return
    for key, field in printed._fields.items():
        inner = field._value if isinstance(field, ast.Format.Struct) else field._chunks[0][0]
        yield from _fields(f"{name}_{key}", field, inner)
