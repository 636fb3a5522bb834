"""The synapse computation unit: the paper's Algorithm 5.

The state machine is the algorithm's loop over the axons, and `_run_axon` is the loop's body.
docs/algorithms.md sets both beside the paper's lines.
"""

from collections.abc import Iterator
from typing import NamedTuple

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.logic import any_of, copy_fields, implies, named, register, same
from hw.rtl.lib.memory_ports import read_port
from hw.rtl.lib.queue import Queue
from hw.rtl.lib.words import layout, view, word_stream
from sw_model.formats.config import Config
from sw_model.formats.words import (
    ADDRESS_BITS,
    COORDINATE_LIMIT,
    HIT_UNIT,
    Axon,
    Event,
    Firing,
)

# A firing neuron, without its axons.
_SOURCE = data.StructLayout({name: layout(Firing)[name].shape for name in ("x", "y", "c", "v")})
# One turn of the loop.
_JOB = data.StructLayout({"source": _SOURCE, "axon": layout(Axon)})
# A job's place is taken for three cycles: as its axon is asked for, arrives, and is run.
_JOBS = 3


class WatchedAxon(NamedTuple):
    """For proofs: any one axon of any one neuron, on its way through the SCU."""

    address: Value
    word: Value  # what the memory holds there
    is_owed: Value  # its neuron has been taken, and it has not yet been run
    neuron: data.View  # its Firing
    index: Value  # among that neuron's axons
    ahead: Value  # how many axons are owed before it


