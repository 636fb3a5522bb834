"""The commands of the host port's input stream."""

from dataclasses import dataclass
from enum import IntEnum

from sw_model.formats.layout import Word, bits


class Op(IntEnum):
    NOP = 0
    LOAD = 1
    INPUT = 2
    FIRE = 3
    SYNC = 4
    END = 5


@dataclass(frozen=True)
class Command(Word):
    """SYNC waits until the chip is idle. END does too, and then closes the frame."""

    op: int = bits(4, "the command", choices=Op)


@dataclass(frozen=True)
class LoadCommand(Command):
    """`count` words follow."""

    x: int = bits(4, "the core's column")
    y: int = bits(4, "the core's row")
    address: int = bits(15, "of the first word")
    count: int = bits(15, "number of words", minus_one=True)
    is_input: int = bits(1, "the words are a frame's input, so their cycles are counted")


@dataclass(frozen=True)
class FireCommand(Command):
    x: int = bits(4, "the core's column")
    y: int = bits(4, "the core's row")
    id_p: int = bits(5, "the population")
    clear: int = bits(1, "reset its states, and send nothing")


@dataclass(frozen=True)
class InputCommand(Command):
    """The axons follow, then the binary16 values in [d, h, w] order, four to a word."""

    w: int = bits(8, "width", minus_one=True)
    h: int = bits(8, "height", minus_one=True)
    d: int = bits(10, "depth", minus_one=True)
    axon_count: int = bits(8, "number of axons")
    send_zeros: int = bits(1, "fire zeros too")


COMMANDS = (Command, LoadCommand, FireCommand, InputCommand)
