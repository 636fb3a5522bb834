"""The neuron lanes."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.lanes.hazards import FORWARDED, Hazards
from hw.rtl.lanes.update import NeuronUpdate
from hw.rtl.lanes.weights import WeightFetcher
from hw.rtl.lib.logic import any_of, named, register, transfers
from hw.rtl.lib.memory_ports import ReadPort, WritePort, read_port, words_of, write_port
from hw.rtl.lib.words import OPERATION, beat_layout, merges_events
from sw_model.formats.config import Config
from sw_model.formats.words import QUAD, Update


class _Result(NamedTuple):
    mask: Value  # the lanes whose state has changed
    states: Value


def _is_whole(beat: data.View) -> Value:
    """Whether it gives a result for every lane of its words. A maximum or a product may not."""
    quads = (beat.mask[lane : lane + QUAD] for lane in range(0, len(beat.mask), QUAD))
    return Cat(quad.all() | ~quad.any() for quad in quads).all() & (beat.update == Update.ADD)


class Lanes(wiring.Component):
    """Reads the weights and states of each beat, updates the states and writes them back.

        take (read weights) --> read (read states) --> decode --> FMA --> 4 more stages --> write
                                                          ^--- forwarding --+

    Ports: `beat` (stream in), `weights` and `states` (read ports), `write` (a write port that
    cannot stall, so it needs the highest priority), `overflow` (pulses), `started` (the lanes
    that start an update in this cycle), `hazard` (a beat waits for an earlier write), `waiting`
    (a beat has yet to start) and `idle`.
    Latency: a beat is written 11 cycles after it is taken.
    Throughput: one beat a cycle. Two beats on the same state words start at least 4 cycles apart,
    and two that share only some words at least 11.
    """

    beat: stream.Interface
    weights: ReadPort
    states: ReadPort
    write: WritePort
    overflow: Signal
    started: Signal
    hazard: Signal
    waiting: Signal
    idle: Signal

    def __init__(self, config: Config) -> None:
        self._config = config
        self.hazards = Hazards(config.beat_words)
        self._units = [NeuronUpdate() for _ in range(config.lanes)]
        self._enabled = Signal(config.lanes, name="enabled")
        # The lanes' results, from one cycle old down to the last that was written.
        self._held = [
            _Result(
                Signal(config.lanes, name=f"held{age}_mask"),
                register(16 * config.lanes, f"held{age}"),
            )
            for age in range(1, len(FORWARDED) - 1)
        ]
        self._layout = beat_layout(config, merges_events(config))
        super().__init__(
            {
                "beat": In(stream.Signature(self._layout)),
                "weights": Out(read_port(config.beat_words)),
                "states": Out(read_port(config.beat_words)),
                "write": Out(write_port(config.beat_words, stalls=False)),
                "overflow": Out(1),
                "started": Out(config.lanes),
                "hazard": Out(1),
                "waiting": Out(1),
                "idle": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.fetcher = weights = WeightFetcher(self._config)
        m.submodules.hazards = hazards = self.hazards
        wiring.connect(m, weights.mem, wiring.flipped(self.weights))
        beat = self.beat

        # The read stage holds a beat until its states are safe to read, and that read is granted.
        is_reading = Signal()
        reading = register(self._layout)
        asks = named(m, "asks", is_reading & ~hazards.must_wait)
        starts = named(m, "starts", asks & (hazards.needs_no_read | self.states.ready))
        m.d.comb += self.states.addr.eq(reading.address)
        m.d.comb += self.states.valid.eq(
            Mux(asks & ~hazards.needs_no_read, self._words_of(reading), 0)
        )
        with m.If(~is_reading | starts):
            m.d.comb += beat.ready.eq(weights.ready)
            m.d.sync += is_reading.eq(transfers(beat))
            m.d.sync += reading.eq(beat.p)

        m.d.comb += [
            weights.beat.eq(beat.p),
            weights.offered.eq(beat.valid & ~hazards.must_wait),
            weights.taken.eq(transfers(beat)),
            weights.starts.eq(starts),
            hazards.offered.address.eq(beat.p.address),
            hazards.offered.words.eq(self._words_of(beat.p)),
            hazards.offered.is_whole.eq(_is_whole(beat.p)),
            hazards.taken.eq(transfers(beat)),
            hazards.reading.address.eq(reading.address),
            hazards.reading.words.eq(Mux(is_reading, self._words_of(reading), 0)),
            hazards.reading.is_whole.eq(_is_whole(reading)),
            hazards.starts.eq(starts),
            self.write.addr.eq(hazards.write_address),
            self.started.eq(Mux(starts, reading.mask, 0)),
            self.hazard.eq(hazards.must_wait),
            self.waiting.eq(beat.valid | is_reading),
            self.idle.eq(~is_reading & hazards.idle),
        ]
        self._update(m, reading, weights.codes)
        return m

    def _words_of(self, beat: data.View) -> Value:
        """The state words that a beat touches. It has at least one lane."""
        return words_of(beat.mask) if self._config.beat_words > 1 else Const(1, 1)

    def _update(self, m: Module, reading: data.View, codes: Value) -> None:
        """The states and the weights arrive a cycle after a beat has started."""
        enabled, units = self._enabled, self._units
        decoding = register(self._layout)
        forwards = register(len(FORWARDED))
        m.d.sync += enabled.eq(self.started)
        m.d.sync += decoding.eq(reading)
        m.d.sync += forwards.eq(self.hazards.forwards)

        results = self._hold_results(m, units)
        for lane, unit in enumerate(units):
            m.submodules[f"lane{lane}"] = unit
            m.d.comb += unit.enable.eq(enabled[lane])
            m.d.comb += unit.code.eq(codes.word_select(lane, 16))
            self._give_operation(m, unit, lane, decoding)

            # The newest value of the state counts, so it is assigned last.
            m.d.comb += unit.state.eq(self.states.data.word_select(lane, 16))
            for is_forwarded, result in reversed([*zip(forwards[1:], results, strict=True)]):
                with m.If(is_forwarded & result.mask[lane]):
                    m.d.comb += unit.state.eq(result.states.word_select(lane, 16))
            m.d.comb += unit.chains.eq(forwards[0])
        m.d.comb += self.overflow.eq(any_of(unit.overflow for unit in units))

    def _hold_results(self, m: Module, units: list[NeuronUpdate]) -> list[_Result]:
        """Returns the units' results, and those of the cycles before, down to the last written."""
        newest = _Result(Cat(unit.write for unit in units), Cat(unit.result for unit in units))
        results = [newest, *self._held]
        for newer, older in pairwise(results):
            m.d.sync += older.mask.eq(newer.mask)
            m.d.sync += older.states.eq(newer.states)
        next_written, written, _ = results[-3:]
        m.d.sync += self.write.mask.eq(Mux(self.hazards.needs_no_write, 0, next_written.mask))
        m.d.comb += self.write.data.eq(written.states)
        return results

    def _give_operation(self, m: Module, unit: NeuronUpdate, lane: int, beat: data.View) -> None:
        """A field of a merged beat may hold a value for each lane."""
        for name, field in OPERATION:
            own = beat[name]
            if len(own) > field.width:
                own = own.word_select(lane, field.width)
            m.d.comb += unit.operation[name].eq(own)

    def invariants(self) -> Iterator[Value]:
        """For proofs: a result that is under way lies within the words of its beat."""
        in_units = zip(*(unit.under_way() for unit in self._units), strict=True)
        masks = [self._enabled, *map(Cat, in_units), *(held.mask for held in self._held)]
        for mask, words in zip(masks, self.hazards.pending_words, strict=False):
            yield words_of(mask) & ~words == 0
