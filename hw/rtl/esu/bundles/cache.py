"""Reads the descriptors of one event a cycle.

When neurons fire pixel by pixel, every event has another source channel, and so another kernel.
Their populations seldom change, so two of those are kept.
"""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.clocks import if_needed
from hw.rtl.lib.logic import any_of, copy_fields, count, history_of, named, register, transfers
from hw.rtl.lib.memory_ports import READ_LATENCY, read_port
from hw.rtl.lib.queue import Queue
from hw.rtl.lib.words import layout, view, word_stream
from sw_model.formats.config import Config
from sw_model.formats.words import (
    ADDRESS_BITS,
    GROUP_BEATS,
    Directory,
    EventBody,
    Kernel,
    Population,
)

_WAYS = 2
_ENTRY = data.StructLayout(
    {"id_p": 5, "population": layout(Population), "directory": layout(Directory)}
)
# An event whose population is the entry `way`.
_JOB = data.StructLayout({"event": layout(EventBody), "way": range(_WAYS), "has_kernel": 1})
# A kernel, and what the merger must know of it at once.
_SORTED = data.StructLayout(
    {
        "kernel": layout(Kernel),
        "is_narrow": 1,  # it reaches one channel, which exists
        "is_deep": 1,  # it has at least GROUP_BEATS beats at each position
        "is_pointwise": 1,  # it has one position
    }
)
LOOKED_UP = data.StructLayout({**_JOB.members, **_SORTED.members})
KEPT = data.StructLayout({"population": layout(Population), "pitch": ADDRESS_BITS})


