"""Reads what Algorithm 4 requires besides the event: the population's and kernel's descriptors.

This is the small reader. A core with the feature `windows` has the fast one, in `bundles/cache.py`.
"""

from collections.abc import Iterator
from typing import NamedTuple

from amaranth import Const, Module, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.esu.described import DESCRIBED, add_kernel
from hw.rtl.lib.logic import any_of, implies, named, one_of, register, same
from hw.rtl.lib.memory_ports import ask, read_port
from hw.rtl.lib.words import layout, view, word_stream
from sw_model.formats.config import Config
from sw_model.formats.words import ADDRESS_BITS, Directory, EventBody, Kernel, Population


class WatchedKernel(NamedTuple):
    """For proofs: any one population and source channel, and what the memory holds for them."""

    id_p: Value
    c_src: Value
    population: data.View
    directory: data.View
    kernel: data.View


class DescriptorReader(wiring.Component):
    """Adds its descriptors to an event, and keeps them for the events that follow.

        EMPTY --> READ_DIRECTORY --> DIRECTORY_ARRIVES --> (READ_POPULATION) --+
          ^             ^                                                      |
          |             | another population or channel                        v
          +---------- KEEP <--> IN_USE <-- KERNEL_ARRIVES <-- READ_KERNEL <-- POPULATION_ARRIVES
           forget

    Ports: `event` (EventBody stream in; it is read in place, and taken when `described` is),
    `described` (stream out; its `ready` may rise only once `valid` has been high for a cycle),
    `mem`, `forget` (drop the kept descriptors) and `idle`.
    Latency: 6 cycles, or none if the last event had the same population and channel.
    Throughput: one event at a time.
    """

    event: In(word_stream(EventBody))
    described: Out(stream.Signature(DESCRIBED))
    mem: Out(read_port())
    forget: In(1)
    idle: Out(1)

    def __init__(self, config: Config) -> None:
        super().__init__()
        self._features = config.features
        # Whose descriptors these are.
        self._id_p = register(5, "id_p")
        self._c_src = register(12, "c_src")
        self._population = register(layout(Population), "population")
        self._pitch = register(ADDRESS_BITS, "pitch")
        self._kernel_address = register(ADDRESS_BITS, "kernel_address")
        self._has_kernel = register(1, "has_kernel")
        self._kernel = register(layout(Kernel), "kernel")

    def elaborate(self, platform: object) -> Module:
        m = Module()
        event, described = self.event, self.described
        is_same = named(m, "is_same", (event.p.id_p == self._id_p) & (event.p.c_src == self._c_src))

        with m.FSM() as self._fsm:
            with m.State("EMPTY"):
                m.d.comb += self.idle.eq(1)
                with m.If(event.valid):
                    self._start_reading(m)

            self._reading_states(m)

            with m.State("IN_USE"):
                m.d.comb += described.valid.eq(1)
                with m.If(described.ready):
                    m.next = "KEEP"

            with m.State("KEEP"):
                m.d.comb += self.idle.eq(1)
                with m.If(event.valid & is_same):
                    m.d.comb += described.valid.eq(1)
                    m.next = "IN_USE"
                with m.Elif(event.valid):
                    self._start_reading(m)
                with m.Elif(self.forget):
                    m.next = "EMPTY"

        m.d.comb += event.ready.eq(described.ready)
        self._describe(m)
        return m

    def _start_reading(self, m: Module) -> None:
        m.d.sync += self._id_p.eq(self.event.p.id_p)
        m.d.sync += self._c_src.eq(self.event.p.c_src)
        m.next = "READ_DIRECTORY"

    def _reading_states(self, m: Module) -> None:
        """A population's two words lie at twice its number. The second leads to its kernels."""
        mem = self.mem
        with m.State("READ_DIRECTORY"):
            with m.If(ask(m, mem, 2 * self._id_p + 1)):
                m.next = "DIRECTORY_ARRIVES"

        with m.State("DIRECTORY_ARRIVES"):
            directory = view(Directory, mem.data)
            m.d.sync += self._pitch.eq(directory.pitch)
            m.d.sync += self._kernel_address.eq(directory.kernels + self._c_src)
            m.d.sync += self._has_kernel.eq(self._c_src < directory.kernel_count)
            with m.If(ask(m, mem, 2 * self._id_p)):
                m.next = "POPULATION_ARRIVES"
            with m.Else():
                m.next = "READ_POPULATION"

        with m.State("READ_POPULATION"):
            with m.If(ask(m, mem, 2 * self._id_p)):
                m.next = "POPULATION_ARRIVES"

        with m.State("POPULATION_ARRIVES"):
            m.d.sync += self._population.eq(view(Population, mem.data))
            with m.If(self._has_kernel):
                m.next = "READ_KERNEL"
            with m.Else():
                m.next = "IN_USE"

        with m.State("READ_KERNEL"):
            with m.If(ask(m, mem, self._kernel_address)):
                m.next = "KERNEL_ARRIVES"

        with m.State("KERNEL_ARRIVES"):
            m.d.sync += self._kernel.eq(view(Kernel, mem.data))
            m.next = "IN_USE"

    def _describe(self, m: Module) -> None:
        out = self.described.p
        m.d.comb += out.event.eq(self.event.p)
        m.d.comb += out.population.eq(self._population)
        m.d.comb += out.pitch.eq(self._pitch)
        add_kernel(m, out, self._kernel, self._has_kernel, self._features)

    def invariants(self, was_offered: Value, watched: WatchedKernel) -> Iterator[Value]:
        """For proofs: each state holds the descriptors that the states before it have read.

        `was_offered` says that the event was already offered in the last cycle.
        """

        def at(*states: str) -> Value:
            return any_of(self._fsm.ongoing(state) for state in states)

        with_kernel = at("IN_USE", "KEEP")
        with_population = with_kernel | at("READ_KERNEL", "KERNEL_ARRIVES")
        with_directory = with_population | at("READ_POPULATION", "POPULATION_ARRIVES")
        with_names = with_directory | at("READ_DIRECTORY", "DIRECTORY_ARRIVES")
        yield with_names | at("EMPTY")
        yield self.idle | was_offered
        yield implies(with_names & ~self.idle, self._id_p == self.event.p.id_p)
        yield implies(with_names & ~self.idle, self._c_src == self.event.p.c_src)
        yield implies(at("READ_KERNEL", "KERNEL_ARRIVES"), self._has_kernel)

        directory = watched.directory
        address = (directory.kernels + watched.c_src)[:ADDRESS_BITS]
        is_watched = (self._id_p == watched.id_p) & (self._c_src == watched.c_src)
        for holds, is_right in (
            (with_directory, self._pitch == directory.pitch),
            (with_directory, self._kernel_address == address),
            (with_directory, self._has_kernel == (watched.c_src < directory.kernel_count)),
            (with_population, same(self._population, watched.population)),
            (with_kernel & self._has_kernel, same(self._kernel, watched.kernel)),
        ):
            yield implies(is_watched & holds, is_right)

    def cycles_to_go(self) -> Value:
        """For proofs: the most cycles before an event is described, if the memory keeps up."""
        cycles = {
            "EMPTY": 6,
            "KEEP": 6,
            "READ_DIRECTORY": 5,
            "DIRECTORY_ARRIVES": 4,
            "READ_POPULATION": 4,
            "POPULATION_ARRIVES": 3,
            "READ_KERNEL": 2,
            "KERNEL_ARRIVES": 1,
        }
        return one_of((self._fsm.ongoing(state), Const(n)) for state, n in cycles.items())
