"""Follows the beats that have started and are not yet written, and relates each new one to them."""

from collections.abc import Callable, Iterator
from itertools import pairwise

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.clocks import if_needed
from hw.rtl.lib.logic import any_of, implies, named, register
from sw_model.formats.words import ADDRESS_BITS

# A beat's results are there 8 cycles after it has started. Holding them until 10 lets the nine
# beats of a 3x3 kernel pass their states from one event to the next, with no use of the memory.
WRITE_DELAY = 10
# A beat that starts so many cycles after another on the same words is handed that one's results.
# It needs its states only 4 cycles after it has started, so 4 is enough.
FORWARDED = range(4, WRITE_DELAY)


def footprint_layout(words: int) -> data.StructLayout:
    """The state words of one beat: a bit for each, from `address` on.

    A beat that `is_whole` gives a result for every lane of those words. One that `multiplies`
    needs its states a cycle before the others do.
    """
    members = {"address": ADDRESS_BITS, "words": words, "is_whole": 1, "multiplies": 1}
    return data.StructLayout(members)


class Hazards(wiring.Component):
    """Keeps a beat from using a state that an earlier beat has yet to change.

    A beat *replaces* an earlier one if both are whole and have the same words. It then needs no
    read, and the earlier one no write.
    A beat is compared with those ahead of it once, as it is taken. The result then only shifts,
    which keeps the comparators off the path to the memory.
    Ports: `offered` and `taken` (the beat that enters the read stage), `reading` (the one that is
    there; no words if none) and `starts` (it moves on). For that beat: `must_wait` (it needs a
    result that it cannot have yet), `needs_no_read`, and `forwards` (for each distance of
    FORWARDED, whether the beat that started so long ago has the same address). For the next cycle:
    `needs_no_write`. For this one: `write_address` and `idle`.
    Latency: the outputs are valid in the cycle after `taken`. Throughput: one beat a cycle.
    """

    offered: data.View
    taken: Signal
    reading: data.View
    starts: Signal
    must_wait: Signal
    needs_no_read: Signal
    forwards: Signal
    needs_no_write: Signal
    write_address: Signal
    idle: Signal

    def __init__(self, words: int) -> None:
        self._words = words
        # The beats under way. Number n started n + 1 cycles ago.
        pending = range(WRITE_DELAY)
        self._addresses = [register(ADDRESS_BITS, f"pending{n}_address") for n in pending]
        self.pending_words = [Signal(words, name=f"pending{n}_words") for n in pending]
        # Bit n of each of these relates the beat that is being read to pending beat n.
        self._overlaps = Signal(WRITE_DELAY, name="overlaps")  # they share a word
        # They start at the same word, so that their lanes match.
        self._is_aligned = Signal(WRITE_DELAY, name="is_aligned") if words > 1 else self._overlaps
        self._replaces = Signal(WRITE_DELAY, name="replaces")
        super().__init__(
            {
                "offered": In(footprint_layout(words)),
                "taken": In(1),
                "reading": In(footprint_layout(words)),
                "starts": In(1),
                "must_wait": Out(1),
                "needs_no_read": Out(1),
                "forwards": Out(len(FORWARDED)),
                "needs_no_write": Out(1),
                "write_address": Out(ADDRESS_BITS),
                "idle": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        addresses, words, reading = self._addresses, self.pending_words, self.reading
        are_whole = register(WRITE_DELAY - 1)
        m.d.sync += words[0].eq(Mux(self.starts, reading.words, 0))
        m.d.sync += are_whole.eq(Cat(reading.is_whole, are_whole))
        for n in range(1, WRITE_DELAY):
            m.d.sync += words[n].eq(words[n - 1])
        with m.If(if_needed(reading.words.any() | ~self.idle)):
            for newer, older in pairwise([reading.address, *addresses]):
                m.d.sync += older.eq(newer)
        # By the next cycle, every beat ahead of the offered one has moved on by one place.
        self._compare(
            m,
            [reading.address, *addresses[:-1]],
            [reading.words, *words[:-1]],
            Cat(reading.is_whole, are_whole),
        )

        is_replaced = register(WRITE_DELAY - 1)
        now_replaced = named(m, "now_replaced", is_replaced | Mux(self.starts, self._replaces, 0))
        m.d.sync += is_replaced.eq(now_replaced << 1)
        m.d.comb += [
            self.needs_no_write.eq(now_replaced[WRITE_DELAY - 2]),
            self.forwards.eq(self._is_aligned[FORWARDED.start - 1 : FORWARDED.stop - 1]),
            self.write_address.eq(addresses[-1]),
            self.idle.eq(~any_of(words)),
        ]
        return m

    def _compare(
        self, m: Module, addresses: list[Value], words: list[Value], are_whole: Value
    ) -> None:
        offered = self.offered
        same_address = named(m, "same_address", Cat(own == offered.address for own in addresses))
        same_words = Cat(own == offered.words for own in words)
        replaces = same_address & same_words & are_whole & offered.is_whole.replicate(WRITE_DELAY)
        are_aligned = same_address
        if self._words == 1:
            overlaps = are_aligned = same_address & Cat(words)
        else:
            overlaps = named(m, "new_overlaps", Cat(map(self._shares_a_word, addresses, words)))
        kept = (self._overlaps, self._is_aligned, self._replaces)

        def follow(overlaps: Value, are_aligned: Value, replaces: Value, beat: data.View) -> None:
            m.d.sync += self._overlaps.eq(overlaps)
            if self._words > 1:
                m.d.sync += self._is_aligned.eq(are_aligned)
            m.d.sync += self._replaces.eq(replaces)
            m.d.sync += self.must_wait.eq(_is_blocked(overlaps, are_aligned, replaces, beat))
            m.d.sync += self.needs_no_read.eq(replaces[:-1].any())

        nothing = Const(0, WRITE_DELAY)
        with m.If(self.taken):
            follow(overlaps, are_aligned, replaces, offered)
        with m.Elif(self.starts):
            follow(nothing, nothing, nothing, self.reading)
        with m.Else():
            older = [bits.shift_left(1)[:WRITE_DELAY] for bits in kept]
            follow(older[0], older[1], older[2], self.reading)

    def _shares_a_word(self, address: Value, words: Value) -> Value:
        """Whether the offered beat and this other one do."""
        offered = self.offered
        distance = (address - offered.address)[:ADDRESS_BITS]
        return any_of(
            offered.words[own] & words[other] & (distance == (own - other) % (1 << ADDRESS_BITS))
            for own in range(self._words)
            for other in range(self._words)
        )

    def invariants(
        self, reaches: Callable[[Value, Value], Value], since_start: Value
    ) -> Iterator[Value]:
        """For proofs about one word. `reaches` tells whether a beat's words include it, and bit n
        of `since_start` that such a beat started n + 1 cycles ago.
        """
        reading = self.reading
        is_wanted = reaches(reading.address, reading.words)
        yield self.must_wait == _is_blocked(
            self._overlaps, self._is_aligned, self._replaces, reading
        )
        yield self.needs_no_read == self._replaces[:-1].any()
        for n, address in enumerate(self._addresses):
            is_pending = reaches(address, self.pending_words[n])
            yield since_start[n] == is_pending
            yield implies(is_wanted & is_pending, self._overlaps[n])
            yield implies(is_wanted & self._replaces[n], is_pending)


def _is_blocked(overlaps: Value, is_aligned: Value, replaces: Value, beat: data.View) -> Value:
    too_near = Const(0, FORWARDED.start - 1)
    can_forward = Cat(too_near, ~beat.multiplies, Const(-1, len(FORWARDED) - 1))
    is_pending = (overlaps[:-1] & ~(is_aligned[:-1] & can_forward)).any()
    # The oldest beat is being written. It is no longer forwarded, and cannot yet be read.
    return is_pending | (overlaps[-1] & ~replaces[:-1].any())
