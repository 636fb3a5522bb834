"""The word tables as Amaranth layouts, and the streams that carry them.

Streams follow `amaranth.lib.stream`: a transfer happens when valid and ready are both high, a
stalled payload holds, and valid never waits for ready.
"""

from typing import Protocol

from amaranth import Mux, Signal, Value, signed, unsigned
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from sw_model.formats.config import Config
from sw_model.formats.layout import Word
from sw_model.formats.words import ADDRESS_BITS, GROUP_EVENTS, Feature, Kernel, WeightFormat


def layout(word: type[Word]) -> data.StructLayout:
    """The stored bits of a word. A field that is stored less one, such as `kw`, is `kw_m1` here."""
    members = {}
    for name, field in word.fields().items():
        shape = signed(field.width) if field.signed else unsigned(field.width)
        members[f"{name}_m1" if field.minus_one else name] = shape
    return data.StructLayout(members)


def view(word: type[Word], bits: Value | data.View) -> data.View:
    """The low bits of a value, by field."""
    return data.View(layout(word), Value.cast(bits)[: word.width()])


def word_stream(word: type[Word]) -> stream.Signature:
    return stream.Signature(layout(word))


# What every synapse of an event has in common: its value, and three fields of its kernel.
OPERATION = data.StructLayout(
    {"v": 16, **{name: layout(Kernel)[name].shape for name in ("format", "exponent", "update")}}
)


def weight_quad_bits(config: Config) -> int:
    """A word holds two quads of 8-bit weights, or four of 4-bit ones."""
    return ADDRESS_BITS + (2 if Feature.INT4 in config.features else 1)


def in_quads(config: Config, words: Value, weight_format: Value) -> Value:
    """How many quads of weights so many words hold."""
    quads = Mux(weight_format == WeightFormat.FP16, words, words << 1)
    if Feature.INT4 in config.features:
        quads = Mux(weight_format == WeightFormat.INT4, words << 2, quads)
    return quads


def merges_events(config: Config) -> bool:
    """Whether a core gathers the events of one pixel into bundles."""
    return Feature.WINDOWS in config.features


# What differs among the events of a bundle, and is needed only as a beat is decoded.
TERM = data.StructLayout({name: OPERATION[name].shape for name in ("v", "exponent")})


def ticket_layout(config: Config) -> data.StructLayout:
    """Where a beat's terms are kept. Each field has a bit for every choice.

    With no `term`, each lane has its own.
    """
    # Each planner has a bundle and a walk under way. One more is gathered, and one is in the lanes.
    return data.StructLayout({"row": 2 * config.beat_words + 2, "term": GROUP_EVENTS})


class TermsPort(Protocol):
    """The lanes show a ticket, and are given a term for each lane in the same cycle."""

    ticket: data.View
    given: data.View
    rows_in_use: Signal  # those that the lanes' beats still have tickets for

    @property
    def signature(self) -> wiring.Signature: ...


def terms_port(config: Config) -> wiring.Signature:
    ticket = ticket_layout(config)
    terms = data.StructLayout({f"lane{n}": TERM for n in range(config.lanes)})
    return wiring.Signature(
        {"ticket": Out(ticket), "given": In(terms), "rows_in_use": Out(ticket["row"].shape)}
    )


def beat_layout(config: Config, merged: bool = False) -> data.StructLayout:
    """Up to `lanes` synapses at one kernel position, in consecutive state words.

    A `merged` beat may belong to several events, so it has a ticket for its terms.
    """
    members = {
        "address": ADDRESS_BITS,  # of the first state word
        "mask": config.lanes,  # the lanes that have a synapse
        "weight_quad": weight_quad_bits(config),  # where the weights are, in quads from address 0
        "follows": 1,  # they lie right after those of this event's previous beat
    }
    if Feature.SPARSE in config.features:
        # `weight_quad` is then the weight itself, or two narrow ones, the lower lane's first.
        members["direct"] = 1
    if not merged:
        return data.StructLayout(members | OPERATION.members)
    members["ends_run"] = 1  # the next beat does not follow this one
    members |= {
        name: shape for name, shape in OPERATION.members.items() if name not in TERM.members
    }
    return data.StructLayout(members | {"ticket": ticket_layout(config)})
