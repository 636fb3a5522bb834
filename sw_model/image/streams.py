"""The host port's streams: the commands that go in, and the results that come out."""

import zlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sw_model.formats.commands import (
    Command,
    FireCommand,
    InputCommand,
    LoadCommand,
    Op,
    SyncCommand,
    guarded,
    guarded_end,
)
from sw_model.formats.numbers import Halves, Ints, Words
from sw_model.formats.words import QUAD, EventBody, Kind, Packet
from sw_model.image import Image
from sw_model.image.places import gather, result_places


class _Stream:
    """Gathers guarded commands and their data, and keeps the CRC that closes them."""

    def __init__(self) -> None:
        self._parts: list[Words] = []
        self._crc = 0

    def add(self, command: Command, data: Words | None = None) -> None:
        words = np.array([guarded(command)], "<u8")
        self._parts.append(words if data is None else np.concatenate([words, data], dtype="<u8"))
        self._crc = zlib.crc32(self._parts[-1].tobytes(), self._crc)

    def close(self, op: Op) -> None:
        """Adds a SYNC or an END."""
        word = guarded_end(self._crc) if op == Op.END else guarded(SyncCommand(op, crc=self._crc))
        self._parts.append(np.array([word], np.uint64))
        self._crc = 0

    def take(self) -> Words:
        """The words that were gathered since the last call."""
        words, self._parts = np.concatenate(self._parts), []
        return words


def load_stream(image: Image) -> Words:
    """Loads every core and clears its states."""
    image.check_fits_hardware()
    stream = _Stream()
    for core in image.cores:
        stream.add(LoadCommand(Op.LOAD, core.x, core.y, 0, len(core.words)), core.words)
    stream.close(Op.SYNC)
    return np.concatenate([stream.take(), clear_stream(image)])


def clear_stream(image: Image) -> Words:
    """Resets every state, and keeps the weights."""
    stream = _Stream()
    for core in image.cores:
        for id_p in range(len(core.names)):
            stream.add(FireCommand(Op.FIRE, core.x, core.y, id_p, clear=1))
    stream.close(Op.SYNC)
    return stream.take()


def frame_segments(image: Image) -> Iterator[tuple[Words, Ints]]:
    """A frame as pairs: command words, then whole words of values, given by their input index.

    No CRC covers the values, so that the commands are the same for every frame.
    """
    stream = _Stream()
    for number, step in enumerate(image.steps, 1):
        for load in step.loads:
            core, count = image.cores[load.core], load.index.size // QUAD
            stream.add(LoadCommand(Op.LOAD, core.x, core.y, load.address, count, is_input=1))
            yield stream.take(), load.index
        for fire in step.fires:
            core = image.cores[fire.core]
            stream.add(FireCommand(Op.FIRE, core.x, core.y, fire.id_p, window=fire.window))
        for feed in step.feeds:
            d, h, w = feed.index.shape
            command = InputCommand(
                Op.INPUT, w, h, d, len(feed.axons), feed.send_zeros, feed.by_pixel
            )
            stream.add(command, feed.axons)
            index = np.pad(feed.streamed, (0, -feed.index.size % QUAD), constant_values=-1)
            yield stream.take(), index
        stream.close(Op.SYNC if number < len(image.steps) else Op.END)
    yield stream.take(), np.zeros(0, int)


def frame_stream(image: Image, inputs: Halves) -> Words:
    """One frame. From one frame to the next, only the input values change."""
    parts = []
    for commands, index in frame_segments(image):
        parts += [commands, gather(inputs, index).astype("<u2").view("<u8")]
    return np.concatenate(parts)


def step_streams(image: Image, inputs: Halves) -> Iterator[Words]:
    """Each step of a frame as a frame of its own, so that a host can tell when it is over."""
    return (frame_stream(replace(image, steps=(step,)), inputs) for step in image.steps)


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
