"""The ESU against its golden model."""

import random
from dataclasses import replace
from functools import reduce
from itertools import pairwise, product
from operator import or_

import cocotb

from hw.rtl.lib.memory_ports import READ_LATENCY
from sw_model.formats.numbers import quads_per_word
from sw_model.formats.words import (
    MEMORY_WORDS,
    TABLE_WORDS,
    Directory,
    Entry,
    EventBody,
    Fault,
    Feature,
    Kernel,
    Part,
    Population,
    WeightFormat,
)
from sw_model.golden.beats import beats
from sw_model.golden.esu import DroppedEvent, read_descriptors, synapses_of
from sw_model.image.descriptors import features_of
from tb.benches.kit.harness import (
    WEATHERS,
    Bench,
    Pulses,
    ReadPort,
    Sink,
    Source,
    beat_fields,
    config,
    differences,
    report,
    settings,
)
from tb.benches.kit.stimulus import clamped, edgy, random_memory, random_word


def random_kernel(population):
    """Any field may be extreme, but seldom all of them at once: that would take long."""
    first = edgy(0, population.d - 1)
    kd = edgy(1, min(population.d - first, random.choice([4, 9, 9, 40, 1024])))
    kw, kh = (edgy(1, 16 if kd < 10 else 3 if kd < 50 else 2) for _ in "wh")
    update = random.choices(range(4), [5, 2, 2, 1])[0]
    shape = dict(
        first=first, kd=kd, kw=kw, kh=kh, update=update, sparse=0, dilation_x=1, dilation_y=1
    )
    shape["abreast"] = int(random.random() < (0.5 if kd == 1 else 0.02))
    form = random.choices(["dense", "dilated", "sparse", "impossible"], [9, 4, 4, 1])[0]
    if form == "dilated":
        shape["sl"] = 0
        for size, dilation in (("kw", "dilation_x"), ("kh", "dilation_y")):
            shape[dilation] = edgy(1, 8)
            shape[size] = min(shape[size], 15 // shape[dilation] + 1 + (random.random() < 0.05))
    elif form == "sparse":
        shape |= dict(sparse=1, first=0, kd=edgy(1, random.choice([3, 20, 20, 20, 1024])))
    elif form == "impossible":
        too_deep = {"kd": min(1024, population.d - first + 1)}
        shape |= random.choice(
            [too_deep, too_deep, {"sparse": 1}, {"dilation_x": 2}, {"dilation_y": 8}]
        )
    return random_word(Kernel, **shape)


def write_list(memory, population, kernel):
    """Most entries lie within the kernel and the population, and many pairs share a state word."""

    def entry():
        ends = dict(c=min(population.d, 255), dx=min(kernel.kw, 15), dy=min(kernel.kh, 15))
        return random_word(Entry, **{name: edgy(0, end) for name, end in ends.items()})

    def word():
        first = entry()
        near = replace(first, weight=entry().weight, c=first.c ^ random.choice([0, 1, 2, 3, 4]))
        return first.pack() | random.choice([near, entry()]).pack() << 32

    words = [word() for _ in range(kernel.kd + 30 * kernel.sl)]
    if kernel.sl:
        parts = [
            Part(edgy(0, 20 if n else 255), edgy(1, random.choice([9] * 9 + [256])))
            for n in range(4)
        ]
        words[0] = sum(part.pack() << 16 * n for n, part in enumerate(random.sample(parts, 4)))
    for address, value in enumerate(words, kernel.weights):
        if address % MEMORY_WORDS >= TABLE_WORDS:
            memory[address % MEMORY_WORDS] = value


def golden_beats(event, memory):
    """A descriptor that needs a missing feature is an impossible one."""
    if features_of(read_descriptors(event, memory).kernel) & ~config().features:
        raise DroppedEvent(Fault.BAD_DESCRIPTOR)
    return [
        {name: beat[name] for name in beat_fields()}
        for beat in beats(synapses_of(event, memory), config().lanes)
    ]


def near_the_border(k, size):
    corner = random.choice([-k, 1 - k, edgy(-k, 0), edgy(size - k, size), edgy(0, size), 0])
    return clamped(EventBody, "x_min", corner if random.random() < 0.95 else edgy(-256, 255))


def random_events(memory, count):
    """Events for a few new populations, in runs that share a population or a kernel."""
    targets = []
    for id_p in random.sample(range(32), 4):
        sizes = {n: edgy(int(random.random() > 0.05), random.choice([3, 20, 255])) for n in "wh"}
        population = random_word(Population, **sizes, d=edgy(1, random.choice([8, 70, 1024])))
        directory = random_word(Directory, kernel_count=edgy(1, random.choice([4096, 8191])))
        memory[2 * id_p : 2 * id_p + 2] = [population.pack(), directory.pack()]
        for _ in range(4):
            c_src = min(4095, edgy(0, directory.kernel_count - (random.random() > 0.1)))
            address, kernel = (directory.kernels + c_src) % MEMORY_WORDS, random_kernel(population)
            if address >= TABLE_WORDS:
                if kernel.sparse:
                    write_list(memory, population, kernel)
                memory[address] = kernel.pack()
                targets.append((id_p, c_src, population, kernel))
    index = 0
    for _ in range(count if targets else 0):
        index += random.choice([0, 0, 1, random.randrange(16)])
        id_p, c_src, population, kernel = targets[index % len(targets)]
        x_min = near_the_border(kernel.kw, population.w << kernel.sl)
        y_min = near_the_border(kernel.kh, population.h << kernel.sl)
        yield random_word(EventBody, id_p=id_p, c_src=c_src, x_min=x_min, y_min=y_min)


def significant(beat):
    """Above the weight's own address, the bits of `weight_quad` mean nothing."""
    quad = beat["weight_quad"] % (MEMORY_WORDS * quads_per_word(beat["format"]))
    return beat if beat.get("direct") else beat | {"weight_quad": quad}


def terms_of_lane(beat, lane):
    """The value and the exponent that an ESU that merges gives this lane."""
    return beat["v"] >> 16 * lane & 0xFFFF, beat["exponent"] >> 6 * lane & 0x3F


class EsuBench(Bench):
    def __init__(self, dut):
        super().__init__(dut)
        self.memory = random_memory()
        self.event = self.add(Source(dut, "event", EventBody.fields()))
        self.beat = self.add(Sink(dut, "beat", beat_fields()))
        self.merges = len(dut.beat_v) > 16
        self.mem = self.add(ReadPort(dut, "mem", self.memory, READ_LATENCY if self.merges else 1))
        self.fault = self.add(Pulses(dut.fault))

    async def compare(self, events):
        """Returns the expected beats of each event, and the number of mismatches."""
        by_event, faults = [], []
        for event in events:
            try:
                by_event.append(golden_beats(event, self.memory))
            except DroppedEvent as dropped:
                faults.append(dropped.fault)
        expected = [beat for group in by_event for beat in group]
        self.beat.clear()
        self.fault.clear()
        self.event.send(events)
        await self.drain(self.event, timeout=5000 + 20 * len(expected) + 1000 * len(events))
        await self.tick()  # an idle cycle makes the ESU forget its descriptors
        # Several planners may report out of order, or in the same cycle.
        if config().lanes == 4:
            assert self.fault.values == faults
        assert reduce(or_, self.fault.values, 0) == reduce(or_, faults, 0)
        return by_event, differences([self._as_golden(item) for item in self.beat.items], expected)

    def _as_golden(self, item):
        """An ESU that merges gives each lane its own terms. The first lane in use counts."""
        beat = dict(zip(beat_fields(), item, strict=True))
        if self.merges:
            lane = (beat["mask"] & -beat["mask"]).bit_length() - 1
            beat["v"], beat["exponent"] = terms_of_lane(beat, lane)
        return significant(beat)

    def plain_population(self, id_p, depth, kernel):
        self.memory[2 * id_p] = Population(20, 20, depth).pack()
        self.memory[2 * id_p + 1] = Directory(100, 2, 80).pack()
        self.memory[100:102] = kernel.pack()

    def row_and_column(self, size, dilation):
        """Channel 0 gets a kernel of one row, and channel 1 a kernel of one column."""
        self.plain_population(0, 4, Kernel(4, kw=size, dilation_x=dilation))
        self.memory[101] = Kernel(4, kh=size, dilation_y=dilation).pack()


@cocotb.test()
async def random_descriptors(dut):
    bench, expected, wrong, faults = EsuBench(dut), [], 0, set()
    await bench.reset()
    for weather in WEATHERS * 24:
        bench.event.pause, bench.beat.pause, bench.mem.pause = weather
        by_event, mismatches = await bench.compare(list(random_events(bench.memory, 30)))
        expected += [beat for group in by_event for beat in group]
        if wrong := mismatches:
            break
        faults |= {fault for value in bench.fault.values for fault in Fault(value)}
        times = iter(bench.beat.times)
        for group in by_event if not bench.beat.pause else []:
            steps = {b - a for a, b in pairwise(next(times) for _ in group)}
            assert steps <= {1} or group[0].get("direct"), "a cycle was spent on a skipped position"
    synapses = sum(beat["mask"].bit_count() for beat in expected)
    report("ESU beats", len(expected), wrong, bench.cycle, synapses)
    assert faults == {Fault.NO_POPULATION, Fault.BAD_CHANNEL, Fault.BAD_DESCRIPTOR}


@cocotb.test()
async def largest_kernel(dut):
    """Only the corner of a 16 x 16 x 1024 kernel is walked, at the largest weight offsets."""
    bench = EsuBench(dut)
    await bench.reset()
    for weight_format in list(WeightFormat)[: 4 if Feature.INT4 in config().features else 3]:
        bench.plain_population(31, 1024, Kernel(1024, 16, 16, 1, 32767, 0, weight_format))
        by_event, mismatches = await bench.compare([EventBody(1, 1, -13, -13, 31)])
        assert by_event[0]
        assert mismatches == 0


@cocotb.test()
async def taps_far_apart(dut):
    """In deep populations, dilated and sparse kernels make the largest steps between states."""
    bench = EsuBench(dut)
    await bench.reset()
    for _ in range(60):
        population = Population(40, 40, random.choice([1024, random.randint(256, 1024)]))
        dilated = Kernel(1, 2, 2, dilation_x=edgy(1, 8), dilation_y=edgy(1, 8))
        sparse = Kernel(12, 16, 16, weights=200, sparse=1)
        write_list(bench.memory, population, sparse)
        directory = random_word(Directory, kernels=100, kernel_count=2)
        bench.memory[:2] = population.pack(), directory.pack()
        bench.memory[100:102] = dilated.pack(), sparse.pack()
        events = [EventBody(1, n % 2, edgy(0, 24), edgy(0, 24)) for n in range(6)]
        assert (await bench.compare(events))[1] == 0
    requests = bench.mem.requests
    await bench.run(5)
    assert bench.mem.requests == requests, "an idle ESU asked for a word"


@cocotb.test()
async def every_size_and_dilation(dut):
    """Those that span more than 16 neurons are refused."""
    bench = EsuBench(dut)
    await bench.reset()
    for size, dilation in product(range(1, 17), range(1, 9)):
        bench.row_and_column(size, dilation)
        assert (await bench.compare([EventBody(1, 0), EventBody(1, 1)]))[1] == 0


@cocotb.test()
async def every_overhang_of_each_dilation(dut):
    """The widest kernel slides over the population, along one axis and then the other."""
    bench = EsuBench(dut)
    await bench.reset()
    for dilation in range(1, 9):
        bench.row_and_column(15 // dilation + 1, dilation)
        events = [EventBody(1, 0, x_min=corner) for corner in range(-16, 21)]
        events += [EventBody(1, 1, y_min=corner) for corner in range(-16, 21)]
        assert (await bench.compare(events))[1] == 0


@cocotb.test()
async def rows_of_weights_far_apart(dut):
    """Two rows of one column land, so the step between them shows."""
    bench = EsuBench(dut)
    await bench.reset()
    for _ in range(8 * settings()["cases"]):
        kernel = Kernel(random.randint(2, 1024), random.randint(1, 16), 2)
        bench.plain_population(0, kernel.kd, kernel)
        assert (await bench.compare([EventBody(1, 0, 1 - kernel.kw)]))[1] == 0


@cocotb.test()
async def columns_of_weights_far_apart(dut):
    """Two columns of one row land, and the weights lie anywhere."""
    bench = EsuBench(dut)
    await bench.reset()
    for _ in range(4 * settings()["cases"]):
        sl, kd = random.getrandbits(1), random.choice([1024, random.randint(2, 1024)])
        kernel = Kernel(kd, kw=2 << sl, sl=sl, weights=random.randrange(MEMORY_WORDS))
        bench.plain_population(0, kd, kernel)
        assert (await bench.compare([EventBody(1, 0)]))[1] == 0


@cocotb.test()
async def every_bit_of_a_lists_entry(dut):
    """Each alone, in either half of a word. The beats are taken slowly, so the queues fill."""
    bench = EsuBench(dut)
    await bench.reset()
    weight = Entry.fields()["weight"]
    entries = [1 << bit for bit in range(weight.offset, weight.offset + weight.width)]
    entries += [Entry(1).pack() | 1 << bit for bit in range(32)]
    words = [entry << half for entry in entries for half in (0, 32)]
    bench.memory[200 : 200 + len(words)] = words
    sparse = Kernel(len(words), 16, 16, weights=200, format=WeightFormat.FP16, sparse=1)
    bench.plain_population(0, 256, sparse)
    bench.beat.pause = 0.9
    assert (await bench.compare([EventBody(1, 0)]))[1] == 0


@cocotb.test()
async def latency_and_no_gap_between_events(dut):
    bench = EsuBench(dut)
    await bench.reset()
    bench.plain_population(0, 16, Kernel(16, 3, 3))
    bench.plain_population(1, 16, Kernel(16, 3, 3))
    events = [EventBody(1, random.randrange(2), n, n, random.randrange(2)) for n in range(17)]
    offered = bench.cycle
    _, mismatches = await bench.compare(events)
    assert mismatches == 0
    first = offered + 11 + (config().lanes > 4)
    assert bench.beat.times == list(range(first, first + 17 * 9 * 16 // config().lanes))


@cocotb.test()
async def no_gap_between_small_events(dut):
    """A 1x1 convolution into 16 channels keeps every lane busy."""
    bench = EsuBench(dut)
    await bench.reset()
    bench.plain_population(0, 16, Kernel(16))
    _, mismatches = await bench.compare([EventBody(1, 0, n % 20, n // 20, 0) for n in range(60)])
    assert mismatches == 0
    steady = bench.beat.times[16:]
    assert steady == list(range(steady[0], steady[-1] + 1))


@cocotb.test()
async def no_gap_between_lists(dut):
    bench = EsuBench(dut)
    await bench.reset()
    bench.plain_population(0, 16, Kernel(8, weights=200, sparse=1))
    bench.memory[200:208] = Entry(1, 0).pack() | Entry(1, 4).pack() << 32
    by_event, mismatches = await bench.compare([EventBody(1, 0, n, 0, 0) for n in range(20)])
    assert mismatches == 0
    assert len(by_event) == 20 * (Feature.SPARSE in config().features)
    assert all(b - a == 1 for a, b in pairwise(bench.beat.times[48:]))


@cocotb.test()
async def a_list_that_waits_reads_its_index_once(dut):
    bench, requests = EsuBench(dut), set()
    await bench.reset()
    bench.plain_population(0, 16, Kernel(8, weights=200, sl=1, sparse=1))
    bench.memory[200] = Part(0, 8).pack()
    bench.memory[201:209] = Entry(1, 0).pack() | Entry(1, 4).pack() << 32
    for bench.beat.pause in (0.0, 0.9):
        bench.mem.requests = 0
        assert (await bench.compare([EventBody(1, 0)] * 10))[1] == 0
        requests.add(bench.mem.requests)
    assert len(requests) == 1


@cocotb.test()
async def reset_in_mid_event(dut):
    bench = EsuBench(dut)
    await bench.reset()
    for _ in range(25):
        bench.event.pause, bench.beat.pause, bench.mem.pause = random.choice(WEATHERS)
        bench.event.send(random_events(bench.memory, 20))
        await bench.run(random.randint(1, 40))
        await bench.reset()
        _, mismatches = await bench.compare(list(random_events(bench.memory, 3)))
        assert mismatches == 0
