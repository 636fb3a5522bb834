"""The neuron lanes."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream
from amaranth.lib.wiring import In, Out

from hw.interfaces import (
    WEIGHT_QUAD_BITS,
    Block,
    any_of,
    beat_layout,
    read_port,
    register,
    words_of,
    write_port,
)
from hw.update import NeuronUpdate
from sw_model.config import Config
from sw_model.words import ADDRESS_BITS, WeightFormat


class Lanes(Block):
    """Reads the weights and states of each beat, updates the states and writes them back.

    Ports: `beat` (stream in), `weights` and `states` (read ports), `write` (a write port that
    cannot stall, so it needs the highest priority), `overflow` (pulses), `started` (the lanes
    that start an update in this cycle), `hazard` (a beat waits for an earlier write), `waiting`
    (a beat has yet to start) and `idle`.
    Latency: a beat is written 8 cycles after it is taken.
    Throughput: one beat a cycle, but 7 cycles between two beats that share a state word.
    """

    def __init__(self, config: Config) -> None:
        self._lanes, self._words = config.lanes, config.beat_words
        super().__init__(
            {
                "beat": In(stream.Signature(beat_layout(config.lanes))),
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

    def _overlaps(self, address: Any, words: Any, other: Any, other_words: Any) -> Value:
        if self._words == 1:
            return other_words & (address == other)
        distance = (other - address)[:ADDRESS_BITS]
        return any_of(
            words[i] & other_words[j] & (distance == (i - j) % (1 << ADDRESS_BITS))
            for i in range(self._words)
            for j in range(self._words)
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        shape, words = beat_layout(self._lanes), self._words
        # A beat passes three stages: it reads its weights, reads its states, and is decoded.
        weigh, read, decode = (register(shape, name) for name in ("weigh", "read", "decode"))
        weighing, reading = Signal(), Signal()
        pending = [
            (register(ADDRESS_BITS, f"pending{n}_address"), Signal(words, name=f"pending{n}_words"))
            for n in range(1 + NeuronUpdate.LATENCY)
        ]

        touched = words_of(read.mask)
        m.d.comb += [
            self.hazard.eq(
                reading & any_of(self._overlaps(read.address, touched, *p) for p in pending)
            ),
            self.states.addr.eq(read.address),
            self.states.valid.eq(Mux(reading & ~self.hazard, touched, 0)),
        ]
        starts = reading & ~self.hazard & self.states.ready
        room = ~reading | starts

        # One read of 8-bit weights serves two beats.
        reuse, reusable = register(1, "weigh_reuse"), Signal()
        second_half = register(WEIGHT_QUAD_BITS, "second_half")
        wide = weigh.format == WeightFormat.FP16
        m.d.comb += [
            self.weights.addr.eq(Mux(wide, weigh.weight_quad, weigh.weight_quad[1:])),
            self.weights.valid.eq((weighing & ~reuse & ~self.hazard).replicate(words)),
        ]
        weighed = weighing & (reuse | self.weights.ready)
        m.d.comb += self.beat.ready.eq(~weighing | (weighed & room))
        with m.If(self.beat.ready):
            beat = self.beat.p
            narrow = beat.format != WeightFormat.FP16
            reuses = reusable & narrow & (beat.weight_quad == second_half)
            m.d.sync += [
                weighing.eq(self.beat.valid),
                weigh.eq(beat),
                reuse.eq(reuses),
                reusable.eq(self.beat.valid & narrow & ~reuses & ~beat.weight_quad[0]),
                second_half.eq(beat.weight_quad + words),
            ]

        weights_arrive = Signal()
        weights = register(len(self.weights.data), "weight_words")
        read_reuses, decode_reuses = register(1, "read_reuses"), register(1, "decode_reuses")
        m.d.sync += weights_arrive.eq(weighed & room & ~reuse)
        with m.If(weights_arrive):
            m.d.sync += weights.eq(self.weights.data)
        with m.If(room):
            m.d.sync += [reading.eq(weighed), read.eq(weigh), read_reuses.eq(reuse)]

        m.d.comb += self.started.eq(Mux(starts, read.mask, 0))
        enabled = Signal(self._lanes)
        m.d.sync += [decode.eq(read), decode_reuses.eq(read_reuses), enabled.eq(self.started)]
        newest = (read.address, Mux(starts, touched, 0))
        for (address, busy), earlier in zip(pending, [newest, *pending], strict=False):
            m.d.sync += [address.eq(earlier[0]), busy.eq(earlier[1])]

        half = len(weights) // 2
        unaligned = Mux(decode.weight_quad[0], weights[32 : 32 + half], weights[:half])
        narrow_codes = Mux(decode_reuses, weights[half:], unaligned)
        overflows = []
        for lane in range(self._lanes):
            m.submodules[f"lane{lane}"] = unit = NeuronUpdate()
            wide_code = weights.word_select(lane, 16)
            is_wide = decode.format == WeightFormat.FP16
            low_byte = Mux(is_wide, wide_code[:8], narrow_codes.word_select(lane, 8))
            m.d.comb += [
                unit.enable.eq(enabled[lane]),
                unit.state.eq(self.states.data.word_select(lane, 16)),
                unit.weight.eq(Cat(low_byte, wide_code[8:])),
                *(getattr(unit, n).eq(decode[n]) for n in ("v", "format", "exponent", "update")),
                self.write.mask[lane].eq(unit.write),
                self.write.data.word_select(lane, 16).eq(unit.result),
            ]
            overflows.append(unit.overflow)
        m.d.comb += [
            self.write.addr.eq(pending[-1][0]),
            self.waiting.eq(weighing | reading),
            self.overflow.eq(any_of(overflows)),
            self.idle.eq(~weighing & ~reading & ~any_of(busy for _, busy in pending)),
        ]
        return m
