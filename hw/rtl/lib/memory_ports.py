"""The ports through which a block reads or writes its core's memory.

A memory port is no stream: a request may be changed or withdrawn before it is granted. Read data
is there in the cycle after the grant, and only then.
"""

from collections.abc import Sequence
from typing import Protocol, cast

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.logic import any_of
from sw_model.formats.layout import WORD_BITS
from sw_model.formats.words import ADDRESS_BITS, QUAD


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
