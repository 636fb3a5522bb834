"""The fire scan against its golden model."""

import random
from dataclasses import replace

import cocotb
import numpy as np

from sw_model.formats.curves import FIRST_PIECE, FUNCTIONS, LAST_PIECE, PIECE_SHIFT
from sw_model.formats.numbers import LARGEST, to_bits
from sw_model.formats.words import (
    HOST_ID,
    MEMORY_WORDS,
    QUAD,
    TABLE_WORDS,
    Activation,
    Channel,
    ChannelExtra,
    Directory,
    Fault,
    Feature,
    Firing,
    Model,
    Population,
    Reset,
    Trigger,
    quads,
)
from sw_model.golden.jit import compiled
from sw_model.golden.neurons import cleared, scan
from tb.benches.arithmetic import EDGES
from tb.benches.kit.harness import (
    WEATHERS,
    Bench,
    Pulses,
    ReadPort,
    Sink,
    Source,
    WritePort,
    config,
    differences,
    report,
    settings,
)
from tb.benches.kit.stimulus import random_halves, random_memory

UNCLIPPED = {"low": 0xFBFF, "high": 0x7BFF}
IDENTITY = Channel(scale=0x3C00, bias=0, **UNCLIPPED)
PLAIN = {"model": Model.PLAIN, "activation": Activation.CLIP, "send_zeros": 1}


def random_population(w, h, channels, **fixed):
    """Of a kind that the compiler could write."""
    model = fixed.pop("model", random.choice(list(Model)))
    activations = list(Activation)[: 4 if Feature.TABLE in config().features else 2]
    fields = dict(
        axon_count=random.getrandbits(8),
        activation=random.choice(activations if model < Model.SPIKING else [Activation.CLIP]),
        reset=random.choice(list(Reset)) if model == Model.PLAIN else Reset.KEEP,
        send_zeros=random.getrandbits(1),
        subtracts=random.getrandbits(1),
        decays=random.getrandbits(1) if model >= Model.INTEGRATOR else 0,
    )
    d = channels + quads(channels) * QUAD * (model == Model.DELTA)
    return Population(w, h, d, model=model, **fields | fixed)


def random_channel():
    scale, bias, *limits = random_halves(4, tame=random.random() < 0.5).tolist()
    low, high = sorted(limits, key=lambda half: -(half & 0x7FFF) if half >> 15 else half)
    return Channel(scale, bias, **random.choice([UNCLIPPED, {"low": low, "high": high}]))


def random_extra():
    slope, threshold, rest, inverse = random_halves(4, tame=random.random() < 0.5).tolist()
    return ChannelExtra(slope, threshold & 0x7FFF, rest, inverse & 0x7FFF)


