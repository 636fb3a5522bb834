"""The host port's streams: the commands that go in, and the results that come out."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from sw_model.host import gather, result_places
from sw_model.image import Image
from sw_model.layout import Word, bits
from sw_model.numbers import Ints
from sw_model.words import QUAD, EventBody, Kind, Packet

Words = NDArray[np.uint64]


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


def _words(*commands: Command) -> Words:
    return np.array([command.pack() for command in commands], np.uint64)


def load_stream(image: Image) -> Words:
    """Loads every core and clears its states."""
    parts = []
    for core in image.cores:
        parts += [_words(LoadCommand(Op.LOAD, core.x, core.y, 0, len(core.words))), core.words]
    return np.concatenate([*parts, clear_stream(image)])


def clear_stream(image: Image) -> Words:
    """Resets every state, and keeps the weights."""
    return _words(
        *(
            FireCommand(Op.FIRE, core.x, core.y, id_p, clear=1)
            for core in image.cores
            for id_p in range(len(core.names))
        ),
        Command(Op.SYNC),
    )


def frame_segments(image: Image) -> Iterator[tuple[Words, Ints]]:
    """A frame as pairs: command words, then whole words of values, given by their input index."""
    commands: list[Words] = []
    for number, step in enumerate(image.steps, 1):
        for load in step.loads:
            core, count = image.cores[load.core], load.index.size // QUAD
            header = LoadCommand(Op.LOAD, core.x, core.y, load.address, count, is_input=1)
            yield np.concatenate([*commands, _words(header)]), load.index
            commands = []
        for fire in step.fires:
            core = image.cores[fire.core]
            commands.append(_words(FireCommand(Op.FIRE, core.x, core.y, fire.id_p)))
        for feed in step.feeds:
            d, h, w = feed.index.shape
            header = InputCommand(Op.INPUT, w, h, d, len(feed.axons), feed.send_zeros)
            index = np.pad(feed.index.ravel(), (0, -feed.index.size % QUAD), constant_values=-1)
            yield np.concatenate([*commands, _words(header), feed.axons]), index
            commands = []
        commands.append(_words(Command(Op.SYNC if number < len(image.steps) else Op.END)))
    yield np.concatenate(commands), np.zeros(0, int)


def frame_stream(image: Image, inputs: NDArray[np.uint16]) -> Words:
    """One frame. From one frame to the next, only the input values change."""
    parts = []
    for commands, index in frame_segments(image):
        parts += [commands, gather(inputs, index).astype("<u2").view("<u8")]
    return np.concatenate(parts)


def frame_results(image: Image, words: Words) -> NDArray[np.uint16]:
    """[frames, image.results], from what the host port sent."""
    packets, events = Packet.unpack_many(words), EventBody.unpack_many(words)
    ends = packets.kind == Kind.END
    results = np.zeros((int(ends.sum()), image.results), np.uint16)
    tag = packets.ad_y % 16 * 16 + packets.ad_x % 16
    places = result_places(
        image, *(v[~ends] for v in (tag, events.c_src, events.y_min, events.x_min))
    )
    results[np.cumsum(ends)[~ends], places] = events.v[~ends]
    return results
