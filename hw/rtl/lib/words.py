"""The word tables as Amaranth layouts, and the streams that carry them.

Streams follow `amaranth.lib.stream`: a transfer happens when valid and ready are both high, a
stalled payload holds, and valid never waits for ready.
"""

from amaranth import Value, signed, unsigned
from amaranth.lib import data, stream

from sw_model.formats.config import Config
from sw_model.formats.layout import Word
from sw_model.formats.words import ADDRESS_BITS, Feature, Kernel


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


def merges_events(config: Config) -> bool:
    """Whether a core lets the depthwise events of one pixel share their beats."""
    return Feature.WINDOWS in config.features


def terms_layout(lanes: int) -> data.StructLayout:
    """What differs among the events that share a beat: a `v` and an `exponent` for each lane."""
    return data.StructLayout({name: OPERATION[name].width * lanes for name in ("v", "exponent")})


def beat_layout(config: Config, merged: bool = False) -> data.StructLayout:
    """Up to `lanes` synapses at one kernel position, in consecutive state words.

    In a `merged` beat they may come from several events.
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
    members |= OPERATION.members
    return data.StructLayout(members | terms_layout(config.lanes).members if merged else members)