class ScanBench(Bench):
    def __init__(self, dut):
        super().__init__(dut)
        self.memory = random_memory()
        self.trigger = self.add(Source(dut, "trigger", Trigger.fields()))
        self.fire = self.add(Sink(dut, "fire", Firing.fields()))
        self.mem = self.add(ReadPort(dut, "mem", self.memory))
        self.write = self.add(WritePort(dut, "write", self.memory))
        self.fault = self.add(Pulses(dut.fault))
        self.overflow = self.add(Pulses(dut.overflow))
        self.compared = 0

    def place(self, id_p, population, channel=None, states=None, room=None):
        """Writes a population at random addresses in `room`. Returns its states, by pixel."""
        room = room or range(TABLE_WORDS, MEMORY_WORDS)
        words = [
            [(channel or random_channel()).pack(), random_extra().pack()]
            for _ in range(population.channels)
        ]
        values = np.array(words, np.uint64)[:, : population.channel_words].ravel()
        pitch = population.w * quads(population.d)
        sizes = {"values": population.axon_count + len(values), "states": population.h * pitch}
        first, second = random.sample(list(sizes), 2)
        at = {first: random.randint(room.start, room.stop - sum(sizes.values()))}
        at[second] = random.randint(at[first] + sizes[first], room.stop - sizes[second])

        self.memory[at["values"] + population.axon_count :][: len(values)] = values
        self.memory[2 * id_p] = replace(population, start=at["states"]).pack()
        self.memory[2 * id_p + 1] = Directory(pitch=pitch, block=at["values"]).pack()
        own = self.memory[at["states"] :][: sizes["states"]].view("<u2")
        own[:] = random_halves(len(own), tame=random.random() < 0.5)
        pixels = own.reshape(population.w * population.h, -1)
        if states is not None:
            pixels[:, 0] = np.resize(states, len(pixels))
        return pixels

    async def trigger_all(self, triggers):
        for agent in (self.fire, self.fault, self.overflow):
            agent.clear()
        self.trigger.send(triggers)
        await self.run(2)
        await self.drain(self.trigger, timeout=200 + 60 * self._work(triggers))

    def _work(self, triggers):
        populations = (Population.unpack(self.memory[2 * own.id_p]) for own in triggers)
        return sum((p.w * p.h + 3) * p.d + 1 for p in populations)

    async def compare(self, *ids):
        """Fires these populations, which are in ascending order, and checks the whole memory."""
        memory, firings, overflows = self.memory.copy(), [], False
        is_padding = np.zeros(QUAD * MEMORY_WORDS, bool)
        for id_p in ids:
            p, block = (
                Population.unpack(memory[2 * id_p]),
                Directory.unpack(memory[2 * id_p + 1]).block,
            )
            values = np.zeros((p.channels, p.h, p.w), np.uint16)
            arguments = (memory, id_p, values, sends := values > 0)
            overflows |= compiled(scan, *arguments)(*arguments)
            sent = zip(np.argwhere(sends).tolist(), values[sends].tolist(), strict=True)
            firings += [(x, y, c, v, block, p.axon_count) for (c, y, x), v in sent]
            lanes = quads(p.d) * QUAD
            pixels = is_padding[p.start * QUAD :][: p.h * p.w * lanes].reshape(-1, lanes)
            pixels[:, p.channels : quads(p.channels) * QUAD] = True
            self.compared += values.size
        await self.trigger_all([Trigger(id_p) for id_p in ids])
        assert differences(self.fire.items, firings) == 0
        assert (self.memory.view("<u2") == memory.view("<u2"))[~is_padding].all()
        assert (bool(self.overflow.values), self.fault.values) == (overflows, [])


async def started(dut):
    bench = ScanBench(dut)
    await bench.reset()
    return bench


@cocotb.test()
async def random_populations(dut):
    bench = await started(dut)
    for weather in WEATHERS * 3 * settings()["cases"]:
        bench.fire.pause, bench.write.pause, bench.mem.pause = weather
        id_p, shape = random.randrange(HOST_ID), [random.randint(1, top) for top in (5, 3, 9)]
        bench.place(id_p, random_population(*shape))
        await bench.compare(id_p)
    report("neurons fired", bench.compared, 0, bench.cycle)


@cocotb.test()
async def clears(dut):
    bench = await started(dut)
    for weather in WEATHERS * settings()["cases"]:
        _, bench.write.pause, bench.mem.pause = weather
        id_p, population = random.randrange(HOST_ID), random_population(3, 2, random.randint(1, 20))
        pixels = bench.place(id_p, population)
        before, states = pixels.copy(), quads(population.channels) * QUAD
        pixels[:, :states], pixels[:, states:] = to_bits(cleared(population.reset)), 0
        expected, pixels[:] = bench.memory.copy(), before
        await bench.trigger_all([Trigger(id_p, clear=1)])
        assert (bench.memory == expected).all()
        assert (bench.fire.items, bench.fault.values, bench.overflow.values) == ([], [], [])


@cocotb.test()
async def triggers_wait_their_turn(dut):
    bench = await started(dut)
    for count in (HOST_ID, *[2, 5] * settings()["cases"]):
        ids = sorted(random.sample(range(HOST_ID), count))
        for id_p in ids:
            room = range(1000 * (id_p + 1), 1000 * (id_p + 2))
            bench.place(
                id_p, random_population(1, 1, 1, model=Model.PLAIN, send_zeros=1), room=room
            )
        await bench.compare(*ids)


@cocotb.test()
async def faults(dut):
    bench, sound = await started(dut), Population(w=2, h=2, d=8, start=100)
    cases = [
        *((replace(sound, **{side: 0}), Fault.NO_POPULATION) for side in "wh"),
        *((replace(sound, model=n), Fault.BAD_DESCRIPTOR) for n in range(max(Model) + 1, 8)),
        (replace(sound, start=MEMORY_WORDS - 7), Fault.BAD_ADDRESS),
        (replace(sound, start=MEMORY_WORDS - 8), 0),
    ]
    if Feature.TABLE not in config().features:
        cases += [(replace(sound, activation=own), Fault.BAD_DESCRIPTOR) for own in FUNCTIONS]
    for population, fault in cases:
        id_p = random.choice([HOST_ID, random.randrange(HOST_ID)])
        bench.memory[2 * id_p] = population.pack()
        await bench.trigger_all([Trigger(id_p, clear=1)])
        assert set(bench.fault.values) == {fault} - {0}


