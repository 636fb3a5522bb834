"""The lanes never read a state word while an earlier beat has yet to write it."""

from amaranth import Cat, Signal

from hw.rtl.lanes.lanes import Lanes
from hw.rtl.lanes.update import NeuronUpdate
from hw.rtl.lib.logic import any_of
from hw.rtl.lib.memory_ports import words_of
from sw_model.formats.words import ADDRESS_BITS
from tb.formal.properties import Properties


class LanesProperties(Properties):
    def __init__(self, config):
        super().__init__(Lanes(config))

    def state(self, m, lanes):
        address = self.any_constant(ADDRESS_BITS)
        if len(lanes.states.valid) > 1:
            # The solver cannot follow the sums of wide beats for every address. To reach one of
            # the first words from below, a beat must carry through every bit.
            self.assume(address < len(lanes.states.valid))

        def reaches(first, words):
            """Whether `address` is among these words."""
            return any_of(
                own & ((first + n)[:ADDRESS_BITS] == address) for n, own in enumerate(words)
            )

        is_asked = reaches(lanes.states.addr, lanes.states.valid)
        is_written = reaches(lanes.write.addr, words_of(lanes.write.mask))
        # Bit n is set n + 1 cycles after the word was read.
        since_read = Signal(1 + NeuronUpdate.LATENCY)
        m.d.sync += since_read.eq(Cat(is_asked & lanes.states.ready, since_read))

        self.check_invariants(lanes.hazards.invariants(reaches, since_read))

        # A write comes only as that bit leaves, so the word is pending just while a bit is set.
        self.check(since_read[-1], when=is_written)
        self.check(~is_asked, when=since_read.any())
        self.check(~lanes.idle, when=since_read.any())
        self.cover(is_asked & self.past(is_written & lanes.hazard))
