"""One router: every packet leaves by the XY rule, at full rate, and inputs take turns."""

import random
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

import cocotb

from hw.rtl.noc.router import SIDES, STEPS
from sw_model.formats.words import Kind, Packet, host_address
from tb.benches.kit.harness import Agent, Bench, Sink, Source, differences, report, settings
from tb.benches.kit.stimulus import port_values

# The ways out that XY routing leaves a packet, by the side on which it came in.
WAYS = {
    "west": ("east", "north", "south", "local"),
    "east": ("west", "north", "south", "local"),
    "north": ("south", "local"),
    "south": ("north", "local"),
    "local": SIDES,
}


def packet_for(source, way, in_first_column):
    """A packet that must take this way, and what it is once it has."""
    body, kind = random.getrandbits(51), random.randrange(Kind.RESULT)
    to_host_by = "north" if in_first_column else "west"
    comes_to_host = source in ("east", "local") or (source == "south" and in_first_column)
    if way == to_host_by and comes_to_host and random.random() < 0.4:
        tag = random.randint(-8, 7), random.randint(-8, 7)
        packet = Packet(body, *tag, random.choice([Kind.RESULT, Kind.REPLY]))
        return packet, packet

    # The host's addresses are unsigned, and reach 15 cores east and south.
    from_host = source in ("west", "north") and way != "north" and random.random() < 0.5
    ahead, back = random.randint(1, 15 if from_host else 7), random.randint(-8, -1)
    step_x, step_y = STEPS.get(way, (0, 0))
    x, y = ({-1: back, 0: 0, 1: ahead}[step] for step in (step_x, step_y))
    y = random.randint(-8, 7) if step_x else y
    packet = Packet(body, kind=kind, from_host=int(from_host), **host_address(x, y))
    return packet, replace(packet, **host_address(x - step_x, y - step_y))


class Occupancy(Agent):
    """`idle` must say whether the router holds a packet."""

    def __init__(self, bench):
        self.bench, self.held = bench, 0

    def clear(self):
        self.held = 0

    def sample(self, cycle):
        bench = self.bench
        assert bool(bench.dut.idle.value) == (self.held == 0)
        entered = sum(len(source.times) for source in bench.sources.values())
        self.held = entered - sum(len(sink.times) for sink in bench.sinks.values())


class RouterBench(Bench):
    def __init__(self, dut):
        super().__init__(dut)
        self.sources = {s: self.add(Source(dut, f"{s}_in", Packet.fields())) for s in SIDES}
        self.sinks = {s: self.add(Sink(dut, f"{s}_out", Packet.fields())) for s in SIDES}
        self.add(Occupancy(self))

    async def exchange(self, ways, in_first_column):
        """Sends a packet for each (source, way). Returns the sources, in order, by way out."""
        self.dut.west_edge.value = in_first_column
        await self.reset()
        expected, source_of, got = defaultdict(list), {}, defaultdict(list)
        for source, way in ways:
            sent, moved = packet_for(source, way, in_first_column)
            self.sources[source].send([sent])
            expected[source, way].append(port_values(moved))
            source_of[sent.body] = source
        for source in self.sources.values():
            await self.drain(source, timeout=100 + 20 * len(ways))
        await self.run(2)
        await self.drain(source, timeout=100)
        for way, sink in self.sinks.items():
            for item in sink.items:
                got[source_of.get(item[0]), way].append(item)
        assert sum(differences(got[pair], expected[pair]) for pair in {*expected, *got}) == 0
        return {way: [source_of[item[0]] for item in own.items] for way, own in self.sinks.items()}


@cocotb.test()
async def random_traffic(dut):
    bench, count = RouterBench(dut), 0
    for number in range(2 * settings()["cases"]):
        for end in (*bench.sources.values(), *bench.sinks.values()):
            end.pause = random.choice([0, 0.3, 0.7])
        ways = [(source, random.choice(WAYS[source])) for source in SIDES * 100]
        await bench.exchange(ways, in_first_column=number % 2)
        count += len(ways)
    report("packets through one router", count, 0, bench.cycle)


@cocotb.test()
async def inputs_take_turns(dut):
    """Any set of busy inputs shares an output evenly, and leaves it no idle cycle."""
    bench = RouterBench(dut)
    for way in SIDES:
        able = [source for source in SIDES if way in WAYS[source]]
        for chosen in range(1, 1 << len(able)):
            busy = [source for n, source in enumerate(able) if chosen >> n & 1]
            for pause in (0.5, 0):
                bench.sinks[way].pause = pause
                order = (await bench.exchange([(source, way) for source in busy * 4], 0))[way]
                assert order == order[: len(busy)] * 4
            times = bench.sinks[way].times
            assert times[-1] - times[0] == len(times) - 1


@cocotb.test()
async def a_turn_is_kept_while_no_one_asks(dut):
    bench = RouterBench(dut)
    for way in SIDES:
        able = [source for source in SIDES if way in WAYS[source]]
        for last_winner, next_winner in pairwise([*able, able[0]]):
            await bench.exchange([(last_winner, way)], 0)
            packets = {source: packet_for(source, way, 0) for source in able}
            for source, (sent, _) in packets.items():
                bench.sources[source].send([sent])
            await bench.run(3)
            assert bench.sinks[way].items[1] == port_values(packets[next_winner][1])
