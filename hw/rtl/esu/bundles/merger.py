"""Gathers consecutive events of one pixel into a bundle, which has one walk. There are two kinds.

A depthwise or pooling event reaches one channel, and so one lane. The next usually comes from the
next channel: its weights and states lie in the next lane, so the two can *share* their beats.

The events of a deep kernel all reach the same states. As a *group*, they are applied to a state
word in their order, between one read and one write.
"""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.esu.bundles.cache import LOOKED_UP
from hw.rtl.esu.bundles.terms import deposit_layout
from hw.rtl.esu.walk import members_layout
from hw.rtl.lib.clocks import if_needed
from hw.rtl.lib.logic import bit_at, named, register
from hw.rtl.lib.words import ticket_layout
from sw_model.formats.config import Config
from sw_model.formats.words import BUNDLE_WAIT, GROUP_EVENTS, QUAD

# What all kernels of one bundle have in common, besides the channel of lane 0.
_COMMON = (
    *("kd_m1", "kw_m1", "kh_m1", "sl", "format", "update"),
    *("dilation_x_m1", "dilation_y_m1", "abreast"),
)


def bundle_layout(config: Config) -> data.StructLayout:
    """To the planner, a bundle is its first event. If they share, that is one for lane 0."""
    return data.StructLayout({"leader": LOOKED_UP, "members": members_layout(config)})


