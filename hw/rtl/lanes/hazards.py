"""Keeps a beat from using a state that an earlier beat has yet to change."""

from collections.abc import Callable, Iterable, Iterator

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.lanes.update import NeuronUpdate
from hw.rtl.lib.logic import any_of, implies, register
from sw_model.formats.words import ADDRESS_BITS

# A beat's result is there 6 cycles after its read, and is written a cycle later. With an even
# distance, the read and the write of one cycle would often want the same bank.
WRITE_DELAY = NeuronUpdate.LATENCY + 2
# A beat that starts so many cycles after another on the same words is handed that one's results.
FORWARDED = (4, 5, 6)


def footprint_layout(words: int) -> data.StructLayout:
    """The state words of one beat: a bit for each, from `address` on."""
    return data.StructLayout({"address": ADDRESS_BITS, "words": words})


class Hazards(wiring.Component):
    """Follows each beat from the read of its states to their write.

    A beat is compared with those ahead of it once, as it is taken. The result then only shifts,
    which keeps the comparators off the path to the memory.
    Ports: `offered` and `taken` (the beat that enters the read stage), `reading` (the one that is
    there; no words if none) and `starts` (it moves on); `must_wait` (it needs a result that it
    cannot have yet), `forwards` (for each distance of FORWARDED, whether the beat that started so
    long ago has the same address), `write_address` (of the oldest beat) and `idle`.
    Latency: `must_wait` is valid in the cycle after `taken`. Throughput: one beat a cycle.
    """

    offered: data.View
    taken: Signal
    reading: data.View
    starts: Signal
    must_wait: Signal
    forwards: Signal
    write_address: Signal
    idle: Signal

    def __init__(self, words: int) -> None:
        self._words = words
        depth = WRITE_DELAY
        # The beats under way, the newest first.
        self._addresses = [register(ADDRESS_BITS, f"pending{n}_address") for n in range(depth)]
        self._pending_words = [Signal(words, name=f"pending{n}_words") for n in range(depth)]
        # Bit n says that the beat being read shares a word with pending beat n.
        self._overlaps = Signal(depth, name="overlaps")
        # Bit n says that the two start at the same word, so that their lanes match.
        self._matches = Signal(depth, name="is_aligned") if words > 1 else self._overlaps
        super().__init__(
            {
                "offered": In(footprint_layout(words)),
                "taken": In(1),
                "reading": In(footprint_layout(words)),
                "starts": In(1),
                "must_wait": Out(1),
                "forwards": Out(len(FORWARDED)),
                "write_address": Out(ADDRESS_BITS),
                "idle": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        addresses, words = self._addresses, self._pending_words
        m.d.sync += addresses[0].eq(self.reading.address)
        m.d.sync += words[0].eq(Mux(self.starts, self.reading.words, 0))
        for n in range(1, WRITE_DELAY):
            m.d.sync += addresses[n].eq(addresses[n - 1])
            m.d.sync += words[n].eq(words[n - 1])

        # By the next cycle, every beat ahead of the offered one has moved on by one place.
        addresses_ahead = [self.reading.address, *addresses[:-1]]
        words_ahead = [self.reading.words, *words[:-1]]
        overlaps = map(self._shares_a_word, addresses_ahead, words_ahead)
        next_overlaps = next_matches = self._follow(m, self._overlaps, overlaps)
        if self._words > 1:
            matches = (address == self.offered.address for address in addresses_ahead)
            next_matches = self._follow(m, self._matches, matches)
        m.d.sync += self.must_wait.eq(_is_blocked(next_overlaps, next_matches))

        m.d.comb += self.forwards.eq(Cat(self._matches[distance - 1] for distance in FORWARDED))
        m.d.comb += self.write_address.eq(addresses[-1])
        m.d.comb += self.idle.eq(~any_of(words))
        return m

    def _follow(self, m: Module, bits: Signal, comparisons: Iterable[Value]) -> Value:
        """Loads or shifts a register that has a bit for each pending beat. Returns its input."""
        next_bits = Signal(WRITE_DELAY, name=f"next_{bits.name}")
        with m.If(self.taken):
            m.d.comb += next_bits.eq(Cat(comparisons))
        with m.Elif(~self.starts):
            m.d.comb += next_bits.eq(bits << 1)
        m.d.sync += bits.eq(next_bits)
        return next_bits

    def _shares_a_word(self, address: Value, words: Value) -> Value:
        """Whether the offered beat and this other one do."""
        offered = self.offered
        if self._words == 1:
            return words & (offered.address == address)
        distance = (address - offered.address)[:ADDRESS_BITS]
        return any_of(
            offered.words[own] & words[other] & (distance == (own - other) % (1 << ADDRESS_BITS))
            for own in range(self._words)
            for other in range(self._words)
        )

    def invariants(
        self, reaches: Callable[[Value, Value], Value], since_read: Value
    ) -> Iterator[Value]:
        """For proofs about one word. `reaches` tells whether a beat's words include it, and bit n
        of `since_read` that it was read n + 1 cycles ago.
        """
        is_wanted = reaches(self.reading.address, self.reading.words)
        yield self.must_wait == _is_blocked(self._overlaps, self._matches)
        for n, (address, words) in enumerate(
            zip(self._addresses, self._pending_words, strict=True)
        ):
            is_pending = reaches(address, words)
            yield since_read[n] == is_pending
            yield implies(is_wanted & is_pending, self._overlaps[n])
            is_compared = self.reading.words.any() & words.any()
            yield implies(is_compared & self._matches[n], address == self.reading.address)


def _is_blocked(overlaps: Value, matches: Value) -> Value:
    can_forward = Const(sum(1 << distance - 1 for distance in FORWARDED), WRITE_DELAY)
    return (overlaps & ~(matches & can_forward)).any()
