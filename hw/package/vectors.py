"""What the shipped benches send and expect, from the golden model."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from enum import IntEnum
from itertools import product

import numpy as np

from hw.package.sample import RESULT, sample_network
from hw.package.sram_test import Phase, host_rounds, pattern, phases
from sw_model.formats.commands import InputCommand, LoadCommand, Op
from sw_model.formats.config import Config
from sw_model.formats.layout import Word
from sw_model.formats.numbers import Halves, Words
from sw_model.formats.registers import IDENTITY, REGISTERS, Flags, Peek
from sw_model.formats.words import (
    HOST_ID,
    PIXELS_IN_TURN,
    QUAD,
    Access,
    Event,
    EventBody,
    Firing,
    Kind,
    Packet,
    Trigger,
    host_address,
)
from sw_model.golden.beats import beats
from sw_model.golden.chip import Chip
from sw_model.golden.esu import synapses_of
from sw_model.golden.mesh import Volley
from sw_model.golden.scu import events_of
from sw_model.image import Image, Step
from sw_model.image.descriptors import populations
from sw_model.image.places import gather
from sw_model.image.streams import frame_stream, load_stream


class Act(IntEnum):
    SEND = 0
    AWAIT_IDLE = 1
    WRITE = 2  # the register's offset lies above the 32 bits of its value
    AWAIT_READ = 3
    PEEK = 4  # `peek` lies above the 32 bits that are expected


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

    def expect(self, memory: Peek, runs: Mapping[int, list[int]]) -> None:
        for half in _halves(runs):
            peek = replace(memory, upper=half.upper, address=half.address)
            self.acts.append((Act.PEEK, peek.pack() << 32 | half.data))

    def end_frame(self) -> None:
        self.send([Op.END])
        self.expected.append(Packet(kind=Kind.END).pack())
        self.await_frame()

    def await_frame(self) -> None:
        for act in (Act.AWAIT_READ, Act.WRITE):
            self.register(act, "flags", Flags(frame_done=1).pack())


def _firings(image: Image) -> Iterator[Firing]:
    """Every third neuron."""
    for _, _, p, directory, _, _ in populations(image.cores[0]):
        for n, (c, y, x) in enumerate(list(np.ndindex(p.d, p.h, p.w))[::3]):
            yield Firing(x, y, c, pattern(n) >> 48, directory.block, p.axon_count)


def _events(values: Halves, axons: Words) -> Iterator[Event]:
    for (c, y, x), v in np.ndenumerate(values):
        yield from events_of(Firing(x, y, c, int(v), 0, len(axons)), axons)


def _run(image: Image, frame: Halves) -> list[tuple[Step, list[Volley]]]:
    """Each step, with what its feeds and then its fires have sent."""
    steps: list[tuple[Step, list[Volley]]] = []

    def keep(step: Step, _loaded: list[Halves], volleys: list[Volley]) -> None:
        steps.append((step, volleys))

    Chip(image, overhear=keep, interpreted=True).run([frame])
    return steps


def _sent(volley: Volley, axon_count: int = 0) -> Iterator[Firing]:
    """In the order in which the neurons fire."""
    (y0, x0), columns = volley.corner, volley.values.shape[2]

    def turn(neuron: list[int]) -> tuple[int, int]:
        c, y, x = neuron
        return (y * columns + x) // PIXELS_IN_TURN[volley.order], c

    for c, y, x in sorted(np.argwhere(volley.sends).tolist(), key=turn):
        yield Firing(x0 + x, y0 + y, c, int(volley.values[c, y, x]), 0, axon_count)


def _input_events(step: Step, volleys: list[Volley]) -> Iterator[Event]:
    for feed, volley in zip(step.feeds, volleys, strict=False):
        for firing in _sent(volley, len(feed.axons)):
            yield from events_of(firing, feed.axons)


def _halves(runs: Mapping[int, list[int]]) -> Iterator[Access]:
    """Of runs of words, by their first address."""
    for start, words in runs.items():
        for (address, word), upper in product(enumerate(words, start), (0, 1)):
            yield Access(word >> 32 * upper & 0xFFFFFFFF, upper, address)


def _results(image: Image, frame: Halves) -> Iterator[int]:
    for step, volleys in _run(image, frame):
        for fire, volley in zip(step.fires, volleys[len(step.feeds) :], strict=True):
            if image.layer_of(fire) == RESULT:
                for neuron in _sent(volley):
                    body = EventBody(neuron.v, neuron.c, neuron.x, neuron.y, HOST_ID)
                    yield Packet(body.pack(), kind=Kind.RESULT).pack()


def scu_vectors(config: Config) -> Vectors:
    """Beside the network's own neurons, arbitrary ones meet arbitrary axons."""
    image, _ = sample_network(Config(mesh=(1, 1), features=config.features))
    words = image.cores[0].words
    memory = np.concatenate([words, np.array([pattern(n) for n in range(200)], np.uint64)])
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
    fed = (event for step in _run(image, frame) for event in _input_events(*step))
    for event in [*fed, *inner]:
        if event.id_p != HOST_ID:
            vectors.send([asdict(event)])
            vectors.expected += beats(synapses_of(event, vectors.memory), config.lanes)
    return vectors


