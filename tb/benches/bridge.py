"""One end of a bridge, against a far end in Python that has a clock of its own."""

import random
from collections import deque

import cocotb
from cocotb.triggers import RisingEdge, Timer

from sw_model.formats.edges import credits_of, flits_of
from sw_model.formats.words import Packet
from tb.benches.kit.harness import Bench, Sink, Source, config, differences, report, settings
from tb.benches.kit.stimulus import port_values

_WIRES = ("up", "credit", "valid", "data")
_SYNCHRONISER = 3  # the cycles that any real far end takes to learn of something


class FarEnd:
    """It follows the rules in docs/tiling.md. What it hears has taken `delay` cycles to come."""

    def __init__(self, dut, period_ps, delay, pause):
        self._dut, self._pause, self._bits = dut, pause, config().edge_bits
        self._flits = flits_of(Packet, self._bits)
        self._wire, self._arrived = deque([(0, 0, 0, 0)] * delay), deque()
        self.unsent, self.received, self.in_reset = deque(), [], False
        self._forget()
        self._tasks = [cocotb.start_soon(job) for job in (self._listen(), self._work(period_ps))]

    def stop(self):
        for task in self._tasks:
            task.cancel()

    def _forget(self):
        self._is_up, self._credits = False, credits_of(self._bits)
        self._coming, self._queue, self._going = [], deque(), deque()

    async def _listen(self):
        while True:
            await RisingEdge(self._dut.outward_clk)
            up, credit, valid, data = (getattr(self._dut, f"outward_{n}").value for n in _WIRES)
            self._wire.append((int(up), int(credit), int(valid), int(data) if valid else 0))
            self._arrived.append(self._wire.popleft())

    async def _work(self, period_ps):
        dut, half, on_their_way = (
            self._dut,
            Timer(period_ps // 2, "ps"),
            deque([[]] * _SYNCHRONISER),
        )
        while True:
            on_their_way.append(list(self._arrived))
            self._arrived.clear()
            for heard in on_their_way.popleft():
                self._hear(*heard)
            dut.inward_clk.value = 0
            for name, value in zip(_WIRES, self._say(), strict=True):
                getattr(dut, f"inward_{name}").value = value
            await half
            dut.inward_clk.value = 1
            await half

    def _hear(self, up, credit, valid, data):
        if not up or self.in_reset:
            self._forget()
            return
        self._is_up = True
        self._credits += credit
        self._coming += [data] * valid
        if len(self._coming) == self._flits:
            self._queue.append(sum(own << n * self._bits for n, own in enumerate(self._coming)))
            self._coming = []
        assert len(self._queue) <= credits_of(self._bits), "a word came without a credit"

    def _say(self):
        if not self._is_up:
            return 0, 0, 0, 0
        credit = bool(self._queue) and random.random() >= self._pause
        if credit:
            self.received.append(self._queue.popleft())
        if not self._going and self.unsent and self._credits:
            word, self._credits = self.unsent.popleft(), self._credits - 1
            self._going += (
                word >> n * self._bits & (1 << self._bits) - 1 for n in range(self._flits)
            )
        if self._going and random.random() >= self._pause:
            return 1, int(credit), 1, self._going.popleft()
        return 1, int(credit), 0, random.getrandbits(self._bits)


class BridgeBench(Bench):
    def __init__(self, dut):
        super().__init__(dut)
        self.source = self.add(Source(dut, "put", Packet.fields()))
        self.sink = self.add(Sink(dut, "get", Packet.fields()))
        self.far_end = None
        dut.enable.value = 1
        for name in ("clk", *_WIRES):
            getattr(dut, f"inward_{name}").value = 0

    async def start(self, period_ps, delay, pause):
        if self.far_end:
            self.far_end.stop()
        self.dut.inward_up.value = self.dut.inward_valid.value = self.dut.inward_credit.value = 0
        await self.reset()
        self.far_end = FarEnd(self.dut, period_ps, delay, pause)
        self.source.pause = self.sink.pause = pause

    async def until(self, condition, timeout=50_000):
        for _ in range(timeout):
            if condition():
                return
            await self.tick()
        raise AssertionError("time-out")

    async def exchange(self, count):
        """Returns how many words differ. When the bridge says `idle`, all its own must be over."""
        out, back = ([random.getrandbits(Packet.width()) for _ in range(count)] for _ in range(2))
        far_end, sent_before = self.far_end, len(self.far_end.received)
        taken_before = len(self.sink.items)
        self.source.send(map(Packet.unpack, out))
        far_end.unsent += back
        await self.until(lambda: not self.source.busy)
        await self.tick()
        await self.until(lambda: self.dut.idle.value)
        wrong = differences(far_end.received[sent_before:], out)
        await self.until(lambda: len(self.sink.items) - taken_before >= count)
        await self.run(30)
        expected = [port_values(Packet.unpack(word)) for word in back]
        return wrong + differences(self.sink.items[taken_before:], expected)


@cocotb.test()
async def any_clocks_and_delays(dut):
    bench, count, wrong = BridgeBench(dut), 25, 0
    periods = [2_310, 9_970, 41_300] * settings()["cases"]  # This end's is 10,000 ps.
    for period in periods:
        await bench.start(period, random.choice([0, 3, 40]), random.choice([0, 0.3, 0.8]))
        wrong += await bench.exchange(count)
    report("words over a bridge", 2 * count * len(periods), wrong, bench.cycle)


@cocotb.test()
async def short_wires_leave_no_gap(dut):
    bench = BridgeBench(dut)
    await bench.start(10_000, delay=2, pause=0)
    assert await bench.exchange(30) == 0
    times = bench.source.times
    assert times[-1] - times[0] == (len(times) - 1) * flits_of(Packet, config().edge_bits)


@cocotb.test()
async def it_comes_up_again_after_the_far_ends_reset(dut):
    bench = BridgeBench(dut)
    for period in (2_310, 41_300):
        await bench.start(period, delay=10, pause=0.2)
        assert await bench.exchange(3) == 0
        bench.sink.pause = 0  # A word that waits would be withdrawn as the bridge goes down.
        bench.far_end.unsent += [1, 2, 3]
        await bench.run(random.randrange(20))
        bench.far_end.in_reset = True
        await bench.until(lambda: dut.goes_down.value, timeout=100)
        assert not dut.idle.value
        bench.far_end.unsent.clear()
        bench.far_end.in_reset = False
        await bench.until(lambda: dut.is_up.value, timeout=500)
        assert await bench.exchange(10) == 0
