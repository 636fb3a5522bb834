"""A core's SCU against its golden model, window by window."""

import random
from dataclasses import replace

import cocotb

from sw_model.formats.words import AXONS_AT_HAND, HOST_ID, MEMORY_WORDS, Axon, Event, Firing
from sw_model.golden.scu import events_of
from tb.benches.kit.harness import (
    WEATHERS,
    Bench,
    Pulses,
    ReadPort,
    Sink,
    Source,
    config,
    differences,
    report,
    settings,
)
from tb.benches.kit.stimulus import edgy, port_values, random_memory, random_word
from tb.benches.scu import near_the_border


class CoreScuBench(Bench):
    def __init__(self, dut):
        super().__init__(dut)
        self.memory = random_memory()
        self.fire = self.add(Source(dut, "fire", "xycv"))
        self.event = self.add(Sink(dut, "event", Event.fields()))
        self.event.fields["is_local"] = dut.is_local
        self.mem = self.add(ReadPort(dut, "mem", self.memory))
        self.filtered = self.add(Pulses(dut.filtered))
        dut.begins.value = 0

    async def begin(self, window):
        self.dut.fire_axons.value = window.axons
        self.dut.fire_axon_count.value = window.axon_count
        self.dut.begins.value = 1
        await self.tick()
        self.dut.begins.value = 0

    async def compare(self, windows):
        """Each is a list of firings. It begins as soon as the last has handed over its neurons."""
        firings = [firing for window in windows for firing in window]
        events = [e for f in firings for e in events_of(f, self.memory, config().hit_detection)]
        expected = [(*port_values(e), e.ad_x == e.ad_y == 0 and e.id_p != HOST_ID) for e in events]
        axons = sum(firing.axon_count for firing in firings)
        self.event.clear()
        self.filtered.clear()
        deadline = self.cycle + 100 * len(windows) + 40 * (axons + len(firings))
        for window in windows:
            if random.random() < 0.2:  # as one does in which nothing fires
                await self.begin(random_word(Firing))
                await self.run(random.randrange(4))
            await self.begin(window[0])
            self.fire.send(window)
            while self.fire.busy and self.cycle < deadline:
                await self.tick()
        await self.drain(self.fire, timeout=deadline - self.cycle)
        assert len(self.filtered.values) == axons - len(expected)
        return len(expected), differences(self.event.items, expected)

    def random_window(self):
        count = random.choice([0, 1, 2, 3, 4, 5, 9]) if random.random() > 0.03 else edgy(0, 255)
        small = {name: edgy(0, 255) >> random.choice([0, 0, 2, 6]) for name in "xy"}
        first = random_word(Firing, axon_count=count, **small)
        for index in range(count):
            steps = {name: random.choice([0, 0, 0, edgy(-8, 7)]) for name in ("ad_x", "ad_y")}
            axon = replace(near_the_border(first), **steps)
            self.memory[(first.axons + index) % MEMORY_WORDS] = axon.pack()
        same = dict(axons=first.axons, axon_count=count)
        near = ({"x": first.x ^ random.randrange(2), "y": first.y ^ n % 2} for n in range(8))
        return [first, *(random_word(Firing, **same, **own) for own in near)][
            : random.randint(1, 9)
        ]


async def started(dut):
    bench = CoreScuBench(dut)
    await bench.reset()
    return bench


@cocotb.test()
async def random_windows(dut):
    bench, compared, wrong = await started(dut), 0, 0
    for weather in WEATHERS * settings()["cases"]:
        bench.fire.pause, bench.event.pause, bench.mem.pause = weather
        events, mismatches = await bench.compare([bench.random_window() for _ in range(20)])
        compared, wrong = compared + events, wrong + mismatches
    report("a core's SCU events", compared, wrong, bench.cycle)


@cocotb.test()
async def few_axons_are_read_once(dut):
    """They are run at one a cycle. More are read for each neuron, at four in five cycles."""
    bench = await started(dut)
    bench.memory[:] = Axon(w=32, h=32).pack()
    for count in range(1, AXONS_AT_HAND + 3):
        reads = bench.mem.requests
        assert await bench.compare([[Firing(axon_count=count)] * 20]) == (20 * count, 0)
        times, reads = bench.event.times, bench.mem.requests - reads
        if count <= AXONS_AT_HAND:
            assert (reads, times[-1] - times[0]) == (count, 20 * count - 1)
        else:
            assert 20 * count <= reads <= 20 * count + AXONS_AT_HAND
            assert times[-1] - times[-81] == 100


@cocotb.test()
async def each_window_reads_its_axons_anew(dut):
    bench = await started(dut)
    for id_p in range(3):
        bench.memory[0] = Axon(w=32, h=32, id_p=id_p).pack()
        assert await bench.compare([[Firing(axon_count=1)]]) == (1, 0)


@cocotb.test()
async def reset_in_mid_window(dut):
    bench = await started(dut)
    for _ in range(10 * settings()["cases"]):
        bench.fire.pause, bench.event.pause, bench.mem.pause = random.choice(WEATHERS)
        await bench.begin(firing := random_word(Firing, axon_count=200))
        bench.fire.send([firing])
        await bench.run(random.randint(1, 20))
        await bench.reset()
        assert (await bench.compare([bench.random_window()]))[1] == 0