def core_vectors(config: Config) -> Vectors:
    (image, frame), vectors = sample_network(replace(config, mesh=(1, 1))), Vectors()

    def step(kind: Kind, bodies: Iterable[Word]) -> None:
        vectors.send(Packet(body.pack(), kind=kind).pack() for body in bodies)
        vectors.acts.append((Act.AWAIT_IDLE, 0))

    for phase in phases(config):
        step(Kind.WRITE, _halves(phase.written))
        for values, axons in phase.stimuli:
            events = _events(values, np.array([axon.pack() for axon in axons], np.uint64))
            step(Kind.EVENT, [EventBody.unpack(event.pack()) for event in events])
        for access in _halves(phase.expected):
            step(Kind.READ, [replace(access, data=0)])
            vectors.expected.append(Packet(access.data, kind=Kind.REPLY).pack())
    step(Kind.WRITE, _halves({0: image.cores[0].words.tolist()}))
    step(Kind.FIRE, [Trigger(id_p, clear=1) for id_p in range(len(image.cores[0].names))])
    for entry, volleys in _run(image, frame):
        for load in entry.loads:
            words = gather(frame, load.index).astype("<u2").view("<u8")
            step(Kind.WRITE, _halves({load.address: words.tolist()}))
        events = _input_events(entry, volleys)
        step(Kind.EVENT, [EventBody.unpack(event.pack()) for event in events])
        step(Kind.FIRE, [Trigger(fire.id_p, window=fire.window) for fire in entry.fires])
    vectors.expected += _results(image, frame)
    return vectors


def _test_srams(vectors: Vectors, phase_by_core: Mapping[tuple[int, ...], Phase]) -> None:
    """Every core is written before any is read, in case one answers for another."""
    for (x, y), phase in phase_by_core.items():
        for start, words in phase.written.items():
            vectors.send([LoadCommand(Op.LOAD, x, y, start, len(words)).pack(), *words])
        for values, axons in phase.stimuli:
            d, h, w = values.shape
            vectors.send([InputCommand(Op.INPUT, w, h, d, len(axons)).pack()])
            vectors.send(replace(axon, **host_address(x, y)).pack() for axon in axons)
            padded = np.pad(values.ravel(), (0, -values.size % QUAD))
            vectors.send(padded.astype("<u2").view("<u8").tolist())
    vectors.end_frame()
    for (x, y), phase in phase_by_core.items():
        vectors.expect(Peek(x=x, y=y), phase.expected)


def _test_host_sram(vectors: Vectors, words: Mapping[int, int]) -> None:
    """They are the axons of an input whose one value is zero, so nothing fires."""
    axons = [words.get(address, 0) for address in range(max(words) + 1)]
    vectors.send([InputCommand(Op.INPUT, axon_count=len(axons)).pack(), *axons, 0])
    vectors.end_frame()
    vectors.expect(Peek(axons=1), {address: [word] for address, word in words.items()})


def top_vectors(config: Config) -> Vectors:
    """Tests every bank of every core, and then runs a frame."""
    (image, frame), vectors = sample_network(config), Vectors()
    vectors.register(Act.AWAIT_READ, "identity", IDENTITY)
    places = list(np.ndindex(config.mesh))
    for same_step in zip(*(phases(config, core) for core in range(len(places))), strict=True):
        _test_srams(vectors, dict(zip(places, same_step, strict=True)))
    for words in host_rounds():
        _test_host_sram(vectors, words)
    vectors.send([*load_stream(image).tolist(), *frame_stream(image, frame).tolist()])
    vectors.await_frame()
    vectors.expected += [*_results(image, frame), Packet(kind=Kind.END).pack()]
    return vectors
