"""The commands of the host port's input stream."""

from dataclasses import dataclass
from enum import IntEnum

from sw_model.formats.layout import Word, bits
from sw_model.formats.words import Window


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
    window: int = bits(Window.width(), "a Window", is_added=True)


@dataclass(frozen=True)
class InputCommand(Command):
    """The axons follow, then the binary16 values in [d, h, w] order, four to a word."""

    w: int = bits(8, "width", minus_one=True)
    h: int = bits(8, "height", minus_one=True)
    d: int = bits(10, "depth", minus_one=True)
    axon_count: int = bits(8, "number of axons")
    send_zeros: int = bits(1, "fire zeros too")
    by_pixel: int = bits(1, "the values come in [h, w, d] order", is_added=True)


END_MARK = 0x2D1B  # any pattern that is rare in data


@dataclass(frozen=True)
class SyncCommand(Command):
    """A SYNC or an END."""

    tag: int = bits(12, "an `end` returns it in its last word")
    crc: int = bits(32, "if guarded: of the guarded words since the last guarded `sync` or `end`")
    mark: int = bits(14, f"{END_MARK:#x} in a guarded `end`, by which it is found among data")


@dataclass(frozen=True)
class Guard(Word):
    """The top of every command word. Hardware that has no `version` register ignores it."""

    command: int = bits(62, "one of the commands")
    parity: int = bits(1, "if guarded: makes the number of ones in the word even")
    guarded: int = bits(1, "check the parity, and add this command and its data to the CRC")


COMMANDS = (Command, LoadCommand, FireCommand, InputCommand, SyncCommand, Guard)


def guarded(command: Command) -> int:
    """The command's word, with its guard."""
    word = command.pack()
    return Guard(word, parity=(word.bit_count() + 1) % 2, guarded=1).pack()


def guarded_end(crc: int = 0, tag: int = 0) -> int:
    """The CRC of no words is zero."""
    return guarded(SyncCommand(Op.END, tag, crc, END_MARK))