class DescriptorCache(wiring.Component):
    """Adds its descriptors to each event.

        event --> LOOK_UP --> request --> mem (the kernel) --> jobs --> looked_up
                   |   ^
                   v   +-------------+
            ASK_POPULATION --> AWAIT_DIRECTORY      if its population is not kept

    Ports: all are listed below.
    Latency: 5 cycles, and 5 more for a population that is not kept.
    Throughput: while the events are for two populations, one a cycle, or three in five with 4
    lanes. Their planner takes no more than a bundle in four.
    """

    event: In(word_stream(EventBody))
    looked_up: Out(stream.Signature(LOOKED_UP))
    way: In(range(_WAYS))  # of an event that has been looked up
    kept: Out(KEPT)  # what that way holds
    ways_in_use: In(_WAYS)  # by such events
    is_dry: Out(1)  # no event is on its way to `looked_up`
    is_missing: Out(1)  # the next event is for a population that was not kept
    mem: Out(read_port())
    forget: In(1)  # drop the kept populations
    idle: Out(1)

    def __init__(self, config: Config) -> None:
        super().__init__()
        self._lanes = config.lanes
        self._entries = [register(_ENTRY, f"way{n}") for n in range(_WAYS)]
        self._is_kept = Signal(_WAYS, name="is_kept")
        self._older = Signal(range(_WAYS), name="older")  # the way that was not used last
        # The read that waits for its bank. At most one of the three flags is set.
        self._address = register(ADDRESS_BITS, "address")
        self._job = register(_JOB, "job")
        self._has_job = Signal(name="has_job")
        self._wants_population = Signal(name="wants_population")
        self._wants_directory = Signal(name="wants_directory")
        # With one more at the output, READ_LATENCY + 1 keep a read going in every cycle.
        waiting = READ_LATENCY + 1 if config.beat_words > 1 else 2
        self._places_taken = Signal(waiting + 1, name="places_taken")  # a tally of the jobs
        self._next = register(LOOKED_UP, "next")
        self._has_next = Signal(name="has_next")  # its job is there, but perhaps not yet its kernel
        self._jobs = Queue(_JOB, waiting)
        self._kernels = Queue(_SORTED, waiting, falls_through=True)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.jobs = self._jobs
        m.submodules.kernels = self._kernels
        event, older = self.event, self._older
        first, second = (
            self._is_kept[n] & (entry.id_p == event.p.id_p) for n, entry in enumerate(self._entries)
        )
        is_hit = named(m, "is_hit", first | second)
        way = named(m, "way", second)
        directory = self._entry(m, "hit", way).directory
        has_room = self._request(m)
        is_filled = self._fill(m)

        with m.FSM() as fsm:
            with m.State("LOOK_UP"):
                with m.If(has_room & if_needed(event.valid)):
                    address = Mux(is_hit, directory.kernels + event.p.c_src, 2 * event.p.id_p + 1)
                    m.d.sync += self._address.eq(address)
                    m.d.sync += self._job.event.eq(event.p)
                    m.d.sync += self._job.way.eq(way)
                    m.d.sync += self._job.has_kernel.eq(event.p.c_src < directory.kernel_count)
                with m.If(has_room & event.valid & is_hit):
                    m.d.comb += event.ready.eq(1)
                    m.d.sync += self._has_job.eq(1)
                    m.d.sync += older.eq(~way)
                with m.Elif(has_room & event.valid & ~self._is_in_use(older)):
                    m.d.sync += self._wants_directory.eq(1)
                    m.next = "ASK_POPULATION"

            # The population is not needed before the kernel, which is asked for after it.
            with m.State("ASK_POPULATION"):
                with m.If(self.mem.ready):
                    m.d.sync += self._address[0].eq(0)
                    m.d.sync += self._wants_population.eq(1)
                    m.next = "AWAIT_DIRECTORY"

            with m.State("AWAIT_DIRECTORY"):
                with m.If(is_filled):
                    m.next = "LOOK_UP"

        m.d.sync += self.is_missing.eq(event.valid & ~is_hit)
        self._sort_kernel(m)
        self._offer(m)
        m.d.comb += self.is_dry.eq(~self._has_job & ~self._places_taken[0])
        m.d.comb += self.idle.eq(fsm.ongoing("LOOK_UP") & self.is_dry)
        return m

    def _entry(self, m: Module, name: str, way: Value) -> data.View:
        chosen = Signal(_ENTRY, name=f"{name}_entry")
        m.d.comb += chosen.eq(Mux(way, self._entries[1], self._entries[0]))
        return chosen

    def _is_in_use(self, way: Value) -> Value:
        jobs = [*self._jobs.contents(), (self._has_next, self._next)]
        is_in_job = any_of(is_held & (job.way == way) for is_held, job in jobs)
        return is_in_job | self.ways_in_use.bit_select(way, 1)

    def _request(self, m: Module) -> Value:
        """Makes the read that waits. Returns whether an event can take its place."""
        mem, put, job = self.mem, self._jobs.put, self._job
        may_go = named(m, "may_go", self._has_job & ~self._places_taken[-1] & put.ready)
        wants_descriptor = self._wants_population | self._wants_directory
        m.d.comb += mem.valid.eq((may_go & job.has_kernel) | wants_descriptor)
        m.d.comb += mem.addr.eq(self._address)
        m.d.comb += put.valid.eq(may_go & (mem.ready | ~job.has_kernel))
        m.d.comb += put.p.eq(job)
        count(m, self._places_taken, up=put.valid, down=transfers(self.looked_up))
        with m.If(put.valid):
            m.d.sync += self._has_job.eq(0)
        with m.If(mem.ready):
            m.d.sync += self._wants_population.eq(0)
            m.d.sync += self._wants_directory.eq(0)
        return named(m, "has_room", ~(self._has_job | wants_descriptor) | put.valid)

    def _fill(self, m: Module) -> Value:
        """A new population takes the place of the older one. Returns whether it can be hit."""
        population_arrives, directory_arrives = (
            history_of(m, f"{name}_granted", wants & self.mem.ready, READ_LATENCY)[-1]
            for name, wants in (
                ("population", self._wants_population),
                ("directory", self._wants_directory),
            )
        )
        way = register(range(_WAYS), "filled_way")
        with m.If(directory_arrives):
            m.d.sync += way.eq(self._older)
        for n, entry in enumerate(self._entries):
            with m.If((self._older == n) & directory_arrives):
                m.d.sync += entry.id_p.eq(self._job.event.id_p)
                m.d.sync += entry.directory.eq(view(Directory, self.mem.data))
                m.d.sync += self._is_kept[n].eq(1)
            with m.If((way == n) & population_arrives):
                m.d.sync += entry.population.eq(view(Population, self.mem.data))
        with m.If(self.forget):
            m.d.sync += self._is_kept.eq(0)
        return directory_arrives

    def _sort_kernel(self, m: Module) -> None:
        """Takes each job's kernel as it arrives. A job without one gets a word that is not used."""
        put, job, kernel = self._kernels.put, self._job, view(Kernel, self.mem.data)
        arrives, way, exists = (
            history_of(m, name, value, READ_LATENCY)[-1]
            for name, value in (
                ("job_granted", self._jobs.put.valid),
                ("job_ways", job.way),
                ("job_has_kernels", job.has_kernel),
            )
        )
        is_dense = named(m, "is_dense", exists & ~kernel.sparse)
        is_inside = kernel.first <= self._entry(m, "arriving", way).population.d_m1
        m.d.comb += [
            put.valid.eq(arrives),
            put.p.kernel.eq(kernel),
            put.p.is_narrow.eq(is_dense & (kernel.kd_m1 == 0) & is_inside),
            put.p.is_deep.eq(is_dense & (kernel.kd_m1 >= (GROUP_BEATS - 1) * self._lanes)),
            put.p.is_pointwise.eq(exists & (Cat(kernel.kw_m1, kernel.kh_m1) == 0)),
        ]

    def _offer(self, m: Module) -> None:
        """The merger decides much from an event, so that comes straight from a register."""
        job, kernel, out = self._jobs.get, self._kernels.get, self.looked_up
        m.d.comb += out.p.eq(self._next)
        with m.If(~self._has_next | transfers(out)):
            m.d.comb += job.ready.eq(1)
            m.d.sync += self._has_next.eq(job.valid)
            with m.If(if_needed(job.valid)):
                copy_fields(m, "sync", self._next, job.p, _JOB)
        with m.If(~out.valid | out.ready):
            m.d.comb += kernel.ready.eq(1)
            m.d.sync += out.valid.eq(kernel.valid)
            with m.If(if_needed(kernel.valid)):
                copy_fields(m, "sync", self._next, kernel.p, _SORTED)

        entry = self._entry(m, "asked", self.way)
        m.d.comb += self.kept.population.eq(entry.population)
        m.d.comb += self.kept.pitch.eq(entry.directory.pitch)
