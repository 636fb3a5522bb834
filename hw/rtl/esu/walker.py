"""Algorithm 4's three nested loops."""

from collections.abc import Iterator
from typing import NamedTuple

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.esu.walk import give_operation, place_layout, walk_layout
from hw.rtl.lib.clocks import if_needed
from hw.rtl.lib.logic import named, one_of, register, same
from hw.rtl.lib.words import beat_layout, in_quads
from sw_model.formats.config import Config
from sw_model.formats.words import GROUP_BEATS, GROUP_EVENTS

_RUN_BITS = (GROUP_BEATS - 1).bit_length()


class LoopCounters(NamedTuple):
    """For proofs: how far three nested loops over a walk have come."""

    walk: data.View
    row: Value
    column: Value
    tier: Value
    row_start: data.View
    column_start: data.View


class _Runs(NamedTuple):
    """How the C loop goes on. The defaults are those of a single event."""

    step: Value = Const(1, 1)  # in tiers
    goes_back: Value = Const(0, 1)  # to the run's start, for the next event
    changes_event: Value = Const(0, 1)
    event: Value = Const(1, 1)


class Walker(wiring.Component):
    """Steps through a walk by row (H), column (W) and channel (C), and makes a beat of each step.

    A walk holds only the kernel positions that land on neurons, so the loops skip nothing. The
    C loop takes a *tier* of `lanes` channels at a time.

        IDLE -- a walk --> WALK -- the last beat, and no further walk --> IDLE

    For a `merged` walk of several events, the C loop is cut into *runs* of GROUP_BEATS beats; the
    last run takes those that are left over too. Each event goes through a run in its turn, so the
    lanes meet each state word again just as its result is there.
    Ports: `walk` (stream in; dense and not empty) and `beat` (stream out).
    Latency: 1 cycle. Throughput: one beat a cycle, also from one walk to the next.
    """

    walk: stream.Interface
    beat: stream.Interface

    def __init__(self, config: Config, merged: bool = False) -> None:
        self._config = config
        self._merged = merged
        self._lanes = config.lanes
        self._words = config.beat_words
        self._lane_bits = (config.lanes - 1).bit_length()
        self._place_layout = place_layout(config)
        self._walk = register(walk_layout(config, merged), "current")
        self._row = register(4, "row")
        self._column = register(4, "column")
        self._tier = register(10 - self._lane_bits, "tier")
        # The place of this row's first beat, of this column's first beat, and of this beat.
        self._row_start = register(self._place_layout, "row_start")
        self._column_start = register(self._place_layout, "column_start")
        self._place = register(self._place_layout, "place")
        # This beat's weights lie right after the last beat's, so the lanes may have read them.
        self._follows = register(1, "follows")
        super().__init__(
            {
                "walk": In(stream.Signature(walk_layout(config, merged))),
                "beat": Out(stream.Signature(beat_layout(config, merged))),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        walk = self._walk
        last_tier = walk.last_channel[self._lane_bits :]
        runs = self._follow_runs(m, last_tier) if self._merged else _Runs()
        words = named(m, "words", runs.step * self._words)
        next_tier = self._moved(m, "next_tier", self._place, words, words)
        next_column = self._moved(m, "next_column", self._column_start, *_parts(walk.column_step))
        next_row = self._moved(m, "next_row", self._row_start, *_parts(walk.row_step))

        def comes_next(place: data.View) -> Value:
            quad = (self._place.weight_quad + self._words)[: len(place.weight_quad)]
            return (place.weight_quad == quad) & ~runs.changes_event

        with m.FSM():
            with m.State("IDLE"):
                self._take_walk(m)

            with m.State("WALK"):
                m.d.comb += self.beat.valid.eq(1)
                with m.If(~self.beat.ready):
                    pass
                with m.Elif((self._tier != last_tier) | runs.goes_back):  # the C loop
                    m.d.sync += self._tier.eq(self._tier + runs.step)
                    m.d.sync += self._place.eq(next_tier)
                    m.d.sync += self._follows.eq(~runs.changes_event)
                with m.Elif(self._column != walk.columns_m1):  # the W loop
                    m.d.sync += self._column.eq(self._column + 1)
                    self._begin_column(m, next_column)
                    m.d.sync += self._follows.eq(comes_next(next_column))
                with m.Elif(self._row != walk.rows_m1):  # the H loop
                    m.d.sync += self._row.eq(self._row + 1)
                    self._begin_row(m, next_row)
                    m.d.sync += self._follows.eq(comes_next(next_row))
                with m.Else():
                    self._take_walk(m)

        self._make_beat(m)
        if self._merged:
            self._give_members(m, runs)
        return m

    def _follow_runs(self, m: Module, last_tier: Value) -> _Runs:
        members, tier = self._walk.members, self._tier
        event = register(GROUP_EVENTS, "member")  # a bit for each; this is the present one
        last_run = register(len(tier) - _RUN_BITS, "last_run")
        is_group = named(m, "is_group", ~members.share & members.slots[1])
        is_last_event = ~((event << 1) & members.slots[:GROUP_EVENTS]).any()
        ends_whole_run = tier[:_RUN_BITS].all() & (tier[_RUN_BITS:] != last_run)
        ends_column = named(m, "ends_column", tier == last_tier)
        changes_event = named(m, "changes_event", is_group & (ends_column | ends_whole_run))
        goes_back = named(m, "goes_back", changes_event & ~is_last_event)

        with m.If(self.walk.ready):
            m.d.sync += event.eq(1)
            with m.If(if_needed(self.walk.valid)):
                last_whole = self.walk.p.last_channel[self._lane_bits :] - (GROUP_BEATS - 1)
                m.d.sync += last_run.eq(last_whole[_RUN_BITS:])
        with m.Elif(self.beat.ready & changes_event):
            m.d.sync += event.eq(Mux(goes_back, event << 1, 1))
        # A run that ends before a multiple of GROUP_BEATS has taken the beats that were left over.
        position = Cat(tier[:_RUN_BITS], ~tier[:_RUN_BITS].all())
        step = named(m, "step", Mux(goes_back, -position, Const(1, signed(2))))
        return _Runs(step, goes_back, changes_event, event)

    def _give_members(self, m: Module, runs: _Runs) -> None:
        beat, walk, members = self.beat.p, self._walk, self._walk.members
        later = ((runs.event[n], members[f"weights{n}"]) for n in range(1, GROUP_EVENTS))
        words = named(m, "weights_after", one_of(later))
        quads = in_quads(self._config, words, walk.operation.format)
        m.d.comb += beat.weight_quad.eq(self._place.weight_quad + quads)
        m.d.comb += beat.ends_run.eq(runs.changes_event | self.walk.ready)
        m.d.comb += beat.ticket.term.eq(Mux(members.share, 0, runs.event))
        with m.If(members.share):
            m.d.comb += beat.mask.eq(members.slots)

    def _moved(
        self, m: Module, name: str, place: data.View, words: Value | int, quads: Value | int
    ) -> data.View:
        moved = Signal(self._place_layout, name=name)
        m.d.comb += moved.address.eq(place.address + words)
        m.d.comb += moved.weight_quad.eq(place.weight_quad + quads)
        return moved

    def _take_walk(self, m: Module) -> None:
        m.d.comb += self.walk.ready.eq(1)
        with m.If(if_needed(self.walk.valid)):
            m.d.sync += self._walk.eq(self.walk.p)
            m.d.sync += self._row.eq(0)
            self._begin_row(m, self.walk.p.start)
            m.d.sync += self._follows.eq(0)
        with m.If(self.walk.valid):
            m.next = "WALK"
        with m.Else():
            m.next = "IDLE"

    def _begin_row(self, m: Module, place: data.View) -> None:
        m.d.sync += self._row_start.eq(place)
        m.d.sync += self._column.eq(0)
        self._begin_column(m, place)

    def _begin_column(self, m: Module, place: data.View) -> None:
        m.d.sync += self._column_start.eq(place)
        m.d.sync += self._tier.eq(0)
        m.d.sync += self._place.eq(place)

    def _make_beat(self, m: Module) -> None:
        """A beat is the paper's update_neuron, for each lane whose channel is in the kernel."""
        beat, walk = self.beat.p, self._walk
        m.d.comb += beat.address.eq(self._place.address)
        m.d.comb += beat.weight_quad.eq(self._place.weight_quad)
        m.d.comb += beat.follows.eq(self._follows)
        give_operation(m, "comb", beat, walk)

        is_first = named(m, "is_first_tier", self._tier == 0)
        is_last = named(m, "is_last_tier", self._tier == walk.last_channel[self._lane_bits :])
        for lane in range(self._lanes):
            # The first channel is in one of lanes 0 to 3, and no last one comes before lane 0.
            # So some lanes need no comparison, and a linter would object to a constant one.
            is_before = is_first & (lane < walk.first_channel) if lane < 3 else Const(0, 1)
            is_after = (
                is_last & (lane > walk.last_channel[: self._lane_bits]) if lane else Const(0, 1)
            )
            m.d.comb += beat.mask[lane].eq(~is_before & ~is_after)

    def invariants(self, loops: LoopCounters) -> Iterator[Value]:
        """For proofs: while it offers a beat, its registers are these counters."""
        yield same(self._walk, loops.walk)
        yield Cat(self._row, self._column, self._tier) == Cat(loops.row, loops.column, loops.tier)
        yield same(self._row_start, loops.row_start)
        yield same(self._column_start, loops.column_start)


def _parts(step: data.View) -> tuple[Value, Value]:
    return step.address, step.weight_quad
