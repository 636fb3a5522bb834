"""What every bench shares: the clock, a time-out, and agents for streams and SRAM ports.

Each cycle, every agent drives its inputs, the logic settles, and every agent samples.
"""

import json
import os
import random
from collections import deque
from dataclasses import asdict, is_dataclass

from cocotb.triggers import Timer

from hw.rtl.lib.memory_ports import READ_LATENCY
from hw.rtl.lib.words import beat_layout
from sw_model.formats.config import Config
from sw_model.formats.words import Feature

# (gaps at the input, back-pressure at the output, SRAM stalls), as probabilities.
CALM = (0.0, 0.0, 0.0)
WEATHERS = [CALM, (0.6, 0.0, 0.0), (0.0, 0.6, 0.0), (0.0, 0.0, 0.6), (0.3, 0.3, 0.3)]


def settings():
    return json.loads(os.environ["SYNCOMP_BENCH"])


def config():
    values = settings()["config"]
    return Config(
        **values | {"mesh": tuple(values["mesh"]), "features": Feature(values["features"])}
    )


def beat_fields():
    """Those of the block `esu`."""
    return [name for name, _ in beat_layout(config())]


def report(what, compared, mismatches, cycles, synapses=None):
    """Add a row to the table that `make sim` prints, and fail on any mismatch."""
    row = dict(what=what, compared=compared, mismatches=mismatches, cycles=cycles)
    with open(settings()["report"], "a") as file:
        print(json.dumps(row | {"synapses": synapses}), file=file)
    assert compared > 0, f"{what}: nothing was compared"
    assert mismatches == 0, f"{what}: {mismatches} of {compared} differ"


def differences(got, expected):
    """How many items differ, counting missing and extra ones. Prints the first."""
    wrong = [n for n, (a, b) in enumerate(zip(got, expected, strict=False)) if a != b]
    if wrong:
        print(f"item {wrong[0]}: got {got[wrong[0]]}, expected {expected[wrong[0]]}")
    return len(wrong) + abs(len(got) - len(expected))


class Bench:
    def __init__(self, dut):
        self.dut, self.agents, self.cycle = dut, [], 0
        if config().clock_gate:
            dut.test_enable.value = settings().get("test_enable", 0)
        self._half_period = Timer(5, "ns")

    def add(self, agent):
        self.agents.append(agent)
        return agent

    async def tick(self, sample=True):
        self.dut.clk.value = 0
        for agent in self.agents:
            agent.drive()
        await self._half_period
        if sample:
            for agent in self.agents:
                agent.sample(self.cycle)
        self.dut.clk.value = 1
        await self._half_period
        self.cycle += 1

    async def reset(self):
        """One cycle of reset, which must be enough."""
        for agent in self.agents:
            agent.clear()
        self.dut.rst.value = 1
        await self.tick(sample=False)
        self.dut.rst.value = 0

    async def run(self, cycles):
        for _ in range(cycles):
            await self.tick()

    async def drain(self, source, timeout):
        """Run until the source is empty and the design is idle. Returns the cycles taken."""
        start = self.cycle
        while source.busy or not int(self.dut.idle.value):
            assert self.cycle - start < timeout, f"time-out after {timeout} cycles"
            await self.tick()
        return self.cycle - start


class Agent:
    def clear(self):
        """Forget all traffic, as the design does on reset."""

    def drive(self):
        """Set inputs."""

    def sample(self, cycle):
        """Read what the coming clock edge will see."""


class _Stream(Agent):
    def __init__(self, dut, name, fields):
        self.valid, self.ready = dut[f"{name}_valid"], dut[f"{name}_ready"]
        self.fields = {field: dut[f"{name}_{field}"] for field in fields}
        self.pause = 0.0
        self.clear()


class Source(_Stream):
    """Sends dicts or words, with garbage on the payload between them."""

    def clear(self):
        self.queue, self.offering, self.times = deque(), False, []

    @property
    def busy(self):
        return self.offering or bool(self.queue)

    def send(self, items):
        self.queue.extend(asdict(item) if is_dataclass(item) else item for item in items)

    def drive(self):
        if self.offering:
            return
        self.offering = bool(self.queue) and random.random() >= self.pause
        self.valid.value = self.offering
        item = self.queue.popleft() if self.offering else None
        for name, port in self.fields.items():
            port.value = item[name] % (1 << len(port)) if item else random.getrandbits(len(port))

    def sample(self, cycle):
        if self.offering and int(self.ready.value):
            self.offering = False
            self.times.append(cycle)


class Sink(_Stream):
    """Collects payloads as tuples of unsigned fields, and checks that a stalled one holds.

    When it pauses at all, it also waits for valid before it raises ready.
    """

    def clear(self):
        self.items, self.times, self.stalled, self.just_took = [], [], None, False

    def drive(self):
        self.taking = not self.pause or (self.stalled is not None and random.random() >= self.pause)
        self.taking |= self.just_took and random.random() >= self.pause
        self.ready.value = self.taking

    def sample(self, cycle):
        item = tuple(int(p.value) for p in self.fields.values()) if int(self.valid.value) else None
        assert self.stalled in (None, item), f"stalled payload {self.stalled} became {item}"
        self.just_took = item is not None and self.taking
        self.stalled = None if self.taking else item
        if self.just_took:
            self.items.append(item)
            self.times.append(cycle)


class ReadPort(Agent):
    """Serves a read port from `memory`, with garbage whenever no data is due."""

    def __init__(self, dut, name, memory, latency=READ_LATENCY):
        self.valid, self.ready = dut[f"{name}_valid"], dut[f"{name}_ready"]
        self.addr, self.data = dut[f"{name}_addr"], dut[f"{name}_data"]
        self.memory, self.pause, self.requests = memory, 0.0, 0
        self.due = deque([None] * latency, latency)

    def drive(self):
        self.granting = random.random() >= self.pause
        self.ready.value = self.granting
        due = self.due[0]
        self.data.value = random.getrandbits(len(self.data)) if due is None else due

    def sample(self, cycle):
        wanted, due = int(self.valid.value), None
        self.requests += bool(wanted)
        if wanted and self.granting:
            address, due = int(self.addr.value), 0
            for n in range(len(self.valid)):
                word = self.memory[(address + n) % len(self.memory)]
                due |= (int(word) if wanted >> n & 1 else random.getrandbits(64)) << 64 * n
        self.due.append(due)


class WritePort(Agent):
    def __init__(self, dut, name, memory):
        self.mask, self.addr, self.data = (dut[f"{name}_{p}"] for p in ("mask", "addr", "data"))
        self.states, self.pause, self.granting = memory.view("<u2"), 0.0, True
        self.ready = getattr(dut, f"{name}_ready", None)  # a port that cannot stall has none
        self.requests = 0

    def drive(self):
        if self.ready is not None:
            self.ready.value = self.granting = random.random() >= self.pause

    def sample(self, cycle):
        if (mask := int(self.mask.value)) and self.granting:
            self.requests += 1
            first, data = 4 * int(self.addr.value), self.data.value  # idle lanes may be X
            for lane in range(len(self.mask)):
                if mask >> lane & 1:
                    state = int(data[16 * lane + 15 : 16 * lane])
                    self.states[(first + lane) % len(self.states)] = state


class Pulses(Agent):
    """Collects the non-zero values of an output."""

    def __init__(self, port):
        self.port, self.values = port, []

    def clear(self):
        self.values = []

    def sample(self, cycle):
        if value := int(self.port.value):
            self.values.append(value)
