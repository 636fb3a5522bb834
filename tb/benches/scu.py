"""The SCU against its golden model."""

import random

import cocotb

from sw_model.formats.words import ADDRESS_BITS, MEMORY_WORDS, Axon, Event, Firing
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
)
from tb.benches.kit.stimulus import clamped, edgy, port_values, random_memory, random_word


def near_the_border(firing):
    """An axon whose kernel just hits or just misses, on each axis."""
    axon = random_word(Axon, us=random.choice([0, 0, 0, 1, 1, 2, edgy(0, 7)]))
    offsets = {}
    for name, at, k, size in (("x", firing.x, axon.kw, axon.w), ("y", firing.y, axon.kh, axon.h)):
        corner = random.choice([-k, 1 - k, 0, 8 * size - 1, 8 * size, edgy(0, 8 * size - 1)])
        offsets[f"{name}_off"] = clamped(Axon, "x_off", corner - (at << axon.us))
    return Axon(**vars(axon) | offsets)


def random_firings(memory, count):
    firings = []
    for _ in range(count):
        axon_count = random.choice([0, 1, 1, 2, 3, 9]) if random.random() > 0.01 else edgy(0, 255)
        small = {name: edgy(0, 255) >> random.choice([0, 0, 2, 6]) for name in "xy"}
        if firings and random.random() < 0.3:  # as neurons of one population do
            small["axons"] = firings[-1].axons
        firing = random_word(Firing, axon_count=axon_count, **small)
        for index in range(axon_count):
            axon = near_the_border(firing) if random.random() < 0.8 else random_word(Axon)
            memory[(firing.axons + index) % MEMORY_WORDS] = axon.pack()
        firings.append(firing)
    return firings


class ScuBench(Bench):
    def __init__(self, dut):
        super().__init__(dut)
        self.memory = random_memory()
        self.fire = self.add(Source(dut, "fire", Firing.fields()))
        self.event = self.add(Sink(dut, "event", Event.fields()))
        self.mem = self.add(ReadPort(dut, "mem", self.memory, latency=1))
        self.filtered = self.add(Pulses(dut.filtered))

    async def compare(self, firings):
        """Returns the number of events, and of mismatches."""
        hit_detection = config().hit_detection
        expected = [
            port_values(e) for f in firings for e in events_of(f, self.memory, hit_detection)
        ]
        axons = sum(firing.axon_count for firing in firings)
        self.fire.send(firings)
        await self.drain(self.fire, timeout=100 + 40 * (axons + len(firings)))
        assert len(self.filtered.values) == axons - len(expected)
        return len(expected), differences(self.event.items, expected)


@cocotb.test()
async def random_axons(dut):
    bench, compared, wrong = ScuBench(dut), 0, 0
    for weather in WEATHERS:
        await bench.reset()
        bench.fire.pause, bench.event.pause, bench.mem.pause = weather
        events, mismatches = await bench.compare(random_firings(bench.memory, 600))
        compared, wrong = compared + events, wrong + mismatches
    report("SCU events", compared, wrong, bench.cycle)


@cocotb.test()
async def one_axon_a_cycle(dut):
    bench = ScuBench(dut)
    bench.memory[:] = Axon(w=32, h=32).pack()
    await bench.reset()
    counts = random.choices([1, 1, 2, 7], k=100)
    firings = [random_word(Firing, axons=77, axon_count=count) for count in counts]
    events, mismatches = await bench.compare(firings)
    assert mismatches == 0
    first = bench.fire.times[0] + 3
    assert bench.event.times == list(range(first, first + events))


@cocotb.test()
async def a_lone_axon_is_read_once(dut):
    bench = ScuBench(dut)
    bench.memory[:] = Axon(w=32, h=32).pack()
    await bench.reset()
    assert await bench.compare([Firing(x=n, axon_count=1) for n in range(20)]) == (20, 0)
    assert bench.mem.requests == 1


@cocotb.test()
async def a_lone_axon_is_read_again_after_a_gap(dut):
    """Also if `event` is stalled through the gap, with any number of jobs waiting."""
    bench = ScuBench(dut)
    for before in (1, 2, 3):
        await bench.reset()
        bench.event.pause = 1.0
        for id_p, neurons in ((1, before), (2, 1)):
            bench.memory[0] = Axon(w=32, h=32, id_p=id_p).pack()
            bench.fire.send([Firing(axon_count=1)] * neurons)
            await bench.run(10)
        bench.event.pause = 0.0
        await bench.drain(bench.fire, timeout=100)
        expected = [port_values(Event(id_p=id_p)) for id_p in [1] * before + [2]]
        assert bench.event.items == expected


@cocotb.test()
async def lone_axons_one_address_bit_apart(dut):
    bench = ScuBench(dut)
    addresses = [own for bit in range(ADDRESS_BITS) for own in (0, 1 << bit)] + [0]
    for number, address in enumerate(dict.fromkeys(addresses)):
        bench.memory[address] = Axon(w=32, h=32, id_p=number).pack()
    await bench.reset()
    assert await bench.compare([Firing(axons=at, axon_count=1) for at in addresses]) == (31, 0)


@cocotb.test()
async def every_bit_of_an_upsampled_coordinate_counts(dut):
    bench = ScuBench(dut)
    bench.memory[:24] = [
        Axon(off, off, us=us, w=32, h=32).pack() for us in range(8) for off in (-256, 0, 255)
    ]
    await bench.reset()
    firings = [
        Firing(**{axis: 1 << bit | low}, axon_count=24)
        for axis in "xy"
        for bit in range(8)
        for low in (0, 1)
    ]
    assert (await bench.compare(firings))[1] == 0


@cocotb.test()
async def stalled_scu_leaves_the_sram_alone(dut):
    bench = ScuBench(dut)
    bench.memory[:] = Axon(w=32, h=32).pack()
    await bench.reset()
    bench.event.pause = 1.0
    bench.fire.send([Firing(axon_count=9)])
    await bench.run(6)
    requests = bench.mem.requests
    await bench.run(20)
    assert bench.mem.requests == requests > 0


@cocotb.test()
async def reset_in_mid_event(dut):
    bench = ScuBench(dut)
    await bench.reset()
    for _ in range(30):
        bench.fire.pause, bench.event.pause, bench.mem.pause = random.choice(WEATHERS)
        bench.fire.send([random_word(Firing, axon_count=200)])
        await bench.run(random.randint(1, 20))
        await bench.reset()
        _, mismatches = await bench.compare(random_firings(bench.memory, 5))
        assert mismatches == 0
