"""What surrounds the host port in its bench: an AXI4-Lite master, and a stand-in for the mesh."""

import random
from collections import deque

from hw.rtl.noc.mesh import Mesh
from sw_model.formats.registers import COUNTERS, REGISTERS, Status
from sw_model.formats.words import Access, Kind, Packet
from tb.benches.kit.harness import Agent, Bench, Sink, Source

ACTIVITY = [name for name in COUNTERS if name != "cycles"]
OKAY, SLVERR = 0, 2


def half_at(x, y, address, upper):
    """What the stand-in's memory holds."""
    return (((x % 16 * 16 + y % 16 << 15) + address) * 2 + upper + 1) * 0x9E3779B1 % (1 << 32)


class AxiChannel:
    """Lets a Source or a Sink reach wires such as `s_axis_tvalid`."""

    def __init__(self, dut, prefix):
        self._dut, self._prefix = dut, prefix

    def __getitem__(self, name):
        return self._dut[self._prefix + name.removeprefix("_")]


class FlushedSink(Sink):
    """While the mesh is flushed, the port may take back the packet that it offers."""

    def __init__(self, dut, name, fields):
        super().__init__(dut, name, fields)
        self.halt = dut.halt

    def sample(self, cycle):
        self.stalled = None if self.halt.value else self.stalled
        super().sample(cycle)


class StandInMesh(Agent):
    """Keeps the packets that it is sent, answers reads, and reports as late as a mesh does."""

    def __init__(self, bench):
        self.dut = dut = bench.dut
        self.sink = bench.add(FlushedSink(dut, "to_mesh", Packet.fields()))
        self.source = bench.add(Source(dut, "from_mesh", Packet.fields()))
        self.work = 0  # cycles that it stays busy after each packet
        self.clear()

    def clear(self):
        self.pulses, self.activity = {}, dict.fromkeys(ACTIVITY, 0)
        self.busy_for, self.seen, self.halts, self.was_halted = 0, 0, 0, False
        self.reports = deque([True] * Mesh.REPORT_LATENCY)

    @property
    def packets(self):
        return [packed(item) for item in self.sink.items]

    def drive(self):
        for name in ("faults", "overflow"):
            self.dut[f"report_{name}"].value = self.pulses.pop(name, 0)
        for name, count in self.activity.items():
            self.dut[f"report_activity_{name}"].value = count
        self.dut.report_idle.value = self.reports[0]

    def sample(self, cycle):
        self.busy_for = max(self.busy_for - 1, 0)
        for item in self.sink.items[self.seen :]:
            packet, self.busy_for = Packet.unpack(packed(item)), self.work + 1
            if packet.kind == Kind.READ and not self.was_halted:
                access = Access.unpack(packet.body)
                half = half_at(packet.ad_x, packet.ad_y, access.address, access.upper)
                self.source.send([Packet(half, kind=Kind.REPLY)])
        self.seen = len(self.sink.items)
        is_halted = bool(self.dut.halt.value)
        self.halts += is_halted and not self.was_halted
        if self.was_halted:
            self.source.clear()
            self.busy_for = 0
        self.was_halted = is_halted
        self.reports.append(not self.busy_for and not self.source.busy)
        self.reports.popleft()


def packed(item):
    return sum(v << f.offset for v, f in zip(item, Packet.fields().values(), strict=True))


class HostBench(Bench):
    def __init__(self, dut):
        super().__init__(dut)

        def channel(kind, prefix, *fields):
            return self.add(kind(AxiChannel(dut, prefix), "", fields))

        self.words = channel(Source, "s_axis_t", "data")
        self.results = channel(Sink, "m_axis_t", "data", "last")
        self._aw = channel(Source, "s_axil_aw", "addr", "prot")
        self._w = channel(Source, "s_axil_w", "data", "strb")
        self._b = channel(Sink, "s_axil_b", "resp")
        self._ar = channel(Source, "s_axil_ar", "addr", "prot")
        self._r = channel(Sink, "s_axil_r", "data", "resp")
        self.mesh = self.add(StandInMesh(self))
        dut.s_axis_tlast.value = 0

    def pause_bus(self, rate):
        for end in (self._aw, self._w, self._b, self._ar, self._r):
            end.pause = rate

    async def until(self, condition, timeout=300):
        for _ in range(timeout):
            if condition():
                return
            await self.tick()
        raise AssertionError(f"time-out after {timeout} cycles")

    async def reads(self, offsets):
        """Back to back. Returns each value with its response."""
        self._ar.send({"addr": at + random.randrange(4), "prot": at} for at in offsets)
        await self.until(lambda: len(self._r.items) >= len(offsets), 60 * len(offsets))
        answers, self._r.items = self._r.items, []
        assert len(answers) == len(offsets)
        return answers

    async def writes(self, accesses):
        """Back to back: each an offset, a value and strobes. Returns the responses."""
        self._aw.send({"addr": at + random.randrange(4), "prot": at} for at, _, _ in accesses)
        self._w.send({"data": value, "strb": strobes} for _, value, strobes in accesses)
        await self.until(lambda: len(self._b.items) >= len(accesses), 60 * len(accesses))
        answers, self._b.items = self._b.items, []
        return [response for (response,) in answers]

    async def read(self, name):
        ((value, response),) = await self.reads([REGISTERS[name].offset])
        assert response == OKAY
        return value

    async def write(self, name, value, strobes=15):
        assert await self.writes([(REGISTERS[name].offset, value, strobes)]) == [OKAY]

    async def preset_counters(self, value):
        """Through the rig's back door. No word may be waiting."""
        self.agents.remove(self.words)
        self.dut.s_axis_tvalid.value = 0
        self.dut.s_axis_tlast.value, self.dut.s_axis_tdata.value = 1, value
        await self.tick()
        self.dut.s_axis_tlast.value = 0
        self.agents.append(self.words)

    async def counters(self):
        offsets = [
            REGISTERS[f"{name}_{half}"].offset for name in COUNTERS for half in ("low", "high")
        ]
        halves = [value for value, _ in await self.reads(offsets)]
        return {name: halves[2 * n] | halves[2 * n + 1] << 32 for n, name in enumerate(COUNTERS)}

    async def status(self):
        return Status.unpack(await self.read("status"))

    async def stream(self, words):
        """Sends the words, and waits until the port is idle."""
        self.words.send({"data": int(word)} for word in words)
        await self.until(lambda: not self.words.busy, 5000 + 40 * len(words))
        for _ in range(2000):
            if (await self.status()).idle:
                return
        raise AssertionError("the port never became idle")

    def taken(self):
        """The words that have left m_axis since the last call. `tlast` must mark each end."""
        items, self.results.items = self.results.items, []
        assert all(last == (Packet.unpack(word).kind == Kind.END) for word, last in items)
        return [word for word, _ in items]
