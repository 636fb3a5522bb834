"""A core's ESU, which gathers bundles: each neuron gets the golden model's synapses, in order."""

import random
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from itertools import product

import cocotb

from sw_model.formats.numbers import WEIGHTS_PER_WORD
from sw_model.formats.words import (
    ABREAST,
    BUNDLE_WAIT,
    GROUP_BEATS,
    GROUP_EVENTS,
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
SOURCES = 16  # channels, of a dense kernel

# No two events of these tests can share a beat, so they hold for this ESU too.
taps_far_apart = esu.taps_far_apart
every_size_and_dilation = esu.every_size_and_dilation
columns_of_weights_far_apart = esu.columns_of_weights_far_apart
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


def with_a_stray_bit(word):
    field = random.choice(list(Kernel.fields().values()))
    return word ^ 1 << field.offset + random.randrange(field.width)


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
            self.memory[address + c] = with_a_stray_bit(word) if random.random() < strays else word

    def dense_population(self, id_p, depth, kernel, strays=0.0):
        """Each source channel has weights of its own, anywhere."""
        address = KERNELS + 1000 * id_p
        self.memory[2 * id_p] = Population(6, 6, depth, 8000 * id_p).pack()
        self.memory[2 * id_p + 1] = Directory(address, SOURCES, 6 * quads(depth)).pack()
        for c in range(SOURCES + 1):
            own = random_word(Kernel)
            word = replace(kernel, weights=own.weights, exponent=own.exponent).pack()
            self.memory[address + c] = with_a_stray_bit(word) if random.random() < strays else word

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


def goes_alone(event, memory):
    with suppress(DroppedEvent):
        kernel = read_descriptors(event, memory).kernel
        return kernel.sparse or 1 < kernel.kd <= (GROUP_BEATS - 1) * config().lanes
    return False


@cocotb.test()
async def other_events_keep_their_beats(dut):
    bench = await started(dut)
    for weather in WEATHERS * 2 * settings()["cases"]:
        bench.event.pause, bench.beat.pause, bench.mem.pause = weather
        events = list(random_events(bench.memory, 30))
        others = [event for event in events if goes_alone(event, bench.memory)]
        assert (await bench.compare(others))[1] == 0


def visits(beats):
    """How often a state word is taken up anew, and not within the lanes' reach of its last beat."""
    last, count = {}, 0
    for number, beat in enumerate(beats):
        count += number - last.get(beat["address"], -100) >= 2 * GROUP_BEATS
        last[beat["address"]] = number
    return count


def pixels_of_events(populations, count):
    """Runs of events for one pixel, in which a few differ in one respect."""
    for _ in range(count):
        event = EventBody(x_min=near_the_border(2, 6), y_min=near_the_border(2, 6))
        for _ in range(random.randint(1, 9)):
            event = replace(event, v=random.getrandbits(16), c_src=random.randrange(SOURCES + 1))
            strays = [{"x_min": event.x_min ^ 1}, {"y_min": event.y_min ^ 1}]
            strays += [{"id_p": random.randrange(populations)}] * 4
            yield replace(event, **random.choice(strays + [{}] * 14))


@cocotb.test()
async def groups_of_events(dut):
    """Deep kernels of every format and of ragged depths, with shortcuts between their events."""
    bench, lanes, beats, visited = await started(dut), config().lanes, 0, 0
    for weather in WEATHERS * 2 * settings()["cases"]:
        bench.event.pause, bench.beat.pause, bench.mem.pause = weather
        for id_p, side in enumerate((2, 1, random.choice([1, 2]))):
            first, kd = random.choice([0, 0, 1, 6]), random.randint(3 * lanes - 1, 13 * lanes)
            kd = 1 if id_p == 1 and random.random() < 0.5 else kd
            shape = dict(kd=kd, first=first, kw=side, kh=edgy(1, side), update=random.randrange(3))
            kernel = Kernel(**shape, sl=random.getrandbits(1), format=random.randrange(4))
            bench.dense_population(id_p, first + kd, kernel, strays=0.1)
        got = await bench.beats_of(list(pixels_of_events(3, 6)))
        beats, visited = beats + len(got), visited + visits(got)
    assert beats > 1.3 * visited, "the stimulus must let events form groups"
    report("beats of groups", beats, 0, bench.cycle)


@cocotb.test()
async def a_group_visits_each_word_once(dut):
    """It comes back to none sooner than the lanes allow. A shortcut's events may come between."""
    bench, lanes = await started(dut), config().lanes
    for depth, has_shortcut in product(range(GROUP_BEATS, 3 * GROUP_BEATS + 1), (False, True)):
        bench.dense_population(0, depth * lanes, Kernel(depth * lanes, kw=2))
        bench.dense_population(1, QUAD, Kernel(QUAD))
        events = [EventBody(c, c, id_p=n) for c in range(2 * GROUP_EVENTS) for n in (0, 1)]
        # The events of an earlier pixel keep the planner busy while the others arrive.
        events = [EventBody(y_min=1 + n % 2) for n in range(4)] + events[:: 2 - has_shortcut]
        beats = await bench.beats_of(events)
        grouped = [beat for beat in beats if beat["address"] < 2 * depth * lanes // QUAD]
        assert visits(grouped) == 2 * 2 * depth
        for number, beat in enumerate(grouped):
            assert beat["address"] not in [own["address"] for own in grouped[number + 1 :][:3]]


@cocotb.test()
async def no_shortcut_passes_a_pointwise_kernel(dut):
    bench, depth = await started(dut), GROUP_BEATS * config().lanes
    for id_p in range(2):
        bench.dense_population(id_p, depth, Kernel(depth))
    events = [EventBody(c, c, id_p=id_p) for c in range(SOURCES) for id_p in range(2)]
    assert (await bench.compare(events))[1] == 0


@cocotb.test()
async def each_fault_drops_its_event(dut):
    bench = await started(dut)
    sound, empty, too_shallow = range(3)
    for id_p, kd in ((sound, QUAD), (empty, QUAD), (too_shallow, QUAD + 1)):
        bench.dense_population(id_p, QUAD, Kernel(kd))
    bench.memory[2 * empty] = Population(0, 6, QUAD).pack()
    for event, fault in (
        (EventBody(1, SOURCES, id_p=sound), Fault.BAD_CHANNEL),
        (EventBody(1, id_p=empty), Fault.NO_POPULATION),
        (EventBody(1, id_p=too_shallow), Fault.BAD_DESCRIPTOR),
    ):
        bench.fault.clear()
        assert await bench.beats_of([event]) == []
        assert bench.fault.values == [fault]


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
async def the_rate_of_events(dut):
    """One a cycle, or three in five with four lanes."""
    bench = await started(dut)
    bench.depthwise_population(0, 32, Kernel(weights=5000))
    await bench.beats_of([EventBody(1, c, x, 0) for x in range(3) for c in range(32)])
    assert bench.event.times[-1] - bench.event.times[-61] == (100 if config().lanes == 4 else 60)


@cocotb.test()
async def an_event_waits_for_another(dut):
    bench = await started(dut)
    bench.depthwise_population(0, 8, Kernel(weights=5000))
    for gap, masks in ((BUNDLE_WAIT + 5, [0b0011]), (BUNDLE_WAIT + 6, [0b0001, 0b0010])):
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
    assert bench.beat.times == [offered + 17]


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
