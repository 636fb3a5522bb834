"""The neuron lanes."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.lanes.update import NeuronUpdate
from hw.rtl.lanes.weights import WeightFetcher
from hw.rtl.lib.interfaces import (
    Block,
    any_of,
    beat_layout,
    read_port,
    register,
    transfers,
    words_of,
    write_port,
)
from sw_model.formats.config import Config
from sw_model.formats.words import ADDRESS_BITS

_COMPARED_BITS = 10  # words this far apart seldom follow each other, and then only wait


class Lanes(Block):
    """Reads the weights and states of each beat, updates the states and writes them back.

    Ports: `beat` (stream in), `weights` and `states` (read ports), `write` (a write port that
    cannot stall, so it needs the highest priority), `overflow` (pulses), `started` (the lanes
    that start an update in this cycle), `hazard` (a beat waits for an earlier write), `waiting`
    (a beat has yet to start) and `idle`.
    Latency: a beat is written 7 cycles after it is taken.
    Throughput: one beat a cycle, but 7 cycles between two beats that share a state word.
    """

    def __init__(self, config: Config) -> None:
        self._config, self._lanes, self._words = config, config.lanes, config.beat_words
        super().__init__(
            {
                "beat": In(stream.Signature(beat_layout(config))),
                "weights": Out(read_port(self._words)),
                "states": Out(read_port(self._words)),
                "write": Out(write_port(self._words, stalls=False)),
                "overflow": Out(1),
                "started": Out(config.lanes),
                "hazard": Out(1),
                "waiting": Out(1),
                "idle": Out(1),
            }
        )

    def _touched(self, beat: Any) -> Value:
        return words_of(beat.mask) if self._words > 1 else Const(1, 1)

    def _overlaps(self, address: Any, words: Any, other: Any, other_words: Any) -> Value:
        if self._words == 1:
            return other_words & (address[:_COMPARED_BITS] == other[:_COMPARED_BITS])
        distance = (other - address)[:ADDRESS_BITS]
        return any_of(
            words[i] & other_words[j] & (distance == (i - j) % (1 << ADDRESS_BITS))
            for i in range(self._words)
            for j in range(self._words)
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.weights = weights = WeightFetcher(self._config)
        wiring.connect(m, weights.mem, wiring.flipped(self.weights))
        # A beat reads its weights as it is taken, then reads its states, and is then decoded.
        beat = self.beat
        reading = Signal()
        read, decode = (register(beat_layout(self._config), name) for name in ("read", "decode"))
        pending = [
            (register(ADDRESS_BITS, f"pending{n}_address"), Signal(self._words, name=f"pending{n}"))
            for n in range(1 + NeuronUpdate.LATENCY)
        ]

        touched, asks = self._touched(read), reading & ~self.hazard
        starts = asks & self.states.ready
        room = ~reading | starts
        m.d.comb += [
            self.states.addr.eq(read.address),
            self.states.valid.eq(Mux(asks, touched, 0)),
            self.started.eq(Mux(starts, read.mask, 0)),
            beat.ready.eq(room & weights.ready),
            *(weights.beat.eq(beat.p), weights.offered.eq(beat.valid & ~self.hazard)),
            *(weights.taken.eq(transfers(beat)), weights.starts.eq(starts)),
        ]
        with m.If(room):
            m.d.sync += [reading.eq(transfers(beat)), read.eq(beat.p)]

        # Bit n says that the beat being read shares a word with `pending[n]`.
        waits = Signal(len(pending))
        next_waits = Signal(len(pending))
        ahead = [(read.address, Mux(reading, touched, 0)), *pending[:-1]]
        shares = Cat(self._overlaps(beat.p.address, self._touched(beat.p), *p) for p in ahead)
        m.d.comb += next_waits.eq(Mux(transfers(beat), shares, waits << 1))
        m.d.sync += [waits.eq(next_waits), self.hazard.eq(next_waits.any())]

        enabled = Signal(self._lanes)
        m.d.sync += [decode.eq(read), enabled.eq(self.started)]
        newest = (read.address, Mux(starts, touched, 0))
        for (address, busy), earlier in zip(pending, [newest, *pending], strict=False):
            m.d.sync += [address.eq(earlier[0]), busy.eq(earlier[1])]

        overflows = []
        for lane in range(self._lanes):
            m.submodules[f"lane{lane}"] = unit = NeuronUpdate()
            m.d.comb += [
                unit.enable.eq(enabled[lane]),
                unit.state.eq(self.states.data.word_select(lane, 16)),
                unit.weight.eq(weights.codes.word_select(lane, 16)),
                *(getattr(unit, n).eq(decode[n]) for n in ("v", "format", "exponent", "update")),
                self.write.mask[lane].eq(unit.write),
                self.write.data.word_select(lane, 16).eq(unit.result),
            ]
            overflows.append(unit.overflow)
        m.d.comb += [
            self.write.addr.eq(pending[-1][0]),
            self.waiting.eq(beat.valid | reading),
            self.overflow.eq(any_of(overflows)),
            self.idle.eq(~reading & ~any_of(busy for _, busy in pending)),
        ]
        return m
