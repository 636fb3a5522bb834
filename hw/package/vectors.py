"""What the shipped benches send and expect, from the golden model."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field, replace
from enum import IntEnum
from itertools import product

import numpy as np

from hw.package.sample import sample_network
from hw.rtl.lib.banks import BANKS_PER_COLUMN
from sw_model.formats.commands import LoadCommand, Op
from sw_model.formats.config import Config
from sw_model.formats.layout import Word
from sw_model.formats.numbers import Halves, Words
from sw_model.formats.registers import IDENTITY, REGISTERS, Flags, Peek, Status
from sw_model.formats.words import HOST_ID, Access, Event, EventBody, Firing, Kind, Packet, Trigger
from sw_model.golden.beats import beats
from sw_model.golden.chip import Chip
from sw_model.golden.esu import synapses_of
from sw_model.golden.scu import events_of
from sw_model.image import Feed, Image
from sw_model.image.descriptors import populations
from sw_model.image.places import gather
from sw_model.image.streams import frame_stream, load_stream


class Act(IntEnum):
    SEND = 0
    AWAIT_IDLE = 1
    WRITE = 2  # the register's offset lies above the 32 bits of its value
    AWAIT_READ = 3


Payload = int | dict[str, int]  # a word, or the stream's fields


@dataclass
class Vectors:
    """What a bench does, what it expects to come out, and the memory that it serves."""

    acts: list[tuple[Act, Payload]] = field(default_factory=list)
    expected: list[Payload] = field(default_factory=list)
    memory: Words = field(default_factory=lambda: np.zeros(0, np.uint64))

    def send(self, payloads: Iterable[Payload]) -> None:
        self.acts += [(Act.SEND, payload) for payload in payloads]

    def register(self, act: Act, name: str, value: int) -> None:
        self.acts.append((act, REGISTERS[name].offset << 32 | value))


def _pattern(n: int) -> int:
    return (n + 1) * 0x9E3779B97F4A7C15 % (1 << 64)


def _firings(image: Image) -> Iterator[Firing]:
    """Every third neuron."""
    for _, _, p, directory, _, _ in populations(image.cores[0]):
        for n, (c, y, x) in enumerate(list(np.ndindex(p.d, p.h, p.w))[::3]):
            yield Firing(x, y, c, _pattern(n) >> 48, directory.block, p.axon_count)


def _input_events(feed: Feed, frame: Halves) -> Iterator[Event]:
    for (c, y, x), v in np.ndenumerate(gather(frame, feed.index)):
        yield from events_of(Firing(x, y, c, int(v), 0, len(feed.axons)), feed.axons)


def _results(image: Image, frame: Halves) -> Iterator[int]:
    results = (
        Chip(image, interpreted=True).run([frame]).results.reshape(image.host[0].index.shape[1:])
    )
    for (c, y, x), v in np.ndenumerate(results):
        if v & 0x7FFF:
            yield Packet(EventBody(int(v), c, x, y, HOST_ID).pack(), kind=Kind.RESULT).pack()


def _last_words(config: Config) -> range:
    """One in every bank."""
    return range(config.words - BANKS_PER_COLUMN * config.beat_words, config.words)


def scu_vectors(config: Config) -> Vectors:
    """Beside the network's own neurons, arbitrary ones meet arbitrary axons."""
    image, _ = sample_network(Config(mesh=(1, 1), features=config.features))
    words = image.cores[0].words
    memory = np.concatenate([words, np.array([_pattern(n) for n in range(200)], np.uint64)])
    firings = [Firing(n % 7, n % 5, n, n, len(words) + n, n % 12) for n in range(180)]
    vectors = Vectors(memory=memory)
    for firing in [*_firings(image), *firings]:
        vectors.send([asdict(firing)])
        vectors.expected += map(asdict, events_of(firing, memory, config.hit_detection))
    return vectors


def esu_vectors(config: Config) -> Vectors:
    image, frame = sample_network(Config(mesh=(1, 1), features=config.features))
    vectors = Vectors(memory=image.cores[0].words)
    inner = (event for firing in _firings(image) for event in events_of(firing, vectors.memory))
    for event in [*_input_events(image.feeds[0], frame), *inner]:
        if event.id_p != HOST_ID:
            vectors.send([asdict(event)])
            vectors.expected += beats(synapses_of(event, vectors.memory), config.lanes)
    return vectors


def core_vectors(config: Config) -> Vectors:
    (image, frame), vectors = sample_network(replace(config, mesh=(1, 1))), Vectors()

    def step(kind: Kind, bodies: Iterable[Word]) -> None:
        vectors.send(Packet(body.pack(), kind=kind).pack() for body in bodies)
        vectors.acts.append((Act.AWAIT_IDLE, 0))

    def halves(words: Iterable[tuple[int, int]]) -> list[Access]:
        pairs = product(words, (0, 1))
        return [Access(int(word) >> 32 * n & 0xFFFFFFFF, n, at) for (at, word), n in pairs]

    tested = halves((address, _pattern(address)) for address in _last_words(config))
    step(Kind.WRITE, tested)
    for access in tested:
        step(Kind.READ, [Access(0, access.upper, access.address)])
        vectors.expected.append(Packet(access.data, kind=Kind.REPLY).pack())
    step(Kind.WRITE, halves(enumerate(image.cores[0].words.tolist())))
    step(Kind.FIRE, [Trigger(id_p, clear=1) for id_p in range(len(image.cores[0].names))])
    for entry in image.steps:
        events = (event for feed in entry.feeds for event in _input_events(feed, frame))
        step(Kind.EVENT, [EventBody.unpack(event.pack()) for event in events])
        step(Kind.FIRE, [Trigger(fire.id_p) for fire in entry.fires])
    vectors.expected += _results(image, frame)
    return vectors


def top_vectors(config: Config) -> Vectors:
    """Tests every bank of the first core, and one word of each other, then runs a frame."""
    (image, frame), vectors = sample_network(config), Vectors()
    idle = Status(idle=1).pack()
    vectors.register(Act.AWAIT_READ, "identity", IDENTITY)
    places = [(0, 0, address) for address in _last_words(config)[:-1]]
    places += [(x, y, config.words - 1) for x, y in np.ndindex(config.mesh)]
    for n, place in enumerate(places):
        vectors.send([LoadCommand(Op.LOAD, *place).pack(), _pattern(n)])
    for n, (x, y, address) in enumerate(places):
        vectors.register(Act.AWAIT_READ, "status", idle)
        vectors.register(Act.WRITE, "peek", Peek(n % 2, address, x, y).pack())
        vectors.register(Act.AWAIT_READ, "peek_data", _pattern(n) >> n % 2 * 32 & 0xFFFFFFFF)
    vectors.send([*load_stream(image).tolist(), *frame_stream(image, frame).tolist()])
    vectors.register(Act.AWAIT_READ, "flags", Flags(frame_done=1).pack())
    vectors.expected += [*_results(image, frame), Packet(kind=Kind.END).pack()]
    return vectors
