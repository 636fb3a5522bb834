"""The event-to-synapse unit: the paper's Algorithm 4.

| the paper | here |
| --- | --- |
| its REQUIRE lines | `descriptors.py` or `cache.py` reads the two descriptors |
| `continue if`, and `>> SL` | `clip.py` finds the positions that remain, `planner.py` the steps |
| the three `for` loops | `walker.py` |
| `update_neuron` | a beat, which the lanes carry out |

docs/algorithms.md goes through it line by line.
"""

from collections.abc import Sequence
from functools import reduce
from operator import or_

from amaranth import Array, Cat, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.esu.cache import DescriptorCache
from hw.rtl.esu.described import FAULT_BITS
from hw.rtl.esu.descriptors import DescriptorReader
from hw.rtl.esu.lists import ListReader
from hw.rtl.esu.merger import Merger, shares_layout
from hw.rtl.esu.planner import Planner
from hw.rtl.esu.walk import walk_layout
from hw.rtl.esu.walker import Walker
from hw.rtl.lib.logic import any_of, has_room, register, transfers
from hw.rtl.lib.memory_ports import ReadPort, read_port, share_port
from hw.rtl.lib.queue import Queue
from hw.rtl.lib.words import beat_layout, terms_layout, word_stream
from sw_model.formats.config import Config
from sw_model.formats.words import EventBody, Feature


