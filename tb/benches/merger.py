"""A core's ESU, which merges depthwise events: each neuron gets the golden model's synapses."""

import random
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace

import cocotb

from hw.rtl.esu.merger import PATIENCE
from sw_model.formats.numbers import WEIGHTS_PER_WORD
from sw_model.formats.words import (
    ABREAST,
    MEMORY_WORDS,
    QUAD,
    Directory,
    EventBody,
    Fault,
    Kernel,
    Population,
    quads,
)
from sw_model.golden.esu import DroppedEvent, read_descriptors, synapses_of
from tb.benches import esu
from tb.benches.esu import EsuBench, near_the_border, random_events, terms_of_lane
from tb.benches.kit.harness import WEATHERS, beat_fields, config, differences, report, settings
from tb.benches.kit.stimulus import edgy, random_word

KERNELS = 100  # the address of each population's first, less 1,000 for each population before it

# No two events of these tests can share a beat, so they hold for this ESU too.
taps_far_apart = esu.taps_far_apart
every_size_and_dilation = esu.every_size_and_dilation
every_bit_of_a_lists_entry = esu.every_bit_of_a_lists_entry


def update(kernel_format, place, v, exponent, kind):
    """A list's entries carry their weights, so they have no place."""
    weights = MEMORY_WORDS * WEIGHTS_PER_WORD[kernel_format]
    return kernel_format, None if place is None else place % weights, v, exponent % 64, kind


def expected_updates(events, memory):
    """For each state, its updates in their order."""
    by_state = defaultdict(list)
    for event in events:
        try:
            synapses = synapses_of(event, memory)
        except DroppedEvent:
            continue
        for own in synapses:
            kernel, place = own.kernel, None if own.kernel.sparse else own.place
            found = update(kernel.format, place, own.v, kernel.exponent, kernel.update)
            by_state[own.state % (QUAD * MEMORY_WORDS)].append(found)
    return by_state


def updates_of(beats):
    by_state = defaultdict(list)
    for beat in beats:
        for lane in range(config().lanes):
            if beat["mask"] >> lane & 1:
                place = None if beat["direct"] else QUAD * beat["weight_quad"] + lane
                v, exponent = terms_of_lane(beat, lane)
                found = update(beat["format"], place, v, exponent, beat["update"])
                by_state[(QUAD * beat["address"] + lane) % (QUAD * MEMORY_WORDS)].append(found)
    return by_state


