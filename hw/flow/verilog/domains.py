"""What Amaranth's clock-crossing parts need: further clock domains, and small memories.

`sync` is the block's own clock and reset. Any other domain has two ordinary signals for them.
"""

# The stubs do not describe the insides of Amaranth's fragments.
# pyright: reportAttributeAccessIssue=false

from collections.abc import Mapping
from typing import Any

from amaranth import Array, ClockDomain, Fragment, Module, Value
from amaranth.hdl import _ast as ast
from amaranth.hdl._xfrm import StatementTransformer, ValueTransformer

from hw.rtl.lib.logic import register


class _DomainSignals(ValueTransformer, StatementTransformer):
    def __init__(self, domains: Mapping[str, ClockDomain]) -> None:
        self._domains = domains

    def on_ClockSignal(self, value: ast.ClockSignal) -> Value:
        return self._domains[value.domain].clk if value.domain in self._domains else value

    def on_ResetSignal(self, value: ast.ResetSignal) -> Value | None:
        return self._domains[value.domain].rst if value.domain in self._domains else value


def statements_of(fragment: Any, domains: Mapping[str, ClockDomain]) -> dict[str, list[object]]:
    """By domain, with the signals of these domains in place of `ClockSignal` and `ResetSignal`."""
    if not domains:
        return fragment.statements
    rewriter = _DomainSignals(domains)
    return {name: rewriter.on_statements(own) for name, own in fragment.statements.items()}


def in_flip_flops(memory: Any) -> Fragment:
    """The memory of an AsyncFIFO, as a register for each word. It gets no first contents."""
    (write,), (read,) = memory._write_ports, memory._read_ports
    if len(write._en) > 1 or read._domain == "comb" or read._transparent_for:
        raise NotImplementedError("no Verilog is written for this kind of memory")
    m = Module()
    words = [register(len(write._data), f"word{n}") for n in range(memory._data.depth)]
    for address, word in enumerate(words):
        with m.If(write._en & (write._addr == address)):
            m.d[write._domain] += word.eq(write._data)
    last_read = register(len(read._data), "last_read")
    with m.If(read._en):
        m.d[read._domain] += last_read.eq(Array(words)[read._addr])
    m.d.comb += read._data.eq(last_read)
    fragment = Fragment.get(m, None)
    fragment.origins = memory.origins
    return fragment
