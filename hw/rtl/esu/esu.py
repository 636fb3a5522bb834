"""The event-to-synapse unit: the paper's Algorithm 4.

| the paper | here |
| --- | --- |
| its REQUIRE lines | `descriptors.py` or `bundles/cache.py` reads the two descriptors |
| `continue if`, and `>> SL` | `clip.py` finds the positions that remain, `planner.py` the steps |
| the three `for` loops | `walker.py` |
| `update_neuron` | a beat, which the lanes carry out |

docs/algorithms.md goes through it line by line.
"""

from collections.abc import Sequence

from amaranth import Array, Cat, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.esu.bundles.cache import KEPT, DescriptorCache
from hw.rtl.esu.bundles.merger import Merger, bundle_layout
from hw.rtl.esu.bundles.terms import Terms
from hw.rtl.esu.described import FAULT_BITS, add_kernel
from hw.rtl.esu.descriptors import DescriptorReader
from hw.rtl.esu.lists.reader import ListReader
from hw.rtl.esu.planner import Planner
from hw.rtl.esu.walk import walk_layout
from hw.rtl.esu.walker import Walker
from hw.rtl.lib.clocks import if_needed
from hw.rtl.lib.logic import any_of, has_room, register, transfers, union
from hw.rtl.lib.memory_ports import READ_LATENCY, ReadPort, patient_port, read_port, share_port
from hw.rtl.lib.words import TermsPort, beat_layout, merges_events, terms_port, word_stream
from sw_model.formats.config import Config
from sw_model.formats.words import EventBody, Feature


