"""What joined chips tell each other, and the sizes of the bridges between them."""

from dataclasses import dataclass

from sw_model.formats.layout import Word, bits
from sw_model.formats.registers import COUNTERS

TALLIED = tuple(name for name in COUNTERS if name != "cycles")  # the counters that cores add to


def flits_of(word: type[Word], edge_bits: int) -> int:
    """The cycles for which a word occupies a bridge."""
    return -(-word.width() // edge_bits)


def credits_of(edge_bits: int) -> int:
    """So many packets may be on their way. That is 32 cycles' worth, or more."""
    return max(4, edge_bits // 2)


@dataclass(frozen=True)
class Message(Word):
    """What a control bridge carries: a question outwards, and tallies and an answer back."""

    body: int = bits(28, "a Question, an Answer, or a tally: by how much a counter has grown")
    counter: int = bits(3, "which one, in the order of the registers after `cycles`")
    is_answer: int = bits(1, "it ends the chip's part in the round")


@dataclass(frozen=True)
class Question(Word):
    halt: int = bits(1, "keep all tiles in reset, until a question says otherwise")


@dataclass(frozen=True)
class Findings(Word):
    """What has happened on a chip and on those beyond it, since their last answer."""

    faults: int = bits(5, "the low bits of `flags`")
    overflow: int = bits(1, "a value was saturated")
    lost_link: int = bits(1, "a chip was reset, or a bridge went down")
    was_busy: int = bits(1, "a tile had work, or a bridge had a packet or was down")


@dataclass(frozen=True)
class Answer(Findings):
    columns: int = bits(5, "cores in a row, from this chip eastwards")
    rows: int = bits(5, "cores in a column, from this chip southwards")