class SCU(wiring.Component):
    """Turns a firing neuron into one event for each axon that hits.

        fire --> neurons --> state machine --> mem --> jobs --> shift, add, hit? --> event

                  a neuron                no neuron is left
        IDLE ------------------> FETCH --------------------> DRAIN
          ^                        ^--------- a neuron --------|
          +------------------ every job has been run ----------+

    Ports: `fire` (Firing stream in), `event` (Event stream out), `mem` (reads axons),
    `filtered` (pulses for each axon that misses) and `idle`.
    Latency: 3 cycles from taking a neuron to its first event.
    Throughput: one axon a cycle, also from one neuron to the next. While `event` is stalled the
    SCU leaves `mem` alone. No output depends combinationally on an input.
    """

    fire: In(word_stream(Firing))
    event: Out(word_stream(Event))
    mem: Out(read_port())
    filtered: Out(1)
    idle: Out(1)

    def __init__(self, config: Config) -> None:
        super().__init__()
        self._hit_detection = config.hit_detection
        self._neurons = Queue(layout(Firing))
        self._jobs = Queue(_JOB, _JOBS)
        self._index = Signal(8, name="index")  # of the oldest neuron's next axon
        # The job whose axon was asked for in the last cycle.
        self._arriving = Signal(name="arriving")
        self._from_memory = Signal(name="from_memory")
        self._source = register(_SOURCE, "source")
        # The axon that was read last is kept while neurons keep coming. Most populations have
        # only one, so this saves nearly every read.
        self._is_kept = Signal(name="is_kept")
        self._kept_address = register(ADDRESS_BITS, "kept_address")
        self._kept_axon = register(layout(Axon), "kept_axon")

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.neurons = self._neurons
        m.submodules.jobs = self._jobs
        wiring.connect(m, wiring.flipped(self.fire), self._neurons.put)
        neuron = self._neurons.get
        jobs_under_way = named(m, "jobs_under_way", self._jobs.level + self._arriving)

        m.d.sync += self._arriving.eq(0)
        with m.FSM() as self._fsm:
            with m.State("IDLE"):
                m.d.comb += self.idle.eq(1)
                with m.If(self.fire.valid):
                    m.next = "FETCH"

            with m.State("FETCH"):  # for each axon of the neuron
                with m.If(~neuron.valid):
                    m.d.sync += self._is_kept.eq(0)
                    with m.If(~self.fire.valid):
                        m.next = "DRAIN"
                with m.Elif(neuron.p.axon_count == 0):
                    m.d.comb += neuron.ready.eq(1)
                with m.Elif(jobs_under_way < _JOBS):
                    self._fetch_axon(m)

            with m.State("DRAIN"):
                with m.If(self.fire.valid):
                    m.next = "FETCH"
                with m.Elif(jobs_under_way == 0):
                    m.next = "IDLE"

        m.d.comb += self.mem.addr.eq(neuron.p.axons + self._index)
        self._queue_job(m)
        self._run_axon(m)
        return m

    def _fetch_axon(self, m: Module) -> None:
        """Asks for the neuron's next axon. After its last, the next neuron takes its place."""
        neuron = self._neurons.get
        is_at_hand = (
            self._is_kept & (neuron.p.axon_count == 1) & (neuron.p.axons == self._kept_address)
        )
        m.d.comb += self.mem.valid.eq(~is_at_hand)
        with m.If(~self.mem.valid | self.mem.ready):
            m.d.sync += self._arriving.eq(1)
            m.d.sync += self._is_kept.eq(1)
            m.d.sync += self._kept_address.eq(self.mem.addr)
            with m.If(self._index + 1 == neuron.p.axon_count):
                m.d.comb += neuron.ready.eq(1)
                m.d.sync += self._index.eq(0)
            with m.Else():
                m.d.sync += self._index.eq(self._index + 1)

    def _queue_job(self, m: Module) -> None:
        """An axon arrives a cycle after it was asked for, and joins its neuron in the queue."""
        job = self._jobs.put
        m.d.sync += self._from_memory.eq(self.mem.valid & self.mem.ready)
        copy_fields(m, "sync", self._source, self._neurons.get.p, _SOURCE)
        m.d.comb += job.valid.eq(self._arriving)
        m.d.comb += job.p.source.eq(self._source)
        m.d.comb += job.p.axon.eq(
            Mux(self._from_memory, view(Axon, self.mem.data), self._kept_axon)
        )
        m.d.sync += self._kept_axon.eq(job.p.axon)

    def _run_axon(self, m: Module) -> None:
        """The body of Algorithm 5's loop. Every sum is as wide as it needs to be."""
        job, event = self._jobs.get, self.event
        source, axon = job.p.source, job.p.axon

        # The upsample shift.
        x_src = named(m, "x_src", source.x << axon.us)
        y_src = named(m, "y_src", source.y << axon.us)

        # The offset add.
        x_min = named(m, "x_min", x_src + axon.x_off)
        y_min = named(m, "y_min", y_src + axon.y_off)
        c_src = named(m, "c_src", source.c + axon.c_off)

        # Hit detection.
        if self._hit_detection:
            kw, kh = axon.kw_m1 + 1, axon.kh_m1 + 1
            w, h = (axon.w_m1 + 1) * HIT_UNIT, (axon.h_m1 + 1) * HIT_UNIT
            hit = named(m, "hit", (x_min < w) & (x_min + kw > 0) & (y_min < h) & (y_min + kh > 0))
        else:
            # Narrowed to an event's 9 bits, a larger corner would wrap back into the population.
            hit = named(m, "hit", (x_min < COORDINATE_LIMIT) & (y_min < COORDINATE_LIMIT))

        # The paper's gen_event.
        m.d.comb += [
            event.valid.eq(job.valid & hit),
            event.p.ad_x.eq(axon.ad_x),
            event.p.ad_y.eq(axon.ad_y),
            event.p.id_p.eq(axon.id_p),
            event.p.x_min.eq(x_min),
            event.p.y_min.eq(y_min),
            event.p.c_src.eq(c_src),
            event.p.v.eq(source.v),
            self.filtered.eq(job.valid & ~hit),
            job.ready.eq(event.ready | ~hit),
        ]

    def invariants(self, owed: Value, watched: WatchedAxon) -> Iterator[Value]:
        """For proofs: where the SCU keeps the `owed` axons that it has taken and not yet run."""
        neurons, jobs = self._neurons, self._jobs
        first, second = view(Firing, neurons.item(0)), view(Firing, neurons.item(1))
        in_first = Mux(neurons.level > 0, first.axon_count, 0)
        in_second = Mux(neurons.level > 1, second.axon_count, 0)
        under_way = jobs.level + self._arriving
        yield from neurons.invariants()
        yield from jobs.invariants()
        yield under_way <= _JOBS
        yield (self._index == 0) | (self._index < in_first)
        yield owed == under_way + in_first - self._index + in_second
        is_fetching = self._fsm.ongoing("FETCH")
        yield is_fetching | self._fsm.ongoing("DRAIN") | (self.idle & (under_way == 0))
        yield implies((neurons.level > 0) | self._arriving | self._is_kept, is_fetching)

        keeps_watched = self._is_kept & (self._kept_address == watched.address)
        yield implies(keeps_watched & ~self._from_memory, same(self._kept_axon, watched.word))

        # The watched axon is in a job, or arriving, or still in one of the two neurons.
        source, ahead = Cat(watched.neuron[name] for name in _SOURCE.members), watched.ahead
        places = [
            (rank < jobs.level) & (ahead == rank) & same(jobs.item(rank), Cat(source, watched.word))
            for rank in range(_JOBS)
        ]
        places += [
            self._arriving & (ahead == jobs.level) & keeps_watched & same(self._source, source),
            (neurons.level > 0)
            & same(first, watched.neuron)
            & (watched.index >= self._index)
            & (ahead == under_way + watched.index - self._index),
            (neurons.level > 1)
            & same(second, watched.neuron)
            & (ahead == under_way + in_first - self._index + watched.index),
        ]
        yield implies(watched.is_owed, any_of(places))