class Merger(wiring.Component):
    """Holds one bundle open, until it is full, an event does not fit it, or BUNDLE_WAIT is over.

    A group saves no cycles, so it does not keep a planner waiting while no event is on its way.
    The events of a residual shortcut come between those of a convolution. So a pointwise event for
    another population *passes* an open group that is not pointwise, and goes on alone.
    Ports: `event` (stream in), `bundle` (stream out), `deposit`, `free_row` and `rows_in_use` (as
    the terms have them), `ways_in_use`, `is_dry` and `is_missing` (as the cache has them), and
    `idle`.
    Latency: 1 cycle, and BUNDLE_WAIT counts those in which a planner could have taken the bundle.
    Throughput: one event a cycle, and one cycle more for one that closes a bundle.
    """

    event: stream.Interface
    bundle: stream.Interface
    deposit: data.View
    free_row: Signal
    rows_in_use: Signal
    ways_in_use: Signal
    is_dry: Signal
    is_missing: Signal
    idle: Signal

    def __init__(self, config: Config) -> None:
        self._config = config
        self._held = register(bundle_layout(config), "held")
        rows = ticket_layout(config)["row"].shape
        super().__init__(
            {
                "event": In(stream.Signature(LOOKED_UP)),
                "bundle": Out(stream.Signature(bundle_layout(config))),
                "deposit": Out(deposit_layout(config)),
                "free_row": In(rows),
                "rows_in_use": Out(rows),
                "ways_in_use": Out(2),
                "is_dry": In(1),
                "is_missing": In(1),
                "idle": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        event, bundle, new, held = self.event, self.bundle, self.event.p, self._held
        alone, is_last_lane = self._alone(m)
        has_row = self.free_row.any()
        holds = Signal()
        is_open = Signal()
        patience = register(range(BUNDLE_WAIT))

        is_shortcut = new.is_pointwise & (new.way != held.leader.way)
        lets_pass = is_open & held.leader.is_deep & ~held.leader.is_pointwise
        passes = named(m, "passes", event.valid & is_shortcut & lets_pass)
        meets = named(m, "meets", event.valid & is_open & ~passes)
        next_in_group = (held.members.slots[: GROUP_EVENTS - 1] << 1) & ~held.members.slots
        slot = named(m, "slot", Mux(new.is_narrow, alone.members.slots, next_in_group))
        free_slot = named(m, "free_slot", slot & ~held.members.slots)
        joins = named(m, "joins", meets & free_slot.any() & self._is_alike(alone))
        can_begin = named(m, "can_begin", ~holds | (~is_open & bundle.ready))
        begins = named(m, "begins", event.valid & has_row & can_begin)
        m.d.comb += [
            bundle.valid.eq((holds & ~is_open) | (passes & has_row)),
            bundle.p.eq(Mux(is_open, alone, held)),
            event.ready.eq(joins | begins | (passes & has_row & bundle.ready)),
            # A term that is kept in vain does no harm, as its slot stays free.
            self.deposit.row.eq(Mux(meets, held.members.row, Mux(event.valid, self.free_row, 0))),
            self.deposit.slot.eq(Mux(meets, free_slot, alone.members.slots)),
            self.deposit.term.v.eq(new.event.v),
            self.deposit.term.exponent.eq(new.kernel.exponent),
            self.rows_in_use.eq(
                Mux(holds, held.members.row, 0)
                | Mux(begins | (passes & bundle.ready), self.free_row, 0)
            ),
            self.ways_in_use.eq(bit_at(held.leader.way, holds)),
            self.idle.eq(~holds),
        ]

        with m.If(can_begin):
            m.d.sync += holds.eq(begins)
            m.d.sync += is_open.eq(begins & (new.is_deep | (new.is_narrow & ~is_last_lane)))
            m.d.sync += patience.eq(BUNDLE_WAIT - 1)
            with m.If(if_needed(event.valid)):
                m.d.sync += held.leader.eq(alone.leader)
                for name in ("row", "slots", "share"):
                    m.d.sync += held.members[name].eq(alone.members[name])
        with m.Elif(meets):
            is_full = Mux(new.is_narrow, is_last_lane, slot[GROUP_EVENTS - 1])
            m.d.sync += is_open.eq(joins & ~is_full)
            m.d.sync += patience.eq(BUNDLE_WAIT - 1)
            m.d.sync += held.members.slots.eq(held.members.slots | Mux(joins, slot, 0))
            self._note_weights(m, next_in_group)
        with m.Elif(is_open & bundle.ready):
            waits_in_vain = self.is_dry & (held.leader.is_deep | self.is_missing)
            m.d.sync += is_open.eq((patience != 0) & ~waits_in_vain)
            m.d.sync += patience.eq(patience - 1)
        return m

    def _alone(self, m: Module) -> tuple[data.View, Value]:
        """The new event as a bundle of its own, and whether it has the last lane that it could."""
        new, lanes = self.event.p, self._config.lanes
        first = new.kernel.first
        # Only where weights lie abreast can a bundle have more than one quad.
        last_lane = named(m, "last_lane", Mux(new.kernel.abreast, lanes - 1, QUAD - 1))
        lane = named(m, "lane", Mux(new.is_narrow, first[: len(last_lane)] & last_lane, 0))
        alone = Signal(bundle_layout(self._config))
        m.d.comb += [
            alone.members.eq(self._held.members),  # it has no use for the weights of others
            alone.leader.eq(new),
            alone.leader.kernel.first.eq(first ^ lane),
            alone.members.row.eq(self.free_row),
            alone.members.slots.eq(1 << lane),
            alone.members.share.eq(new.is_narrow),
        ]
        return alone, lane == last_lane

    def _is_alike(self, alone: data.View) -> Value:
        """Whether the new event has the open bundle's walk."""
        new, held = alone.leader, self._held.leader
        same_place = Cat(new.event[name] == held.event[name] for name in ("x_min", "y_min"))
        same_kernel = Cat(new.kernel[name] == held.kernel[name] for name in (*_COMMON, "first"))
        shares = new.is_narrow & (new.kernel.weights == held.kernel.weights)
        return (new.way == held.way) & same_place.all() & same_kernel.all() & (shares | new.is_deep)

    def _note_weights(self, m: Module, next_in_group: Value) -> None:
        members, first_weights = self._held.members, self._held.leader.kernel.weights
        for n in range(1, GROUP_EVENTS):
            with m.If(next_in_group[n]):
                m.d.sync += members[f"weights{n}"].eq(self.event.p.kernel.weights - first_weights)