class ESU(wiring.Component):
    """Turns an event into beats of synapses, skipping borders and off-stride positions.

        event --> descriptors --> (merger) --> planner --> walk --+--> walker -------+--> beat
                                                                  +--> list reader --+

    A sparse kernel goes to the list reader. An ESU that `merges`, as a core's does, is made for
    neurons that fire pixel by pixel: it reads the descriptors of one event a cycle, and lets the
    depthwise events of one pixel share their beats. Its beats have a `v` for each lane.
    Ports: `event` (EventBody stream in), `beat` (stream out), `mem` (reads descriptors), `fault`
    (pulses a `Fault` for each event it must drop) and `idle`.
    Latency: 11 cycles from an event's offer to its first beat, 12 with 8 or 16 lanes, and 13 if
    it merges. Descriptors that are kept save 4 or more, but they are forgotten once it is idle.
    Throughput: one beat a cycle. An event or a bundle is set up while the one before it is walked,
    in 4 cycles. Every 4 lanes have a planner, and these take turns. Unless it merges, an event
    with a new population or channel takes 6 cycles more.
    """

    event: stream.Interface
    beat: stream.Interface
    mem: ReadPort
    fault: Signal
    idle: Signal

    def __init__(self, config: Config, merges: bool = False) -> None:
        self._config = config
        self.planners = [Planner(config) for _ in range(config.beat_words)]
        # There is either one cache, or a reader for each planner.
        self.readers: Sequence[DescriptorCache | DescriptorReader] = (
            [DescriptorCache(config)]
            if merges
            else [DescriptorReader(config) for _ in self.planners]
        )
        self._merger = Merger(config) if merges else None
        self.walker = Walker(config)
        self.lists = ListReader(config) if Feature.SPARSE in config.features else None
        super().__init__(
            {
                "event": In(word_stream(EventBody)),
                "beat": Out(stream.Signature(beat_layout(config, merges))),
                "mem": Out(read_port()),
                "fault": Out(FAULT_BITS),
                "idle": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        for n, reader in enumerate(self.readers):
            m.submodules[f"descriptors{n}"] = reader
            m.d.comb += reader.forget.eq(self.idle & ~self.event.valid)
        for n, planner in enumerate(self.planners):
            m.submodules[f"planner{n}"] = planner
        m.d.comb += self.fault.eq(reduce(or_, (planner.fault for planner in self.planners)))
        m.submodules.walker = self.walker

        if self._merger:
            holds_event = self._describe_then_deal(m, self._merger)
        else:
            holds_event = self._deal_then_describe(m)
        walk = self._collect_walks(m)

        beat = stream.Signature(beat_layout(self._config)).create(path=("walked",))
        readers: list[DescriptorCache | DescriptorReader | ListReader] = [*self.readers]
        if self.lists:
            m.submodules.lists = self.lists
            readers.append(self.lists)
            self._walk_or_list(m, walk, self.lists, beat)
        else:
            self._walk_only(m, walk, beat)
        if self._merger:
            self._add_shares(m, self._merger, walk, beat)
        else:
            wiring.connect(m, beat, wiring.flipped(self.beat))

        share_port(m, self.mem, [reader.mem for reader in readers])
        readers_are_idle = Cat(reader.idle for reader in readers).all()
        holds_walk = any_of(planner.walk.valid for planner in self.planners)
        m.d.comb += self.idle.eq(readers_are_idle & ~holds_event & ~holds_walk & ~beat.valid)
        return m

    def _describe_then_deal(self, m: Module, merger: Merger) -> Value:
        """Returns whether an event waits between the cache and a planner."""
        (cache,) = self.readers
        wiring.connect(m, wiring.flipped(self.event), cache.event)
        m.submodules.merger = merger
        wiring.connect(m, cache.described, merger.event)
        takers = [planner.described for planner in self.planners]
        return _deal(m, merger.bundle, takers) | ~merger.idle

    def _deal_then_describe(self, m: Module) -> Value:
        """Returns whether an event waits for a reader."""
        for reader, planner in zip(self.readers, self.planners, strict=True):
            wiring.connect(m, reader.described, planner.described)
        if len(self.readers) > 1:
            return _deal(m, self.event, [reader.event for reader in self.readers])
        wiring.connect(m, wiring.flipped(self.event), self.readers[0].event)
        return any_of([])

    def _walk_only(self, m: Module, walk: stream.Interface, beat: stream.Interface) -> None:
        """An empty walk is dropped."""
        walker = self.walker
        m.d.comb += walker.walk.p.eq(walk.p)
        m.d.comb += walker.walk.valid.eq(walk.valid & ~walk.p.is_empty)
        m.d.comb += walk.ready.eq(walk.p.is_empty | walker.walk.ready)
        wiring.connect(m, walker.beat, wiring.flipped(beat))

    def _walk_or_list(
        self, m: Module, walk: stream.Interface, lists: ListReader, beat: stream.Interface
    ) -> None:
        """Beats keep their order: a dense walk waits for the lists, and their beats wait for it."""
        walker, counts = self.walker, walk.valid & ~walk.p.is_empty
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

    def _add_shares(
        self, m: Module, merger: Merger, walk: stream.Interface, beat: stream.Interface
    ) -> None:
        """A bundle's shares pass its planner by, and join its beats."""
        # A planner has at most one bundle and one walk, so this never fills up.
        m.submodules.shares = waiting = Queue(shares_layout(self._config), 2 * len(self.planners))
        m.d.comb += waiting.put.valid.eq(transfers(merger.bundle))
        m.d.comb += waiting.put.p.eq(merger.shares)
        m.d.comb += waiting.get.ready.eq(transfers(walk))
        shares = register(shares_layout(self._config), "walked_shares")
        with m.If(self.walker.walk.ready):
            m.d.sync += shares.eq(waiting.get.p)

        out, terms = self.beat, terms_layout(self._config.lanes).members
        m.d.comb += out.valid.eq(beat.valid)
        m.d.comb += beat.ready.eq(out.ready)
        for name in beat_layout(self._config).members:
            copies = self._config.lanes if name in terms else 1
            m.d.comb += out.p[name].eq(beat.p[name].replicate(copies))
        with m.If(self.walker.beat.valid & shares.mask.any()):
            for name in shares_layout(self._config).members:
                m.d.comb += out.p[name].eq(shares[name])

    def _collect_walks(self, m: Module) -> stream.Interface:
        """Takes the planners' walks in the turns in which they were dealt their events."""
        if len(self.planners) == 1:
            return self.planners[0].walk
        walk = stream.Signature(walk_layout(self._config)).create(path=("next",))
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
            m.d.sync += copy.eq(source.p)
    m.d.comb += source.ready.eq(any_of(has_room(t) & (turn == n) for n, t in enumerate(takers)))
    return any_of(taker.valid for taker in takers)
