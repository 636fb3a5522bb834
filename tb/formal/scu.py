"""The SCU runs every axon of every neuron once and in order, and follows Algorithm 5."""

from amaranth import Mux, Signal

from hw.rtl.lib.logic import transfers
from hw.rtl.lib.words import view
from hw.rtl.scu import SCU, WatchedAxon
from sw_model.formats.words import Axon
from tb.formal.properties import Properties


class ScuProperties(Properties):
    def __init__(self, config):
        super().__init__(SCU(config))
        self._hit_detection = config.hit_detection

    def state(self, m, scu):
        # The axons that were taken with their neurons, and have been neither sent nor filtered.
        owed = Signal(10)
        offers = scu.event.valid | scu.filtered
        resolves = transfers(scu.event) | scu.filtered
        m.d.sync += owed.eq(owed + Mux(transfers(scu.fire), scu.fire.p.axon_count, 0) - resolves)
        watched = self._watch_any_axon(m, scu, owed, resolves)
        self.check_invariants(scu.invariants(owed, watched))

        was_stalled, holds = self.handshake(scu.event.valid, scu.event.ready, scu.event.p)
        self.check(holds)
        self.check(~(scu.event.valid & scu.filtered))
        self.check(owed != 0, when=offers)
        self.check(owed == 0, when=scu.idle)
        self.cover(was_stalled & ~scu.fire.ready & (owed > 5))

        unhindered = Signal(3)
        waits = (owed != 0) & scu.mem.ready & scu.event.ready & ~resolves
        m.d.sync += unhindered.eq(Mux(waits, unhindered + 1, 0))
        self.check(unhindered < 5)

        self._check_event(scu, watched, is_due=watched.is_owed & (watched.ahead == 0) & offers)

    def _watch_any_axon(self, m, scu, owed, resolves):
        """Picks any axon of any neuron that is taken, and counts those that must come before it."""
        address = self.any_constant(15)
        word = self.any_constant(64)
        self.serve(scu.mem, address, word)
        is_owed, neuron, ahead = Signal(), Signal.like(scu.fire.p), Signal(10)
        index = self.any_constant(8)

        def has_it(firing):
            return (index < firing.axon_count) & ((firing.axons + index)[:15] == address)

        picks = self.any_sequence(1)
        with m.If(picks & ~is_owed & transfers(scu.fire) & has_it(scu.fire.p)):
            m.d.sync += is_owed.eq(1)
            m.d.sync += neuron.eq(scu.fire.p)
            m.d.sync += ahead.eq(owed - resolves + index)
        with m.Elif(is_owed & resolves):
            m.d.sync += is_owed.eq(ahead != 0)
            m.d.sync += ahead.eq(ahead - 1)
        self.check(has_it(neuron), when=is_owed)
        self.cover(is_owed & (ahead == 2))
        return WatchedAxon(address, word, is_owed, neuron, index, ahead)

    def _check_event(self, scu, watched, is_due):
        event, source, axon = scu.event, watched.neuron, view(Axon, watched.word)
        x_min = (source.x << axon.us) + axon.x_off
        y_min = (source.y << axon.us) + axon.y_off
        w, h = 8 * (axon.w_m1 + 1), 8 * (axon.h_m1 + 1)
        if self._hit_detection:
            hit = (-axon.kw_m1 <= x_min) & (x_min < w) & (-axon.kh_m1 <= y_min) & (y_min < h)
        else:
            hit = (x_min < 256) & (y_min < 256)
        self.check(event.valid == hit, when=is_due)
        expected = {
            "x_min": x_min,
            "y_min": y_min,
            "c_src": (source.c + axon.c_off)[:12],
            "v": source.v,
            "id_p": axon.id_p,
            "ad_x": axon.ad_x,
            "ad_y": axon.ad_y,
        }
        for name, value in expected.items():
            self.check(event.p[name] == value, when=is_due & hit)

        # No event is dropped if any position of its kernel lies in the destination.
        dx, dy = self.any_constant(4), self.any_constant(4)
        x, y = x_min + dx, y_min + dy
        in_kernel = (dx <= axon.kw_m1) & (dy <= axon.kh_m1)
        is_needed = in_kernel & (x >= 0) & (x < w) & (y >= 0) & (y < h)
        self.check(event.valid, when=is_due & is_needed)
        self.cover(is_due & is_needed & (x_min < 0) & (axon.us == 2))
        self.cover(is_due & scu.filtered)
