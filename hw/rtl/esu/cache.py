"""Reads the descriptors of one event a cycle.

When neurons fire pixel by pixel, every event has another source channel, and so another kernel.
Their populations seldom change, so two of those are kept.
"""

from amaranth import Array, Module, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.esu.described import DESCRIBED, add_kernel
from hw.rtl.lib.logic import named, register, transfers
from hw.rtl.lib.memory_ports import ask, read_port
from hw.rtl.lib.queue import Queue
from hw.rtl.lib.words import layout, view, word_stream
from sw_model.formats.config import Config
from sw_model.formats.words import Directory, EventBody, Kernel, Population

_WAYS = 2
_ENTRY = data.StructLayout(
    {"id_p": 5, "population": layout(Population), "directory": layout(Directory)}
)
# An event that has its kernel. Its population is the entry `way`.
_JOB = data.StructLayout(
    {"event": layout(EventBody), "way": range(_WAYS), "has_kernel": 1, "kernel": layout(Kernel)}
)
_JOBS = 3  # so many keep one read going in every cycle


class DescriptorCache(wiring.Component):
    """Adds its descriptors to each event.

        event --> LOOK_UP --> mem (the kernel) --> jobs --> described
                   |   ^
                   v   +--------------------------------+
        READ_POPULATION --> READ_DIRECTORY --> DIRECTORY_ARRIVES      if its population is not kept

    Ports: `event` (EventBody stream in), `described` (stream out), `mem`, `forget` (drop the kept
    populations) and `idle`.
    Latency: 2 cycles, and 4 more for a population that is not kept.
    Throughput: one event a cycle, while they are for two populations.
    """

    event: In(word_stream(EventBody))
    described: Out(stream.Signature(DESCRIBED))
    mem: Out(read_port())
    forget: In(1)
    idle: Out(1)

    def __init__(self, config: Config) -> None:
        super().__init__()
        self._features = config.features
        self._entries = [register(_ENTRY, f"way{n}") for n in range(_WAYS)]
        self._is_kept = Signal(_WAYS, name="is_kept")
        self._older = Signal(range(_WAYS), name="older")  # the way that was not used last
        self._older_jobs = Signal(range(_JOBS + 1), name="older_jobs")  # that still need it
        self._jobs = Queue(_JOB, _JOBS)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.jobs = jobs = self._jobs
        event, mem = self.event, self.mem
        first, second = (
            self._is_kept[n] & (entry.id_p == event.p.id_p) for n, entry in enumerate(self._entries)
        )
        is_hit = named(m, "is_hit", first | second)
        way = named(m, "way", second)
        directory = self._entry(m, "hit", way).directory
        has_kernel = named(m, "has_kernel", event.p.c_src < directory.kernel_count)
        job_count = named(m, "job_count", jobs.level + jobs.put.valid)

        population_arrives = Signal()
        m.d.sync += population_arrives.eq(0)
        with m.FSM() as fsm:
            with m.State("LOOK_UP"):
                with m.If(event.valid & is_hit & (job_count < _JOBS)):
                    m.d.comb += mem.valid.eq(has_kernel)
                    m.d.comb += mem.addr.eq(directory.kernels + event.p.c_src)
                    m.d.comb += event.ready.eq(mem.ready | ~has_kernel)
                with m.Elif(event.valid & ~is_hit & (self._older_jobs == 0)):
                    m.next = "READ_POPULATION"

            with m.State("READ_POPULATION"):
                with m.If(ask(m, mem, 2 * event.p.id_p)):
                    m.d.sync += population_arrives.eq(1)
                    m.next = "READ_DIRECTORY"

            with m.State("READ_DIRECTORY"):
                with m.If(ask(m, mem, 2 * event.p.id_p + 1)):
                    m.next = "DIRECTORY_ARRIVES"

            with m.State("DIRECTORY_ARRIVES"):
                m.next = "LOOK_UP"

        self._fill(m, population_arrives, fsm.ongoing("DIRECTORY_ARRIVES"))
        self._make_job(m, way, has_kernel)
        self._follow_ages(m, way, job_count)
        self._describe(m)
        m.d.comb += self.idle.eq(fsm.ongoing("LOOK_UP") & (job_count == 0))
        return m

    def _entry(self, m: Module, name: str, way: Value) -> data.View:
        chosen = Signal(_ENTRY, name=f"{name}_entry")
        m.d.comb += chosen.eq(Array(entry.as_value() for entry in self._entries)[way])
        return chosen

    def _fill(self, m: Module, population_arrives: Value, directory_arrives: Value) -> None:
        """A new population takes the place of the older one."""
        for n, entry in enumerate(self._entries):
            with m.If((self._older == n) & population_arrives):
                m.d.sync += entry.id_p.eq(self.event.p.id_p)
                m.d.sync += entry.population.eq(view(Population, self.mem.data))
            with m.If((self._older == n) & directory_arrives):
                m.d.sync += entry.directory.eq(view(Directory, self.mem.data))
                m.d.sync += self._is_kept[n].eq(1)
        with m.If(self.forget):
            m.d.sync += self._is_kept.eq(0)

    def _make_job(self, m: Module, way: Value, has_kernel: Value) -> None:
        """A kernel arrives a cycle after it was asked for, so its event is held for that cycle."""
        put = self._jobs.put
        asker = register(_JOB)
        m.d.sync += put.valid.eq(transfers(self.event))
        m.d.sync += asker.event.eq(self.event.p)
        m.d.sync += asker.way.eq(way)
        m.d.sync += asker.has_kernel.eq(has_kernel)
        m.d.comb += put.p.eq(asker)
        m.d.comb += put.p.kernel.eq(view(Kernel, self.mem.data))

    def _follow_ages(self, m: Module, way: Value, job_count: Value) -> None:
        """Counts the jobs up to the last that uses the older way. Jobs leave in their order."""
        leaves = transfers(self._jobs.get)
        with m.If(transfers(self.event) & (way == self._older)):
            m.d.sync += self._older.eq(~way)
            m.d.sync += self._older_jobs.eq(job_count - leaves)
        with m.Elif(leaves & (self._older_jobs != 0)):
            m.d.sync += self._older_jobs.eq(self._older_jobs - 1)

    def _describe(self, m: Module) -> None:
        job, out = self._jobs.get, self.described
        entry = self._entry(m, "job", job.p.way)
        m.d.comb += [
            out.valid.eq(job.valid),
            job.ready.eq(out.ready),
            out.p.event.eq(job.p.event),
            out.p.population.eq(entry.population),
            out.p.pitch.eq(entry.directory.pitch),
        ]
        add_kernel(m, out.p, job.p.kernel, job.p.has_kernel, self._features)