class MergerBench(EsuBench):
    def depthwise_population(self, id_p, depth, kernel, strays=0.0):
        """The kernels that can share beats share their words. Some `strays` differ in one field."""
        pitch, address = 20 * quads(depth), KERNELS + 1000 * id_p
        self.memory[2 * id_p] = Population(20, 20, depth, 7000 * id_p).pack()
        self.memory[2 * id_p + 1] = Directory(address, depth, pitch).pack()
        for c in range(depth):
            # Far channels have the same words too, as those of a pooling layer do.
            weights = (kernel.weights + c // ABREAST // 2) % MEMORY_WORDS
            own = replace(kernel, first=c, weights=weights, exponent=random.randint(-32, 31))
            word = own.pack()
            if random.random() < strays:
                field = random.choice(list(Kernel.fields().values()))
                word ^= 1 << field.offset + random.randrange(field.width)
            self.memory[address + c] = word

    async def beats_of(self, events):
        """Checks what every neuron gets, and returns the beats."""
        expected = expected_updates(events, self.memory)
        self.beat.clear()
        self.event.send(events)
        await self.drain(
            self.event, timeout=5000 + 20 * sum(map(len, expected.values())) + 1000 * len(events)
        )
        await self.tick()
        beats = [dict(zip(beat_fields(), item, strict=True)) for item in self.beat.items]
        assert differences(sorted(updates_of(beats).items()), sorted(expected.items())) == 0
        return beats


async def started(dut):
    bench = MergerBench(dut)
    await bench.reset()
    return bench


def depthwise_kernel():
    sl = random.getrandbits(1)
    shape = {name: edgy(1, 3) for name in ("kw", "kh")}
    dilations = {
        name: 1 if sl else random.choice([1, 1, 2, 5]) for name in ("dilation_x", "dilation_y")
    }
    return random_word(
        Kernel, kd=1, sparse=0, update=random.randrange(3), sl=sl, **shape, **dilations
    )


def runs_of_channels(depth, count):
    """Events that mostly go on with the next channel, and otherwise differ in one respect."""
    event = EventBody()
    for _ in range(count):
        c_src = (event.c_src + random.choice([1, 1, 1, 1, 2, 0, -1, 16, 64])) % (depth + 1)
        event = replace(event, v=random.getrandbits(16), c_src=c_src)
        if random.random() < 0.2:
            name = random.choice(["x_min", "y_min"])
            one_bit_off = getattr(event, name) ^ 1 << random.randrange(5)
            event = replace(event, **{name: random.choice([near_the_border(3, 20), one_bit_off])})
        if random.random() < 0.08:
            event = replace(event, id_p=random.randrange(3))
        yield event


@cocotb.test()
async def depthwise_events(dut):
    bench, beats, synapses = await started(dut), 0, 0
    for weather in WEATHERS * 3 * settings()["cases"]:
        bench.event.pause, bench.beat.pause, bench.mem.pause = weather
        depth, kernel = random.choice([3, 8, 21, 70]), depthwise_kernel()
        for id_p in range(3):
            bench.depthwise_population(id_p, depth, kernel, strays=0.15)
        got = await bench.beats_of(list(runs_of_channels(depth, 50)))
        beats += len(got)
        synapses += sum(beat["mask"].bit_count() for beat in got)
    assert synapses > 1.15 * beats, "the stimulus must let events merge"
    report("merged beats", beats, 0, bench.cycle, synapses)


@cocotb.test()
async def any_events(dut):
    bench, faults = await started(dut), set()
    for weather in WEATHERS * 2 * settings()["cases"]:
        bench.event.pause, bench.beat.pause, bench.mem.pause = weather
        await bench.beats_of(list(random_events(bench.memory, 30)))
        faults |= {fault for value in bench.fault.values for fault in Fault(value)}
    assert Fault.BAD_DESCRIPTOR in faults


def reaches_one_channel(event, memory):
    with suppress(DroppedEvent):
        kernel = read_descriptors(event, memory).kernel
        return kernel.kd == 1 and not kernel.sparse
    return False


@cocotb.test()
async def other_events_keep_their_beats(dut):
    bench = await started(dut)
    for weather in WEATHERS * 2 * settings()["cases"]:
        bench.event.pause, bench.beat.pause, bench.mem.pause = weather
        events = list(random_events(bench.memory, 30))
        others = [event for event in events if not reaches_one_channel(event, bench.memory)]
        assert (await bench.compare(others))[1] == 0


@cocotb.test()
async def every_lane_is_used(dut):
    """Without a gap, too, as long as a bundle has at least as many beats as events."""
    bench = await started(dut)
    for abreast, lanes in ((0, QUAD), (1, config().lanes)):
        bench.depthwise_population(0, 32, Kernel(kw=4, kh=4, weights=5000, abreast=abreast))
        beats = await bench.beats_of([EventBody(1, c, x, 0) for x in range(3) for c in range(32)])
        assert [beat["mask"].bit_count() for beat in beats] == [lanes] * (3 * 16 * 32 // lanes)
        assert bench.beat.times[-1] - bench.beat.times[0] == len(beats) - 1


@cocotb.test()
async def one_event_a_cycle(dut):
    bench = await started(dut)
    bench.depthwise_population(0, 32, Kernel(weights=5000))
    await bench.beats_of([EventBody(1, c, x, 0) for x in range(3) for c in range(32)])
    assert bench.event.times[-1] - bench.event.times[0] == 3 * 32 - 1


@cocotb.test()
async def an_event_waits_for_another(dut):
    bench = await started(dut)
    bench.depthwise_population(0, 8, Kernel(weights=5000))
    for gap, masks in ((PATIENCE + 4, [0b0011]), (PATIENCE + 5, [0b0001, 0b0010])):
        bench.beat.clear()
        bench.event.send([EventBody(1, 0)])
        await bench.run(gap)
        bench.event.send([EventBody(1, 1)])
        await bench.drain(bench.event, timeout=100)
        await bench.tick()
        assert [item[beat_fields().index("mask")] for item in bench.beat.items] == masks

    # Nothing can follow the last lane, so its event does not wait.
    offered = bench.cycle
    await bench.beats_of([EventBody(1, 3)])
    assert bench.beat.times == [offered + 13]


@cocotb.test()
async def reset_in_mid_bundle(dut):
    bench = await started(dut)
    for id_p in range(3):
        bench.depthwise_population(id_p, 8, Kernel(kw=2, weights=5000))
    for _ in range(10 * settings()["cases"]):
        bench.event.send(runs_of_channels(8, 20))
        await bench.run(random.randint(1, 40))
        await bench.reset()
        await bench.beats_of(list(runs_of_channels(8, 4)))
