"""The neuron lanes."""

from collections.abc import Iterator
from typing import NamedTuple

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.lanes.hazards import FORWARDED, WRITE_DELAY, Hazards
from hw.rtl.lanes.update import NeuronUpdate
from hw.rtl.lanes.weights import ERRAND, WeightFetcher
from hw.rtl.lib.clocks import if_needed
from hw.rtl.lib.logic import any_of, history_of, lowest, named, one_of, register, transfers, union
from hw.rtl.lib.memory_ports import (
    READ_LATENCY,
    ReadPort,
    WritePort,
    read_port,
    words_of,
    write_port,
)
from hw.rtl.lib.queue import SkidBuffer
from hw.rtl.lib.words import OPERATION, TERM, TermsPort, beat_layout, merges_events, terms_port
from sw_model.formats.config import Config
from sw_model.formats.words import QUAD, Update

# How many cycles a result has been held when it is written.
_AGE_OF_WRITE = WRITE_DELAY - READ_LATENCY - NeuronUpdate.LATENCY


class _Result(NamedTuple):
    mask: Value  # the lanes whose state has changed
    states: Value


def _is_whole(beat: data.View) -> Value:
    """Whether it gives a result for every lane of its words. A maximum or a product may not."""
    quads = (beat.mask[lane : lane + QUAD] for lane in range(0, len(beat.mask), QUAD))
    return Cat(quad.all() | ~quad.any() for quad in quads).all() & (beat.update == Update.ADD)


