"""The synapse computation unit: the paper's Algorithm 5.

The state machine is the algorithm's loop over the axons, and `_run_axon` is the loop's body.
docs/algorithms.md sets both beside the paper's lines.
"""

from collections.abc import Iterator
from typing import NamedTuple

from amaranth import Cat, Module, Mux, Signal, Value, signed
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
SOURCE = data.StructLayout({name: layout(Firing)[name].shape for name in ("x", "y", "c", "v")})
# One turn of the loop. With `same_axon`, nothing was read, and the last job's axon serves again.
_JOB = data.StructLayout({"source": SOURCE, "axon": layout(Axon), "same_axon": 1})


class WatchedAxon(NamedTuple):
    """For proofs: any one axon of any one neuron, on its way through the SCU."""

    address: Value
    word: Value  # what the memory holds there
    is_owed: Value  # its neuron has been taken, and it has not yet been run
    neuron: data.View  # its Firing
    number: Value  # among that neuron's axons
    ahead: Value  # how many axons are owed before it


# The corner of a kernel before hit detection, which is wider than an event's.
PROJECTION = data.StructLayout({"x_min": signed(12), "y_min": signed(12), "c_src": 12})


def _narrowed(coordinate: Value) -> Value:
    """No offset brings 512 or more back into a population, so one bit can stand for all above."""
    return Cat(coordinate[:9], coordinate[9:].any())


def project(m: Module, source: data.View, axon: data.View) -> data.View:
    """Lines 3 and 4 of Algorithm 5."""
    # The upsample shift.
    x_src = named(m, "x_src", _narrowed(source.x << axon.us))
    y_src = named(m, "y_src", _narrowed(source.y << axon.us))

    # The offset add.
    projection = Signal(PROJECTION)
    m.d.comb += projection.x_min.eq(x_src + axon.x_off)
    m.d.comb += projection.y_min.eq(y_src + axon.y_off)
    m.d.comb += projection.c_src.eq(source.c + axon.c_off)
    return projection


def detect_hit(m: Module, config: Config, projection: data.View, axon: data.View) -> Value:
    """Lines 5 and 6."""
    x_min, y_min = projection.x_min, projection.y_min
    if not config.hit_detection:
        # Narrowed to an event's 9 bits, a larger corner would wrap back into the population.
        return named(m, "hit", (x_min < COORDINATE_LIMIT) & (y_min < COORDINATE_LIMIT))
    kw, kh = axon.kw_m1 + 1, axon.kh_m1 + 1
    w, h = (axon.w_m1 + 1) * HIT_UNIT, (axon.h_m1 + 1) * HIT_UNIT
    return named(m, "hit", (x_min < w) & (x_min + kw > 0) & (y_min < h) & (y_min + kh > 0))


