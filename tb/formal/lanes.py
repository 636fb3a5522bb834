"""A beat starts on a state word only if every result that is under way for it will be forwarded,
and it leaves out its read only if one is.
"""

from amaranth import Cat, Signal

from hw.rtl.lanes.hazards import FORWARDED, WRITE_DELAY
from hw.rtl.lanes.lanes import Lanes
from hw.rtl.lib.logic import any_of
from hw.rtl.lib.memory_ports import words_of
from sw_model.formats.words import ADDRESS_BITS
from tb.formal.properties import Properties


class LanesProperties(Properties):
    def __init__(self, config):
        super().__init__(Lanes(config))

    def state(self, m, lanes):
        address, hazards = self.any_constant(ADDRESS_BITS), lanes.hazards
        if len(lanes.states.valid) > 1:
            # The solver cannot follow the sums of wide beats for every address. To reach one of
            # the first words from below, a beat must carry through every bit.
            self.assume(address < len(lanes.states.valid))

        def reaches(first, words):
            """Whether `address` is among these words."""
            return any_of(
                own & ((first + n)[:ADDRESS_BITS] == address) for n, own in enumerate(words)
            )

        starts = hazards.starts & reaches(hazards.reading.address, hazards.reading.words)
        is_read = reaches(lanes.states.addr, lanes.states.valid) & lanes.states.ready
        is_written = reaches(lanes.write.addr, words_of(lanes.write.mask))
        # Bit n is set n + 1 cycles after a beat has started on the word.
        since_start = Signal(WRITE_DELAY)
        m.d.sync += since_start.eq(Cat(starts, since_start))

        self.check_invariants(hazards.invariants(reaches, since_start))
        self.check_invariants(lanes.invariants())

        # A write comes only as that bit leaves, so the word is pending just while a bit is set.
        self.check(since_start[-1], when=is_written)
        self.check(~starts, when=since_start[: FORWARDED.start - 1].any())
        is_superseded = hazards.needs_no_read & since_start[:-1].any()
        self.check(is_superseded, when=starts & since_start[-1])
        self.check(~starts, when=since_start[FORWARDED.start - 1] & hazards.reading.multiplies)
        for distance, is_forwarded in zip(FORWARDED, hazards.forwards, strict=True):
            self.check(is_forwarded, when=starts & since_start[distance - 1])
        self.check(is_read | since_start.any(), when=starts)
        self.check(~lanes.idle, when=since_start.any())
        self.cover(starts & ~is_read & self.past(lanes.hazard))
