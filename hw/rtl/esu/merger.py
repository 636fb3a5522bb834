"""Lets the events of a depthwise or pooling layer share their beats.

Such an event reaches one channel, and so one lane. The next event usually comes from the next
channel of the same pixel: it has the same walk, and its weights and states lie in the next lane.
"""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.esu.described import DESCRIBED
from hw.rtl.lib.logic import named, register, transfers
from hw.rtl.lib.words import terms_layout
from sw_model.formats.config import Config
from sw_model.formats.words import QUAD

PATIENCE = 15  # cycles for which an event waits for another to join it
# The kernels of one bundle differ only in their channel and their exponent.
_COMMON = (
    *("kw_m1", "kh_m1", "sl", "weights", "format", "update"),
    *("dilation_x_m1", "dilation_y_m1", "abreast"),
)


def shares_layout(config: Config) -> data.StructLayout:
    """What each lane has of a bundle. `mask` is zero for an event that reaches several channels."""
    return data.StructLayout({"mask": config.lanes, **terms_layout(config.lanes).members})


class Merger(wiring.Component):
    """Gathers consecutive events into bundles. To the planner, a bundle is one event for lane 0.

    Ports: `event` (DESCRIBED stream in), `bundle` (DESCRIBED stream out), `shares` (valid with
    `bundle`) and `idle`.
    Latency: 1 cycle. An event for one channel waits until the next cannot join it, or its last
    lane is taken, or PATIENCE has run out. Throughput: one event a cycle.
    """

    event: stream.Interface
    bundle: stream.Interface
    shares: data.View
    idle: Signal

    def __init__(self, config: Config) -> None:
        self._config = config
        self._lane_bits = (config.lanes - 1).bit_length()
        self._held = register(DESCRIBED, "held")
        self._shares = register(shares_layout(config), "held_shares")
        super().__init__(
            {
                "event": In(stream.Signature(DESCRIBED)),
                "bundle": Out(stream.Signature(DESCRIBED)),
                "shares": Out(shares_layout(config)),
                "idle": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        event, bundle, kernel = self.event, self.bundle, self.event.p.kernel
        is_narrow = named(
            m, "is_narrow", (kernel.kd_m1 == 0) & ~kernel.sparse & ~event.p.fault.any()
        )
        # Only where weights lie abreast can a bundle have more than one quad.
        last_lane = named(m, "last_lane", Mux(kernel.abreast, self._config.lanes - 1, QUAD - 1))
        lane = named(m, "lane", kernel.first[: self._lane_bits] & last_lane)
        lane_0 = named(
            m, "lane_0", Cat(kernel.first[: len(lane)] ^ lane, kernel.first[len(lane) :])
        )

        holds = Signal()
        patience = register(range(PATIENCE + 1))  # it is zero once the bundle is closed
        is_alike = named(m, "is_alike", is_narrow & self._fits_bundle(lane, lane_0))
        joins = named(m, "joins", event.valid & holds & (patience != 0) & is_alike)
        m.d.comb += [
            bundle.valid.eq(holds & ((patience == 0) | (event.valid & ~is_alike))),
            bundle.p.eq(self._held),
            self.shares.eq(self._shares),
            event.ready.eq(joins | ~holds | transfers(bundle)),
            self.idle.eq(~holds),
        ]

        with m.If(transfers(event)):
            m.d.sync += holds.eq(1)
            m.d.sync += patience.eq(Mux(is_narrow & (lane != last_lane), PATIENCE, 0))
            self._take_lane(m, lane, joins, is_narrow)
            with m.If(~joins):
                m.d.sync += self._held.eq(event.p)
                m.d.sync += self._held.kernel.first.eq(Mux(is_narrow, lane_0, kernel.first))
        with m.Elif(transfers(bundle)):
            m.d.sync += holds.eq(0)
        with m.Elif(patience != 0):
            m.d.sync += patience.eq(patience - 1)
        return m

    def _fits_bundle(self, lane: Value, lane_0: Value) -> Value:
        """Whether the event has the bundle's walk, and a lane that is still free."""
        new, held = self.event.p, self._held
        same_place = Cat(new.event[name] == held.event[name] for name in ("id_p", "x_min", "y_min"))
        same_kernel = Cat(new.kernel[name] == held.kernel[name] for name in _COMMON)
        is_free = ~self._shares.mask.bit_select(lane, 1)
        return same_place.all() & same_kernel.all() & (lane_0 == held.kernel.first) & is_free

    def _take_lane(self, m: Module, lane: Value, joins: Value, is_narrow: Value) -> None:
        new, shares = self.event.p, self._shares
        for n in range(self._config.lanes):
            with m.If(~joins | (lane == n)):
                m.d.sync += shares.mask[n].eq(is_narrow & (lane == n))
                for name, term in (("v", new.event.v), ("exponent", new.kernel.exponent)):
                    m.d.sync += shares[name].word_select(n, len(term)).eq(term)
