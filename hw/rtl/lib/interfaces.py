"""The streams and SRAM ports that join the components.

Streams follow `amaranth.lib.stream`: a transfer happens when valid and ready are both high, a
stalled payload holds, and valid never waits for ready.

An SRAM port is no stream: a request may be changed or withdrawn before it is granted. Read data
is there in the cycle after the grant, and only then.
"""

from collections.abc import Sequence
from functools import reduce
from operator import or_
from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed, unsigned
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from sw_model.formats.config import Config
from sw_model.formats.layout import WORD_BITS, Word
from sw_model.formats.words import ADDRESS_BITS, QUAD, Feature, Kernel


def layout(word: type[Word]) -> data.StructLayout:
    """The stored bits of a word: a `minus_one` field reads one less than its value."""
    return data.StructLayout(
        {name: (signed if f.signed else unsigned)(f.width) for name, f in word.fields().items()}
    )


def view(word: type[Word], bits: Any) -> Any:
    """The low bits of a value, by field."""
    return layout(word)(Value.cast(bits)[: word.width()])


def register(shape: Any, name: str) -> Any:
    """A data register. It has no reset, as a valid flag elsewhere guards it."""
    return Signal(shape, name=name, reset_less=True)


def any_of(values: Any) -> Value:
    return Cat(*values, Const(0, 1)).any()


def one_of(choices: Sequence[tuple[Any, Any]]) -> Value:
    """The value whose select is high, or zero. At most one may be."""
    return reduce(or_, (Mux(select, value, 0) for select, value in choices))


def inverted_if(condition: Any, value: Any) -> Value:
    """As an XOR with copies of the condition, which Icarus would evaluate bit by bit."""
    return Mux(condition, ~value, value)


def transfers(port: Any) -> Value:
    return port.valid & port.ready


def word_stream(word: type[Word]) -> stream.Signature:
    return stream.Signature(layout(word))


def beat_layout(config: Config) -> data.StructLayout:
    """Up to `lanes` synapses at one kernel position, in consecutive state words."""
    kernel = layout(Kernel)
    return data.StructLayout(
        {
            "address": ADDRESS_BITS,
            "mask": config.lanes,
            "weight_quad": ADDRESS_BITS + (2 if Feature.INT4 in config.features else 1),
            "follows": 1,  # its weights lie right after those of its event's previous beat
            # `weight_quad` is then the weight itself, or two narrow ones, lower lane first.
            **({"direct": 1} if Feature.SPARSE in config.features else {}),
            "v": 16,
            **{name: kernel[name].shape for name in ("format", "exponent", "update")},
        }
    )


def read_port(words: int = 1) -> wiring.Signature:
    """Reads consecutive words from `addr`. `valid` has a bit for each; one grant covers all."""
    return wiring.Signature(
        {
            "valid": Out(words),
            "ready": In(1),
            "addr": Out(ADDRESS_BITS),
            "data": In(WORD_BITS * words),
        }
    )


def write_port(words: int = 1, *, stalls: bool = True) -> wiring.Signature:
    """Writes consecutive words from `addr`. `mask` has a bit for each 16 bits; zero is idle."""
    members = {"mask": Out(QUAD * words), "addr": Out(ADDRESS_BITS), "data": Out(WORD_BITS * words)}
    return wiring.Signature(members | ({"ready": In(1)} if stalls else {}))


def words_of(mask: Any) -> Value:
    """Which words a mask of lanes touches."""
    return Cat(mask[lane : lane + QUAD].any() for lane in range(0, len(mask), QUAD))


class Block(wiring.Component):
    """A component whose ports come from a signature that is built at run time."""

    def shared_modules(self) -> dict[str, "Block"]:
        """Modules that this one instantiates by name, so that each is written only once."""
        return {}

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"{type(self).__name__} has no port {name!r}")

    def elaborate(self, platform: Any) -> Module:
        raise NotImplementedError
