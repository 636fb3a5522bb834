"""The event-to-synapse unit: the paper's Algorithm 4.

| the paper | here |
| --- | --- |
| its REQUIRE lines | `descriptors.py` reads the population's and the kernel's descriptors |
| `continue if`, and `>> SL` | `clip.py` finds the positions that remain, `planner.py` the steps |
| the three `for` loops | `walker.py` |
| `update_neuron` | a beat, which the lanes carry out |

docs/algorithms.md goes through it line by line.
"""

from functools import reduce
from operator import or_

from amaranth import Array, Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.esu.descriptors import FAULT_BITS
from hw.rtl.esu.lists import ListReader
from hw.rtl.esu.planner import Planner
from hw.rtl.esu.walk import walk_layout
from hw.rtl.esu.walker import Walker
from hw.rtl.lib.logic import any_of, has_room, register, transfers
from hw.rtl.lib.memory_ports import ReadPort, read_port, share_port
from hw.rtl.lib.words import beat_layout, layout, word_stream
from sw_model.formats.config import Config
from sw_model.formats.words import EventBody, Feature


class ESU(wiring.Component):
    """Turns an event into beats of synapses, skipping borders and off-stride positions.

        event --> planner --> walk --+--> walker -------+--> beat
                                     +--> list reader --+          (for a sparse kernel)

    Ports: `event` (EventBody stream in), `beat` (stream out), `mem` (reads descriptors), `fault`
    (pulses a `Fault` for each event it must drop) and `idle`.
    Latency: 11 cycles from an event's offer to its first beat, or 5 if the event before it had
    the same population and channel; one more with 8 or 16 lanes. Descriptors are forgotten once
    idle.
    Throughput: one beat a cycle. An event is set up while the one before it is walked, in 4
    cycles, or 10 with new descriptors. Every 4 lanes have a planner, and these take turns.
    """

    event: stream.Interface
    beat: stream.Interface
    mem: ReadPort
    fault: Signal
    idle: Signal

    def __init__(self, config: Config) -> None:
        self._config = config
        self.planners = [Planner(config) for _ in range(config.beat_words)]
        self.walker = Walker(config)
        self.lists = ListReader(config) if Feature.SPARSE in config.features else None
        super().__init__(
            {
                "event": In(word_stream(EventBody)),
                "beat": Out(stream.Signature(beat_layout(config))),
                "mem": Out(read_port()),
                "fault": Out(FAULT_BITS),
                "idle": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        for n, planner in enumerate(self.planners):
            m.submodules[f"planner{n}"] = planner
            m.d.comb += planner.forget.eq(self.idle & ~self.event.valid)
        m.d.comb += self.fault.eq(reduce(or_, (planner.fault for planner in self.planners)))
        m.submodules.walker = self.walker

        if len(self.planners) == 1:
            wiring.connect(m, wiring.flipped(self.event), self.planners[0].event)
            holds_event, walk = Const(0, 1), self.planners[0].walk
        else:
            holds_event, walk = self._deal_events(m), self._collect_walks(m)

        readers: list[Planner | ListReader] = [*self.planners]
        if self.lists:
            m.submodules.lists = self.lists
            readers.append(self.lists)
            self._walk_or_list(m, walk, self.lists)
        else:
            self._walk_only(m, walk)

        share_port(m, self.mem, [reader.mem for reader in readers])
        readers_are_idle = Cat(reader.idle for reader in readers).all()
        m.d.comb += self.idle.eq(readers_are_idle & ~holds_event & ~self.beat.valid)
        return m

    def _walk_only(self, m: Module, walk: stream.Interface) -> None:
        """An empty walk is dropped."""
        walker = self.walker
        m.d.comb += walker.walk.p.eq(walk.p)
        m.d.comb += walker.walk.valid.eq(walk.valid & ~walk.p.is_empty)
        m.d.comb += walk.ready.eq(walk.p.is_empty | walker.walk.ready)
        wiring.connect(m, walker.beat, wiring.flipped(self.beat))

    def _walk_or_list(self, m: Module, walk: stream.Interface, lists: ListReader) -> None:
        """Beats keep their order: a dense walk waits for the lists, and their beats wait for it."""
        walker, counts = self.walker, walk.valid & ~walk.p.is_empty
        m.d.comb += [
            walker.walk.p.eq(walk.p),
            walker.walk.valid.eq(counts & ~walk.p.is_sparse & lists.idle),
            lists.walk.p.eq(walk.p),
            lists.walk.valid.eq(counts & walk.p.is_sparse),
            walk.ready.eq(walk.p.is_empty | transfers(walker.walk) | transfers(lists.walk)),
            self.beat.valid.eq(walker.beat.valid | lists.beat.valid),
            self.beat.p.eq(Mux(walker.beat.valid, walker.beat.p, lists.beat.p)),
            walker.beat.ready.eq(self.beat.ready),
            lists.beat.ready.eq(self.beat.ready & ~walker.beat.valid),
        ]

    def _deal_events(self, m: Module) -> Value:
        """Gives each planner in turn a copy of an event. Returns whether any holds one."""
        turn = Signal(range(len(self.planners)), name="dealing")
        m.d.sync += turn.eq(turn + transfers(self.event))
        for n, planner in enumerate(self.planners):
            copy = register(layout(EventBody), f"event{n}")
            m.d.comb += planner.event.p.eq(copy)
            with m.If(has_room(planner.event)):
                m.d.sync += planner.event.valid.eq(self.event.valid & (turn == n))
                m.d.sync += copy.eq(self.event.p)
        m.d.comb += self.event.ready.eq(Array(has_room(p.event) for p in self.planners)[turn])
        return any_of(planner.event.valid for planner in self.planners)

    def _collect_walks(self, m: Module) -> stream.Interface:
        """Takes the planners' walks in the turns in which they were dealt their events."""
        walk = stream.Signature(walk_layout(self._config)).create(path=("next",))
        turn = Signal(range(len(self.planners)), name="collecting")
        m.d.sync += turn.eq(turn + transfers(walk))
        m.d.comb += walk.valid.eq(Array(p.walk.valid for p in self.planners)[turn])
        m.d.comb += walk.p.eq(Array(p.walk.p.as_value() for p in self.planners)[turn])
        for n, planner in enumerate(self.planners):
            m.d.comb += planner.walk.ready.eq(walk.ready & (turn == n))
        return walk
