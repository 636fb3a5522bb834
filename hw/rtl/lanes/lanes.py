"""The neuron lanes."""

from amaranth import Const, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.lanes.hazards import Hazards
from hw.rtl.lanes.update import NeuronUpdate
from hw.rtl.lanes.weights import WeightFetcher
from hw.rtl.lib.logic import any_of, copy_fields, named, register, transfers
from hw.rtl.lib.memory_ports import ReadPort, WritePort, read_port, words_of, write_port
from hw.rtl.lib.words import OPERATION, beat_layout
from sw_model.formats.config import Config


class Lanes(wiring.Component):
    """Reads the weights and states of each beat, updates the states and writes them back.

        take (read weights) --> read (read states) --> decode --> 4 stages of the FMA --> write

    Ports: `beat` (stream in), `weights` and `states` (read ports), `write` (a write port that
    cannot stall, so it needs the highest priority), `overflow` (pulses), `started` (the lanes
    that start an update in this cycle), `hazard` (a beat waits for an earlier write), `waiting`
    (a beat has yet to start) and `idle`.
    Latency: a beat is written 7 cycles after it is taken.
    Throughput: one beat a cycle, but 7 cycles between two beats that share a state word.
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
        self.hazards = Hazards(config.beat_words, 1 + NeuronUpdate.LATENCY)
        super().__init__(
            {
                "beat": In(stream.Signature(beat_layout(config))),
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
        reading = register(beat_layout(self._config))
        asks = named(m, "asks", is_reading & ~hazards.must_wait)
        starts = named(m, "starts", asks & self.states.ready)
        m.d.comb += self.states.addr.eq(reading.address)
        m.d.comb += self.states.valid.eq(Mux(asks, self._words_of(reading), 0))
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
            hazards.taken.eq(transfers(beat)),
            hazards.reading.address.eq(reading.address),
            hazards.reading.words.eq(Mux(is_reading, self._words_of(reading), 0)),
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
        enabled = Signal(self._config.lanes)
        operation = register(OPERATION)
        m.d.sync += enabled.eq(self.started)
        copy_fields(m, "sync", operation, reading, OPERATION)

        units = [NeuronUpdate() for _ in range(self._config.lanes)]
        for lane, unit in enumerate(units):
            m.submodules[f"lane{lane}"] = unit
            m.d.comb += [
                unit.enable.eq(enabled[lane]),
                unit.state.eq(self.states.data.word_select(lane, 16)),
                unit.code.eq(codes.word_select(lane, 16)),
                unit.operation.eq(operation),
                self.write.mask[lane].eq(unit.write),
                self.write.data.word_select(lane, 16).eq(unit.result),
            ]
        m.d.comb += self.overflow.eq(any_of(unit.overflow for unit in units))
