"""What the chip remembers of errors, overflows and ended frames."""

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.clocks import if_needed
from hw.rtl.lib.words import layout
from sw_model.formats.registers import Flags

_HARMLESS = Flags(overflow=1, frame_done=1).pack()
_ERRORS = (1 << Flags.width()) - 1 - _HARMLESS


class FlagKeeper(wiring.Component):
    """Keeps each flag until the host acknowledges it, and each error until a reset.

    An interrupt handler may acknowledge a flag before the frame's end. That end still reports it.
    Ports: all are listed below.
    Latency: 1 cycle. Throughput: any flags in every cycle.
    """

    raised: In(layout(Flags))
    acknowledged: In(Flags.width())
    frame_ends: In(1)

    flags: Out(Flags.width())
    errors: Out(Flags.width())
    reported: Out(layout(Flags))  # by the end of a frame

    def elaborate(self, platform: object) -> Module:
        m = Module()
        raised = self.raised.as_value()
        has_overflowed = Signal()  # in this frame
        with m.If(if_needed(raised.any() | self.acknowledged.any())):
            m.d.sync += self.flags.eq(self.flags & ~self.acknowledged | raised)
            m.d.sync += self.errors.eq((self.errors | raised) & _ERRORS)
        m.d.sync += has_overflowed.eq(has_overflowed & ~self.frame_ends | self.raised.overflow)
        m.d.comb += self.reported.eq(self.flags | self.errors)
        with m.If(has_overflowed):
            m.d.comb += self.reported.overflow.eq(1)
        return m