@cocotb.test()
async def one_neuron_a_cycle(dut):
    bench = await started(dut)
    bench.place(0, random_population(20, 2, 1, **PLAIN))
    await bench.compare(0)
    assert bench.fire.times[-1] - bench.fire.times[0] == 39


@cocotb.test()
async def reset_in_mid_scan(dut):
    bench = await started(dut)
    for _ in range(4 * settings()["cases"]):
        bench.place(1, random_population(4, 2, 2))
        bench.trigger.send([Trigger(1), *(Trigger(random.randint(1, HOST_ID)) for _ in range(8))])
        await bench.run(random.randint(1, 50))
        await bench.reset()
        bench.place(0, random_population(2, 1, 1))
        await bench.compare(0)


@cocotb.test()
async def every_piece_of_each_curve(dut):
    bench = await started(dut)
    pieces = np.array([0, *range(FIRST_PIECE - 2, LAST_PIECE + 3), 0x7BFF >> PIECE_SHIFT])
    starts = np.concatenate([pieces << PIECE_SHIFT, pieces << PIECE_SHIFT | 0x8000]).repeat(4)
    for activation in FUNCTIONS if Feature.TABLE in config().features else ():
        states = starts | [random.getrandbits(PIECE_SHIFT) for _ in starts]
        population = random_population(len(states) // 4, 4, 1, model=Model.PLAIN)
        bench.place(0, replace(population, activation=activation), IDENTITY, states)
        await bench.compare(0)


@cocotb.test()
async def the_largest_populations(dut):
    bench, plain = await started(dut), dict(activation=Activation.CLIP, send_zeros=1)
    for shape in ((255, 1, 1), (1, 255, 1), *((1 << n, 1 << 7 - n, 1) for n in range(8))):
        bench.place(0, random_population(*shape, model=Model.PLAIN, **plain))
        await bench.compare(0)
    for channels, model in ((1024, Model.PLAIN), (512, Model.DELTA))[: settings()["cases"] // 3]:
        bench.place(0, random_population(2, 1, channels, model=model, **plain))
        await bench.compare(0)


def neighbours(half):
    """The number, and each finite one that differs from it in one bit."""
    return [own for own in (half, *(half ^ 1 << n for n in range(16))) if own & 0x7C00 != 0x7C00]


async def fire_plain(bench, channel, states):
    bench.place(0, random_population(len(states), 1, 1, **PLAIN), channel, states)
    await bench.compare(0)


@cocotb.test()
async def states_at_the_clips_limits(dut):
    bench = await started(dut)
    for _ in range(15 * settings()["cases"]):
        (limit,) = random_halves(1, tame=False).tolist()
        for end in UNCLIPPED:
            await fire_plain(bench, replace(IDENTITY, **{end: limit}), neighbours(limit))


@cocotb.test()
async def hard_arithmetic(dut):
    """A bias that cancels the product lays its lowest bits bare, or keeps it from overflowing."""
    bench = await started(dut)
    for _ in range(60 * settings()["cases"]):
        state, scale, any_bias = factors = random_halves(3, tame=False)
        product = np.prod(factors[:2].view(np.float16), dtype=np.float64)
        opposite = to_bits(np.clip(-product, -LARGEST, LARGEST))
        bias = random.choice([opposite, opposite, any_bias, random.choice(EDGES)])
        channel = Channel(int(scale), int(bias), **UNCLIPPED)
        await fire_plain(bench, channel, neighbours(int(state)))


@cocotb.test()
async def one_bit_breaks_a_tie(dut):
    """The product is subnormal, and lies above a tie by one bit, at each depth in turn."""
    bench, odd = await started(dut), np.arange(1, 2048, 2)
    products = np.outer(odd, odd)
    for depth in range(1, 19):  # no two significands make a deeper one
        is_near_tie = (products % (4 << depth) == (1 << depth) + 1) & (products < 2048 << depth)
        significands = odd[random.choice(np.argwhere(is_near_tie))]
        state, scale = to_bits(significands * np.exp2([-24, -1 - depth])).tolist()
        await fire_plain(bench, replace(IDENTITY, scale=scale), [state])