def gen_event(
    m: Module, event: data.View, projection: data.View, axon: data.View, v: Value
) -> None:
    """Line 7."""
    copy_fields(m, "comb", event, projection, PROJECTION)
    m.d.comb += [
        event.ad_x.eq(axon.ad_x),
        event.ad_y.eq(axon.ad_y),
        event.id_p.eq(axon.id_p),
        event.v.eq(v),
    ]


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
    SCU reads at most two more axons, and then leaves `mem` alone. No output depends
    combinationally on an input.
    """

    fire: In(word_stream(Firing))
    event: Out(word_stream(Event))
    mem: Out(read_port())
    filtered: Out(1)
    idle: Out(1)

    def __init__(self, config: Config) -> None:
        super().__init__()
        self._config = config
        self._neurons = Queue(layout(Firing))
        self._index = Signal(8, name="index")  # of the oldest neuron's next axon
        # Most populations have only one axon. It is read once for as long as neurons keep coming.
        self._has_last = Signal(name="has_last")
        self._last_address = register(ADDRESS_BITS, "last_address")
        # Jobs wait here only while `event` is stalled.
        self._jobs = Queue(_JOB, falls_through=True)
        # The job that is being run.
        self._running = Signal(name="running")
        self._source = register(SOURCE, "source")
        self._axon = register(layout(Axon), "axon")

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.neurons = self._neurons
        m.submodules.jobs = jobs = self._jobs
        wiring.connect(m, wiring.flipped(self.fire), self._neurons.put)
        neuron = self._neurons.get
        jobs_waiting = named(m, "jobs_waiting", jobs.level + jobs.put.valid)

        m.d.comb += self.mem.addr.eq(neuron.p.axons + self._index)
        m.d.sync += jobs.put.valid.eq(0)
        with m.FSM() as self._fsm:
            with m.State("IDLE"):
                m.d.comb += self.idle.eq(1)
                with m.If(self.fire.valid):
                    m.next = "FETCH"

            with m.State("FETCH"):  # for each axon of the neuron
                with m.If(~neuron.valid):
                    m.d.sync += self._has_last.eq(0)
                    with m.If(~self.fire.valid):
                        m.next = "DRAIN"
                with m.Elif(neuron.p.axon_count == 0):
                    m.d.comb += neuron.ready.eq(1)
                with m.Elif(jobs_waiting < jobs.depth):
                    self._fetch_axon(m)

            with m.State("DRAIN"):
                with m.If(self.fire.valid):
                    m.next = "FETCH"
                with m.Elif((jobs_waiting == 0) & ~self._running):
                    m.next = "IDLE"

        self._make_job(m)
        hit = self._run_axon(m)
        self._take_job(m, hit)
        self.is_awake = self.fire.valid | ~self.idle
        return m

    def _fetch_axon(self, m: Module) -> None:
        """Asks for the neuron's next axon. After its last, the next neuron takes its place."""
        neuron = self._neurons.get
        is_at_hand = (
            self._has_last & (neuron.p.axon_count == 1) & (neuron.p.axons == self._last_address)
        )
        m.d.comb += self.mem.valid.eq(~is_at_hand)
        with m.If(~self.mem.valid | self.mem.ready):
            m.d.sync += self._jobs.put.valid.eq(1)
            m.d.sync += self._has_last.eq(1)
            m.d.sync += self._last_address.eq(self.mem.addr)
            with m.If(self._index + 1 == neuron.p.axon_count):
                m.d.comb += neuron.ready.eq(1)
                m.d.sync += self._index.eq(0)
            with m.Else():
                m.d.sync += self._index.eq(self._index + 1)

    def _make_job(self, m: Module) -> None:
        """An axon arrives a cycle after it was asked for, so its neuron is held for that cycle."""
        job = self._jobs.put.p
        asker = register(SOURCE)
        has_read = register(1)
        copy_fields(m, "sync", asker, self._neurons.get.p, SOURCE)
        m.d.sync += has_read.eq(self.mem.valid)
        m.d.comb += job.source.eq(asker)
        m.d.comb += job.axon.eq(self.mem.data)
        m.d.comb += job.same_axon.eq(~has_read)

    def _take_job(self, m: Module, hit: Value) -> None:
        job = self._jobs.get
        with m.If(~self._running | self.event.ready):
            m.d.comb += job.ready.eq(1)
            m.d.sync += self._running.eq(job.valid)
            m.d.sync += self._source.eq(job.p.source)
            with m.If(job.valid & ~job.p.same_axon):
                m.d.sync += self._axon.eq(job.p.axon)
        with m.Elif(~hit):  # a miss has no event to wait with
            m.d.sync += self._running.eq(0)

    def _run_axon(self, m: Module) -> Value:
        """The body of Algorithm 5's loop. Returns whether the axon hits."""
        projection = project(m, self._source, self._axon)
        hit = detect_hit(m, self._config, projection, self._axon)
        gen_event(m, self.event.p, projection, self._axon, self._source.v)
        m.d.comb += self.event.valid.eq(self._running & hit)
        m.d.comb += self.filtered.eq(self._running & ~hit)
        return hit

    def invariants(self, owed: Value, watched: WatchedAxon) -> Iterator[Value]:
        """For proofs: where the SCU keeps the `owed` axons that it has taken and not yet run."""
        neurons, jobs, index = self._neurons, self._jobs, self._index
        first, second = view(Firing, neurons.item(0)), view(Firing, neurons.item(1))
        in_first = Mux(neurons.level > 0, first.axon_count, 0)
        in_second = Mux(neurons.level > 1, second.axon_count, 0)
        fetched = self._running + jobs.level + jobs.put.valid
        is_fetching = self._fsm.ongoing("FETCH")
        yield from neurons.invariants()
        yield from jobs.invariants()
        yield jobs.level + jobs.put.valid <= jobs.depth
        yield (index == 0) | (index < in_first)
        yield owed == fetched + in_first - index + in_second
        yield is_fetching | self._fsm.ongoing("DRAIN") | (self.idle & (fetched == 0))
        yield implies((neurons.level > 0) | jobs.put.valid | self._has_last, is_fetching)

        # The watched axon is being run, or in a job, or still in one of the two neurons.
        source, ahead = Cat(watched.neuron[name] for name in SOURCE.members), watched.ahead
        axon, before = self._axon.as_value(), self._running
        places = [
            self._running & (ahead == 0) & same(self._source, source) & (axon == watched.word)
        ]
        waiting = [(jobs.level > rank, _JOB(jobs.item(rank))) for rank in range(jobs.depth)]
        for exists, job in [*waiting, (jobs.put.valid, jobs.put.p)]:
            axon = Mux(exists & ~job.same_axon, job.axon, axon)
            is_watched = same(job.source, source) & (axon == watched.word)
            places.append(exists & (ahead == before) & is_watched)
            before = before + exists
        is_in_first = (watched.number >= index) & (ahead == fetched + watched.number - index)
        is_in_second = ahead == fetched + in_first - index + watched.number
        places.append((neurons.level > 0) & same(first, watched.neuron) & is_in_first)
        places.append((neurons.level > 1) & same(second, watched.neuron) & is_in_second)
        yield implies(watched.is_owed, any_of(places))
        yield implies(
            self._has_last & (self._last_address == watched.address), axon == watched.word
        )
