"""The host port's streams: the commands that go in, and the results that come out."""

from collections.abc import Iterator

import numpy as np

from sw_model.formats.commands import Command, FireCommand, InputCommand, LoadCommand, Op
from sw_model.formats.numbers import Halves, Ints, Words
from sw_model.formats.words import QUAD, EventBody, Kind, Packet
from sw_model.image import Image
from sw_model.image.places import gather, result_places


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


def frame_stream(image: Image, inputs: Halves) -> Words:
    """One frame. From one frame to the next, only the input values change."""
    parts = []
    for commands, index in frame_segments(image):
        parts += [commands, gather(inputs, index).astype("<u2").view("<u8")]
    return np.concatenate(parts)


def frame_results(image: Image, words: Words) -> Halves:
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
