"""The event-to-synapse unit."""

from functools import reduce
from operator import or_
from typing import Any

from amaranth import Array, Cat, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.esu.lists import ListReader
from hw.rtl.esu.planner import Planner
from hw.rtl.esu.walker import Walker, walk_layout
from hw.rtl.lib.interfaces import (
    Block,
    beat_layout,
    layout,
    read_port,
    register,
    transfers,
    word_stream,
)
from hw.rtl.lib.sram import share_port
from sw_model.formats.config import Config
from sw_model.formats.words import EventBody, Feature


class ESU(Block):
    """Turns an event into beats of synapses, skipping borders and off-stride positions.

    Ports: `event` (EventBody stream in), `beat` (stream out), `mem` (reads descriptors), `fault`
    (pulses a `Fault` for each event it must drop) and `idle`.
    Latency: 11 cycles from an event's offer to its first beat, or 5 if the event before it had
    the same population and channel; one more with 8 or 16 lanes. Descriptors are forgotten once
    idle.
    Throughput: one beat a cycle. An event is set up while the one before it is walked, in 4
    cycles, or 10 with new descriptors. Every 4 lanes have a planner, and these take turns.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        super().__init__(
            {
                "event": In(word_stream(EventBody)),
                "beat": Out(stream.Signature(beat_layout(config))),
                "mem": Out(read_port()),
                "fault": Out(3),
                "idle": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        planners = [Planner(self._config) for _ in range(self._config.beat_words)]
        for n, planner in enumerate(planners):
            m.submodules[f"planner{n}"] = planner
            m.d.comb += planner.forget.eq(self.idle & ~self.event.valid)
        m.submodules.walker = walker = Walker(self._config)
        wiring.connect(m, walker.beat, wiring.flipped(self.beat))
        holding = self._deal(m, planners)

        walk = stream.Signature(walk_layout(self._config)).create(path=("next",))
        turn = self._turns(m, "collecting", walk)
        m.d.comb += [
            walk.valid.eq(Array(planner.walk.valid for planner in planners)[turn]),
            walk.p.eq(Array(planner.walk.p.as_value() for planner in planners)[turn]),
            walk.ready.eq(walk.p.empty | walker.walk.ready),
            walker.walk.valid.eq(walk.valid & ~walk.p.empty),
            walker.walk.p.eq(walk.p),
            *(p.walk.ready.eq(walk.ready & (turn == n)) for n, p in enumerate(planners)),
            self.fault.eq(reduce(or_, (planner.fault for planner in planners))),
        ]
        units: list[Any] = [*planners]
        if Feature.SPARSE in self._config.features:
            units.append(self._read_lists(m, walk, walker))
        share_port(m, self.mem, [unit.mem for unit in units])
        m.d.comb += self.idle.eq(
            Cat(unit.idle for unit in units).all() & ~holding & ~self.beat.valid
        )
        return m

    def _read_lists(self, m: Module, walk: Any, walker: Walker) -> ListReader:
        """A sparse walk goes through the list reader, and no dense one may overtake it."""
        m.submodules.lists = lists = ListReader(self._config)
        m.d.comb += [
            lists.walk.valid.eq(walk.valid & ~walk.p.empty & walk.p.sparse),
            lists.walk.p.eq(walk.p),
            lists.single.ready.eq(walker.walk.ready),
        ]
        with m.If(lists.walk.valid | ~lists.idle):
            m.d.comb += [
                walk.ready.eq(walk.p.empty | lists.walk.ready),
                walker.walk.valid.eq(lists.single.valid),
                walker.walk.p.eq(lists.single.p),
            ]
        return lists

    def _turns(self, m: Module, name: str, port: Any) -> Any:
        if self._config.beat_words == 1:
            return 0
        turn = Signal(range(self._config.beat_words), name=name)
        m.d.sync += turn.eq(turn + transfers(port))
        return turn

    def _deal(self, m: Module, planners: list[Planner]) -> Any:
        """Several planners each need a copy of their event. Returns whether any holds one."""
        if len(planners) == 1:
            wiring.connect(m, wiring.flipped(self.event), planners[0].event)
            return Cat().any()
        turn = self._turns(m, "dealing", self.event)
        for n, own in enumerate(planner.event for planner in planners):
            held = register(layout(EventBody), f"event{n}")
            m.d.comb += own.p.eq(held)
            with m.If(~own.valid | own.ready):
                m.d.sync += [own.valid.eq(self.event.valid & (turn == n)), held.eq(self.event.p)]
        m.d.comb += self.event.ready.eq(
            Array(~p.event.valid | p.event.ready for p in planners)[turn]
        )
        return Cat(planner.event.valid for planner in planners).any()
