"""The triggers that wait for the fire scan."""

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.clocks import if_needed
from hw.rtl.lib.logic import register, transfers
from hw.rtl.lib.queue import Queue
from hw.rtl.lib.words import layout, word_stream
from sw_model.formats.config import Config
from sw_model.formats.words import HOST_ID, WINDOWS_A_STEP, Feature, Trigger


class Triggers(wiring.Component):
    """Takes every trigger at once, as one that waited in a link could deadlock the mesh.

    One for a whole population needs only a bit, so any number of those can wait. The lowest
    population comes first, and all must agree on `clear`. Triggers with a window keep their
    order, and there is room for WINDOWS_A_STEP of them.
    Ports: `given` (Trigger stream in; always ready), `due` (Trigger stream out; it is read in
    place), `is_lost` (a window has found no room) and `idle`.
    Latency: 2 cycles, or 3 for a whole population.
    Throughput: one trigger a cycle going in, and one in two going out.
    """

    given: In(word_stream(Trigger))
    due: Out(word_stream(Trigger))
    is_lost: Out(1)
    idle: Out(1)

    def __init__(self, config: Config) -> None:
        super().__init__()
        self._has_windows = Feature.WINDOWS in config.features

    def elaborate(self, platform: object) -> Module:
        m = Module()
        given, due = self.given, self.due
        has_window = given.p.window.any()
        m.d.comb += given.ready.eq(1)

        pending = Signal(HOST_ID + 1)  # a bit for each population
        clearing = register(1)
        arrives = Signal()  # a trigger for a whole population
        arriving_id = register(5)
        m.d.sync += arrives.eq(given.valid & ~has_window)
        with m.If(if_needed(given.valid)):
            m.d.sync += arriving_id.eq(given.p.id_p)
        with m.If(given.valid & ~has_window):
            m.d.sync += clearing.eq(given.p.clear)

        is_whole = Signal()  # the trigger that is due is for a whole population
        id_p = register(5)
        with m.If(~due.valid):
            for n in reversed(range(len(pending))):  # so the lowest wins
                with m.If(pending[n]):
                    m.d.sync += id_p.eq(n)
            m.d.sync += is_whole.eq(pending.any())
        with m.Elif(due.ready):
            m.d.sync += is_whole.eq(0)
        # Its bit is cleared as it becomes due, so that it can be triggered again while it fires.
        was_whole = Signal()
        m.d.sync += was_whole.eq(is_whole)
        begins = is_whole & ~was_whole
        with m.If(if_needed(arrives | begins)):
            for n, is_pending in enumerate(pending):
                with m.If(arrives & (arriving_id == n)):
                    m.d.sync += is_pending.eq(1)
                with m.Elif(begins & (id_p == n)):
                    m.d.sync += is_pending.eq(0)
        has_whole = arrives | pending.any()

        is_window = Signal()  # the trigger that is due has a window
        holds_window = Signal()
        m.d.comb += due.valid.eq(is_whole | is_window)
        m.d.comb += due.p.id_p.eq(id_p)
        m.d.comb += due.p.clear.eq(clearing)
        m.d.comb += self.is_lost.eq(given.valid & has_window)
        if self._has_windows:
            m.submodules.windows = windows = Queue(layout(Trigger), WINDOWS_A_STEP)
            m.d.comb += windows.put.valid.eq(given.valid & has_window)
            m.d.comb += windows.put.p.eq(given.p)
            m.d.comb += self.is_lost.eq(windows.put.valid & ~windows.put.ready)
            m.d.comb += holds_window.eq(windows.get.valid)
            m.d.comb += windows.get.ready.eq(is_window & transfers(due))
            m.d.sync += is_window.eq(
                (is_window & ~due.ready) | (~due.valid & ~has_whole & windows.get.valid)
            )
            with m.If(is_window):
                m.d.comb += due.p.eq(windows.get.p)
        m.d.comb += self.idle.eq(~has_whole & ~holds_window & ~due.valid)
        return m
