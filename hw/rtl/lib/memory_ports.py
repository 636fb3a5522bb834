"""The ports through which a block reads or writes its core's memory.

A memory port is no stream: a request may be changed or withdrawn before it is granted. Read data
is there for one cycle: READ_LATENCY cycles after the grant within a core, and in the cycle after
the grant at the ports of the blocks `scu` and `esu`.
"""

from collections.abc import Sequence
from typing import Protocol, cast

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.logic import any_of, history_of
from sw_model.formats.layout import WORD_BITS
from sw_model.formats.words import ADDRESS_BITS, QUAD

# A cycle each: to arbitrate, to reach the SRAM, and to come back from it.
READ_LATENCY = 3


class ReadPort(Protocol):
    """Reads consecutive words from `addr`. `valid` has a bit for each; one grant covers all."""

    valid: Signal
    ready: Signal
    addr: Signal
    data: Signal

    @property
    def signature(self) -> wiring.Signature: ...


class WritePort(Protocol):
    """Writes consecutive words from `addr`. `mask` has a bit for each 16 bits; zero is idle."""

    mask: Signal
    addr: Signal
    data: Signal
    ready: Signal  # a port that is always granted has none

    @property
    def signature(self) -> wiring.Signature: ...


def read_port(words: int = 1) -> wiring.Signature:
    return wiring.Signature(
        {
            "valid": Out(words),
            "ready": In(1),
            "addr": Out(ADDRESS_BITS),
            "data": In(WORD_BITS * words),
        }
    )


def write_port(words: int = 1, *, stalls: bool = True) -> wiring.Signature:
    members = {"mask": Out(QUAD * words), "addr": Out(ADDRESS_BITS), "data": Out(WORD_BITS * words)}
    return wiring.Signature(members | ({"ready": In(1)} if stalls else {}))


def new_read_port(name: str) -> ReadPort:
    return cast(ReadPort, read_port().create(path=(name,)))


def new_write_port(name: str) -> WritePort:
    return cast(WritePort, write_port().create(path=(name,)))


def words_of(mask: Value) -> Value:
    """Which words a mask of lanes touches."""
    return Cat(mask[lane : lane + QUAD].any() for lane in range(0, len(mask), QUAD))


def ask(m: Module, port: ReadPort, address: Value) -> Value:
    """Requests one word. Returns whether that is granted."""
    m.d.comb += port.valid.eq(1)
    m.d.comb += port.addr.eq(address)
    return port.ready


def share_port(m: Module, port: ReadPort, users: Sequence[ReadPort]) -> None:
    """Lets rare readers, listed from the highest priority down, share one read port."""
    address = users[-1].addr
    for user in reversed(users[:-1]):
        address = Mux(user.valid, user.addr, address)
    m.d.comb += port.valid.eq(any_of(user.valid for user in users))
    m.d.comb += port.addr.eq(address)
    for rank, user in enumerate(users):
        is_outranked = any_of(other.valid for other in users[:rank])
        m.d.comb += user.ready.eq(port.ready & ~is_outranked)
        m.d.comb += user.data.eq(port.data)


def patient_port(m: Module, name: str, user: ReadPort) -> ReadPort:
    """Leads a rare reader, which expects its word in the cycle after the grant, to a core's memory.

    The user is told of the grant late, and must hold its request until then.
    """
    port = new_read_port(name)
    granted = history_of(m, f"{name}_granted", port.valid & port.ready, READ_LATENCY - 1)
    m.d.comb += port.valid.eq(user.valid & ~granted.any())
    m.d.comb += port.addr.eq(user.addr)
    m.d.comb += user.ready.eq(granted[-1])
    m.d.comb += user.data.eq(port.data)
    return port
