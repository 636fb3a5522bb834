"""Traffic through a mesh of routers: nothing is lost, repeated or reordered."""

import random
from collections import defaultdict
from itertools import product

import cocotb

from sw_model.formats.words import Kind, Packet
from tb.benches.kit.harness import Bench, Sink, Source, config, differences, report, settings

HOST = "host"


def packet(source, destination, body):
    if destination == HOST:
        tag = dict(ad_x=random.randint(-8, 7), ad_y=random.randint(-8, 7))
        return Packet(body, **tag, kind=random.choice([Kind.RESULT, Kind.REPLY]))
    x, y = (0, 0) if source == HOST else source
    return Packet(
        body, destination[0] - x, destination[1] - y, random.randrange(4), int(source == HOST)
    )


async def exchange(dut, what, destinations, count):
    """Every node sends `count` packets to each of its destinations, in random order."""
    bench = Bench(dut)
    nodes = [*product(*map(range, config().mesh)), HOST]
    names = {node: node if node == HOST else "n_{}_{}".format(*node) for node in nodes}
    sources = {n: bench.add(Source(dut, f"{names[n]}_in", Packet.fields())) for n in nodes}
    sinks = {n: bench.add(Sink(dut, f"{names[n]}_out", Packet.fields())) for n in nodes}
    await bench.reset()
    expected, got = defaultdict(list), defaultdict(list)
    for number, source in enumerate(nodes):
        sources[source].pause, sinks[source].pause = (
            random.choice([0, 0.3]),
            random.choice([0, 0.6]),
        )
        targets = [node for node in destinations(nodes) if not source == node == HOST] * count
        for destination in random.sample(targets, len(targets)):
            sent = packet(source, destination, random.getrandbits(43) << 8 | number)
            sources[source].send([sent])
            # The address is counted down to zero; a result keeps its tag.
            tag = (sent.ad_x % 16, sent.ad_y % 16) if destination == HOST else (0, 0)
            expected[source, destination].append((sent.body, *tag, sent.kind, sent.from_host))
    total = sum(map(len, expected.values()))
    for source in [*sources.values()] * 2:
        await bench.drain(source, timeout=100 + 20 * total)
    for destination, sink in sinks.items():
        for item in sink.items:
            got[nodes[item[0] & 255], destination].append(item)
    wrong = sum(differences(got[pair], expected[pair]) for pair in {*expected, *got})
    report(what, total, wrong, bench.cycle)


@cocotb.test()
async def all_to_all(dut):
    await exchange(dut, "packets, all to all", lambda nodes: nodes, settings()["cases"])


@cocotb.test()
async def all_to_one(dut):
    await exchange(
        dut,
        "packets, all to one",
        lambda nodes: [nodes[len(nodes) // 2 - 1]],
        4 * settings()["cases"],
    )