class Lanes(wiring.Component):
    """Reads the weights and states of each beat, updates the states and writes them back.

        read weights --> read states --> 2 stages --> decode --> FMA --> 2 stages --> write
                                                        ^--- forwarding --+

    Ports: `beat` (stream in), `terms` (where a merged beat's values are looked up), `weights` and
    `states` (read ports), `write` (a write port that cannot stall, so it needs the highest
    priority), `overflow` (pulses), `started` (the lanes that start an update in this cycle),
    `hazard` (a beat waits for an earlier write), `waiting` (a beat has yet to start) and `idle`.
    Latency: a beat is written 12 cycles after it is taken.
    Throughput: one beat a cycle. Two beats on the same state words start at least 4 cycles apart,
    or 5 if the second multiplies. Two that share only some words start at least 11 apart.
    """

    beat: stream.Interface
    terms: TermsPort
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
        # The lanes of the beats that started 1 to READ_LATENCY cycles ago.
        self._masks = [Signal(config.lanes, name=f"mask{n + 1}") for n in range(READ_LATENCY)]
        # The lanes' results, from one cycle old down to the last that can be forwarded.
        self._held = [
            _Result(
                Signal(config.lanes, name=f"held{age}_mask"),
                register(16 * config.lanes, f"held{age}"),
            )
            for age in range(1, len(FORWARDED) - 1)
        ]
        self._layout = beat_layout(config, merges_events(config))
        members = {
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
        if merges_events(config):
            members["terms"] = Out(terms_port(config))
        super().__init__(members)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.fetcher = weights = WeightFetcher(self._config)
        m.submodules.hazards = hazards = self.hazards
        m.submodules.entrance = entrance = self._entrance(m, weights)
        wiring.connect(m, weights.mem, wiring.flipped(self.weights))
        offer = entrance.get

        # The read stage holds a beat until its states are safe to read, and that read is granted.
        is_reading = Signal()
        reading = Signal(self._layout)  # It has a reset, as its row of terms always counts.
        asks = named(m, "asks", is_reading & ~hazards.must_wait)
        starts = named(m, "starts", asks & (hazards.needs_no_read | self.states.ready))
        m.d.comb += self.states.addr.eq(reading.address)
        m.d.comb += self.states.valid.eq(
            Mux(asks & ~hazards.needs_no_read, self._words_of(reading), 0)
        )
        with m.If(~is_reading | starts):
            m.d.comb += offer.ready.eq(weights.ready)
            m.d.sync += is_reading.eq(transfers(offer))
            with m.If(if_needed(offer.valid)):
                m.d.sync += reading.eq(offer.p.beat)
            if merges_events(self._config):  # An empty stage holds no row of terms.
                m.d.sync += reading.ticket.row.eq(Mux(transfers(offer), offer.p.beat.ticket.row, 0))

        self._tell_hazards(m, hazards.offered, offer.p.beat, Const(1))
        self._tell_hazards(m, hazards.reading, reading, is_reading)
        m.d.comb += [
            weights.waiting.eq(offer.p.errand),
            weights.offered.eq(offer.valid & ~hazards.must_wait),
            weights.taken.eq(transfers(offer)),
            weights.starts.eq(starts),
            hazards.taken.eq(transfers(offer)),
            hazards.starts.eq(starts),
            self.write.addr.eq(hazards.write_address),
            self.started.eq(Mux(starts, reading.mask, 0)),
            self.hazard.eq(hazards.must_wait),
            self.waiting.eq(offer.valid | is_reading),
            self.idle.eq(~self.waiting & hazards.idle),
        ]
        under_way = self._wait_for_states(m, reading)
        self._update(m, under_way[-1], weights.codes)

        if merges_events(self._config):
            before_start = [(~self.beat.ready, entrance.behind.beat), (offer.valid, offer.p.beat)]
            after_start = zip((mask.any() for mask in self._masks), under_way, strict=True)
            stages = [*before_start, *after_start]
            rows = (Mux(is_there, beat.ticket.row, 0) for is_there, beat in stages)
            m.d.comb += self.terms.rows_in_use.eq(union(rows) | reading.ticket.row)
        self.is_awake = self.beat.valid | ~self.idle
        return m

    def _entrance(self, m: Module, weights: WeightFetcher) -> SkidBuffer:
        """Keeps the banks' arbitration and the ESU's loops out of each other's cycles."""
        entrance = SkidBuffer(data.StructLayout({"beat": self._layout, "errand": ERRAND}))
        m.d.comb += [
            weights.beat.eq(self.beat.p),
            weights.enters.eq(transfers(self.beat)),
            entrance.put.valid.eq(self.beat.valid),
            entrance.put.p.beat.eq(self.beat.p),
            entrance.put.p.errand.eq(weights.errand),
            self.beat.ready.eq(entrance.put.ready),
        ]
        return entrance

    def _words_of(self, beat: data.View) -> Value:
        """The state words that a beat touches. It has at least one lane."""
        return words_of(beat.mask) if self._config.beat_words > 1 else Const(1, 1)

    def _tell_hazards(self, m: Module, told: data.View, beat: data.View, exists: Value) -> None:
        m.d.comb += told.address.eq(beat.address)
        m.d.comb += told.words.eq(Mux(exists, self._words_of(beat), 0))
        m.d.comb += told.is_whole.eq(_is_whole(beat))
        m.d.comb += told.multiplies.eq(exists & (beat.update == Update.MULTIPLY))

    def _wait_for_states(self, m: Module, beat: data.View) -> list[data.View]:
        """Returns the beat of each stage after the start. The last one is being decoded."""
        beats, mask = [], self.started
        for age, next_mask in enumerate(self._masks, 1):
            beats.append(register(self._layout, f"beat{age}"))
            m.d.sync += next_mask.eq(mask)
            with m.If(if_needed(mask.any())):
                m.d.sync += beats[-1].eq(beat)
            beat, mask = beats[-1], next_mask
        return beats

    def _update(self, m: Module, beat: data.View, codes: Value) -> None:
        forwards = [
            history_of(m, f"forwards{distance}", is_forwarded, READ_LATENCY)[-1]
            for distance, is_forwarded in zip(FORWARDED, self.hazards.forwards, strict=True)
        ]
        results = self._hold_results(m, beat, forwards[0])
        if merges_events(self._config):
            m.d.comb += self.terms.ticket.eq(beat.ticket)
        for lane, unit in enumerate(self._units):
            m.submodules[f"lane{lane}"] = unit
            m.d.comb += unit.enable.eq(self._masks[-1][lane])
            m.d.comb += unit.code.eq(codes.word_select(lane, 16))
            for name in OPERATION.members:
                is_kept_apart = merges_events(self._config) and name in TERM.members
                holder = self.terms.given[f"lane{lane}"] if is_kept_apart else beat
                m.d.comb += unit.operation[name].eq(holder[name])

            # The newest value of the state counts.
            are_offered = Cat(forwards[1:]) & Cat(result.mask[lane] for result in results)
            newest = named(m, f"newest{lane}", lowest(Cat(are_offered, Const(1, 1))))
            words = [*(result.states for result in results), self.states.data]
            states = (word.word_select(lane, 16) for word in words)
            m.d.comb += unit.state.eq(one_of(zip(newest, states, strict=True)))
            m.d.comb += unit.chains.eq(forwards[0])
        m.d.comb += self.overflow.eq(any_of(unit.overflow for unit in self._units))

    def _hold_results(self, m: Module, beat: data.View, chains: Value) -> list[_Result]:
        """Returns the units' results, and those of the cycles before. `beat` is being decoded."""
        units = self._units
        results = [_Result(Cat(own.write for own in units), Cat(own.result for own in units))]
        # Within a group, most results go straight into a beat that gives newer ones for all lanes.
        is_superseded = Signal()
        m.d.sync += is_superseded.eq(chains & (beat.update == Update.ADD) & self._masks[-1].all())
        mask = named(m, "kept_mask", Mux(is_superseded, 0, results[0].mask))
        for older in self._held:
            m.d.sync += older.mask.eq(mask)
            with m.If(if_needed(mask.any())):
                m.d.sync += older.states.eq(results[-1].states)
            results.append(older)
            mask = older.mask

        next_written, written = results[_AGE_OF_WRITE - 1 : _AGE_OF_WRITE + 1]
        m.d.sync += self.write.mask.eq(Mux(self.hazards.needs_no_write, 0, next_written.mask))
        m.d.comb += self.write.data.eq(written.states)
        return results

    def invariants(self) -> Iterator[Value]:
        """For proofs: a result that is under way lies within the words of its beat."""
        in_units = zip(*(unit.under_way() for unit in self._units), strict=True)
        masks = [*self._masks, *map(Cat, in_units), *(held.mask for held in self._held)]
        for mask, words in zip(masks, self.hazards.pending_words, strict=False):
            yield words_of(mask) & ~words == 0