class ESU(wiring.Component):
    """Turns an event into beats of synapses, skipping borders and off-stride positions.

        event --> descriptors --> (merger) --> planner --> walk --+--> walker -------+--> beat
                                                                  +--> list reader --+

    A sparse kernel goes to the list reader. An ESU `in_core` waits READ_LATENCY for its words. With
    windows it also *merges*, for neurons that fire pixel by pixel: it reads the descriptors of one
    event a cycle, and gathers the events of one pixel into bundles.
    Ports: `event` (EventBody stream in), `beat` (stream out), `mem` (reads descriptors), `fault`
    (pulses a `Fault` for each event or bundle that it must drop) and `idle`. One that merges also
    has `terms`, for the lanes, and `forget`, as it keeps its populations until it is told to.
    Latency: 11 cycles from an event's offer to its first beat, and 12 with 8 or 16 lanes.
    Descriptors that are kept save 4 or more, but they are forgotten once it is idle. If it merges,
    it takes 12 cycles, and 5 more for a population that is not kept.
    Throughput: one beat a cycle. An event or a bundle is set up while the one before it is walked,
    in 4 cycles. Every 4 lanes have a planner, and these take turns. Unless it merges, an event
    with a new population or channel takes 6 cycles more, or 12 in a core.
    """

    event: stream.Interface
    beat: stream.Interface
    mem: ReadPort
    fault: Signal
    idle: Signal
    terms: TermsPort
    forget: Signal

    def __init__(self, config: Config, in_core: bool = False) -> None:
        self._config = config
        self._in_core = in_core
        self.merges = merges = in_core and merges_events(config)
        self.planners = [Planner(config, merges) for _ in range(config.beat_words)]
        self.readers = [] if merges else [DescriptorReader(config) for _ in self.planners]
        self.walker = Walker(config, merges)
        self.lists = None
        if Feature.SPARSE in config.features:
            self.lists = ListReader(config, merges, READ_LATENCY if in_core else 1)
        members = {
            "event": In(word_stream(EventBody)),
            "beat": Out(stream.Signature(beat_layout(config, merges))),
            "mem": Out(read_port()),
            "fault": Out(FAULT_BITS),
            "idle": Out(1),
        }
        if merges:
            members |= {"terms": In(terms_port(config)), "forget": In(1)}
        super().__init__(members)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        ports, holds_event = self._gather(m) if self.merges else self._deal_then_describe(m)
        for n, planner in enumerate(self.planners):
            m.submodules[f"planner{n}"] = planner
        m.submodules.walker = self.walker
        walk = self._collect_walks(m)
        holds_walk = any_of(planner.walk.valid for planner in self.planners) | self.beat.valid
        if self.lists:
            m.submodules.lists = self.lists
            self._walk_or_list(m, walk, self.lists)
            ports.append(self.lists.mem)
            holds_walk |= ~self.lists.idle
        else:
            self._walk_only(m, walk)

        share_port(m, self.mem, ports)
        m.d.comb += self.fault.eq(union(planner.fault for planner in self.planners))
        m.d.comb += self.idle.eq(~holds_event & ~holds_walk)
        # A cycle after its work, it has still to end a fault's pulse, and to free or forget things.
        was_busy = Signal()
        m.d.sync += was_busy.eq(~self.idle)
        self.is_awake = self.event.valid | ~self.idle | was_busy | (self.merges and self.forget)
        return m

    def _deal_then_describe(self, m: Module) -> tuple[list[ReadPort], Value]:
        """Returns the readers' ports, and whether an event has yet to become a walk."""
        ports, holds_event = [], ~Cat(reader.idle for reader in self.readers).all()
        for n, (reader, planner) in enumerate(zip(self.readers, self.planners, strict=True)):
            m.submodules[f"descriptors{n}"] = reader
            m.d.comb += reader.forget.eq(self.idle & ~self.event.valid)
            wiring.connect(m, reader.described, planner.described)
            ports.append(patient_port(m, f"read{n}", reader.mem) if self._in_core else reader.mem)
        if len(self.readers) > 1:
            holds_event |= _deal(m, self.event, [reader.event for reader in self.readers])
        else:
            wiring.connect(m, wiring.flipped(self.event), self.readers[0].event)
        return ports, holds_event

    def _gather(self, m: Module) -> tuple[list[ReadPort], Value]:
        """Returns the cache's port, and whether an event has yet to become a walk."""
        config = self._config
        m.submodules.cache = cache = DescriptorCache(config)
        m.submodules.merger = merger = Merger(config)
        m.submodules.terms = terms = Terms(config)
        wiring.connect(m, wiring.flipped(self.event), cache.event)
        wiring.connect(m, cache.looked_up, merger.event)
        wiring.connect(m, wiring.flipped(self.terms), terms.lanes)
        m.d.comb += cache.forget.eq(self.forget)
        m.d.comb += terms.deposit.eq(merger.deposit)
        m.d.comb += merger.free_row.eq(terms.free_row)
        m.d.comb += merger.is_dry.eq(cache.is_dry)
        m.d.comb += merger.is_missing.eq(cache.is_missing)
        m.d.comb += cache.ways_in_use.eq(merger.ways_in_use)

        # A bundle takes a copy of its population with it.
        dealt = stream.Signature(data.StructLayout({"bundle": bundle_layout(config), "kept": KEPT}))
        source = dealt.create(path=("dealt",))
        m.d.comb += [
            cache.way.eq(merger.bundle.p.leader.way),
            source.valid.eq(merger.bundle.valid),
            source.p.bundle.eq(merger.bundle.p),
            source.p.kept.eq(cache.kept),
            merger.bundle.ready.eq(source.ready),
        ]

        rows = [merger.rows_in_use, Mux(self.walker.beat.valid, self.walker.beat.p.ticket.row, 0)]
        rows += [self.lists.rows_in_use] if self.lists else []
        bundles = []
        for n, planner in enumerate(self.planners):
            bundle = dealt.create(path=(f"bundle{n}",))
            self._describe(m, bundle, planner)
            bundles.append(bundle)
            rows.append(Mux(bundle.valid, planner.members.row, 0))
            rows.append(Mux(planner.walk.valid, planner.walk.p.members.row, 0))
        m.d.comb += terms.rows_in_use.eq(union(rows))
        return [cache.mem], _deal(m, source, bundles) | ~merger.idle | ~cache.idle

    def _describe(self, m: Module, bundle: stream.Interface, planner: Planner) -> None:
        leader: data.View = bundle.p.bundle.leader
        described = planner.described
        m.d.comb += [
            described.valid.eq(bundle.valid),
            bundle.ready.eq(described.ready),
            described.p.event.eq(leader.event),
            described.p.population.eq(bundle.p.kept.population),
            described.p.pitch.eq(bundle.p.kept.pitch),
            planner.members.eq(bundle.p.bundle.members),
        ]
        add_kernel(m, described.p, leader.kernel, leader.has_kernel, self._config.features)

    def _walk_only(self, m: Module, walk: stream.Interface) -> None:
        """An empty walk is dropped."""
        walker = self.walker
        m.d.comb += walker.walk.p.eq(walk.p)
        m.d.comb += walker.walk.valid.eq(walk.valid & ~walk.p.is_empty)
        m.d.comb += walk.ready.eq(walk.p.is_empty | walker.walk.ready)
        wiring.connect(m, walker.beat, wiring.flipped(self.beat))

    def _walk_or_list(self, m: Module, walk: stream.Interface, lists: ListReader) -> None:
        """Beats keep their order: a dense walk waits for the lists, and their beats wait for it."""
        walker, beat, counts = self.walker, self.beat, walk.valid & ~walk.p.is_empty
        m.d.comb += [
            walker.walk.p.eq(walk.p),
            walker.walk.valid.eq(counts & ~walk.p.is_sparse & lists.idle),
            lists.walk.p.eq(walk.p),
            lists.walk.valid.eq(counts & walk.p.is_sparse),
            walk.ready.eq(walk.p.is_empty | transfers(walker.walk) | transfers(lists.walk)),
            beat.valid.eq(walker.beat.valid | lists.beat.valid),
            beat.p.eq(Mux(walker.beat.valid, walker.beat.p, lists.beat.p)),
            walker.beat.ready.eq(beat.ready),
            lists.beat.ready.eq(beat.ready & ~walker.beat.valid),
        ]

    def _collect_walks(self, m: Module) -> stream.Interface:
        """Takes the planners' walks in the turns in which they were dealt their events."""
        if len(self.planners) == 1:
            return self.planners[0].walk
        walk = stream.Signature(walk_layout(self._config, self.merges)).create(path=("next",))
        turn = Signal(range(len(self.planners)), name="collecting")
        m.d.sync += turn.eq(turn + transfers(walk))
        m.d.comb += walk.valid.eq(Array(p.walk.valid for p in self.planners)[turn])
        m.d.comb += walk.p.eq(Array(p.walk.p.as_value() for p in self.planners)[turn])
        for n, planner in enumerate(self.planners):
            m.d.comb += planner.walk.ready.eq(walk.ready & (turn == n))
        return walk


def _deal(m: Module, source: stream.Interface, takers: Sequence[stream.Interface]) -> Value:
    """Gives each taker in turn a copy of an event. Returns whether any holds one."""
    turn = Signal(range(max(len(takers), 2)), name="dealing")
    if len(takers) > 1:
        m.d.sync += turn.eq(turn + transfers(source))
    for n, taker in enumerate(takers):
        copy = register(source.p.shape(), f"event{n}")
        m.d.comb += taker.p.eq(copy)
        with m.If(has_room(taker)):
            m.d.sync += taker.valid.eq(source.valid & (turn == n))
            with m.If(if_needed(source.valid & (turn == n))):
                m.d.sync += copy.eq(source.p)
    m.d.comb += source.ready.eq(any_of(has_room(t) & (turn == n) for n, t in enumerate(takers)))
    return any_of(taker.valid for taker in takers)
