"""Keeps a beat from reading a state that an earlier beat has yet to write."""

from collections.abc import Callable, Iterator

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.logic import any_of, implies, register
from sw_model.formats.words import ADDRESS_BITS

# Only an address's low bits are compared. Words that are a multiple of 1,024 apart then look alike,
# which is rare, and costs only a needless wait.
_COMPARED_BITS = 10


def footprint_layout(words: int) -> data.StructLayout:
    """The state words of one beat: a bit for each, from `address` on."""
    return data.StructLayout({"address": ADDRESS_BITS, "words": words})


class Hazards(wiring.Component):
    """Follows each beat from the read of its states to their write, `depth` cycles later.

    A beat is compared with those ahead of it once, as it is taken. The result then only shifts,
    which keeps the comparators off the path to the memory.
    Ports: `offered` and `taken` (the beat that enters the read stage), `reading` (the one that is
    there; no words if none) and `starts` (it moves on); `must_wait` (it shares a word with a beat
    under way), `write_address` (of the oldest beat) and `idle`.
    Latency: `must_wait` is valid in the cycle after `taken`. Throughput: one beat a cycle.
    """

    offered: data.View
    taken: Signal
    reading: data.View
    starts: Signal
    must_wait: Signal
    write_address: Signal
    idle: Signal

    def __init__(self, words: int, depth: int) -> None:
        self._words = words
        self._depth = depth
        # The beats under way, the newest first.
        self._addresses = [register(ADDRESS_BITS, f"pending{n}_address") for n in range(depth)]
        self._pending_words = [Signal(words, name=f"pending{n}_words") for n in range(depth)]
        # Bit n says that the beat being read shares a word with pending beat n.
        self._waits_for = Signal(depth, name="waits_for")
        super().__init__(
            {
                "offered": In(footprint_layout(words)),
                "taken": In(1),
                "reading": In(footprint_layout(words)),
                "starts": In(1),
                "must_wait": Out(1),
                "write_address": Out(ADDRESS_BITS),
                "idle": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        addresses, words, waits_for = self._addresses, self._pending_words, self._waits_for
        m.d.sync += addresses[0].eq(self.reading.address)
        m.d.sync += words[0].eq(Mux(self.starts, self.reading.words, 0))
        for n in range(1, self._depth):
            m.d.sync += addresses[n].eq(addresses[n - 1])
            m.d.sync += words[n].eq(words[n - 1])

        next_waits_for = Signal(self._depth)
        with m.If(self.taken):
            # By the next cycle, every beat ahead of it has moved on by one place.
            shares = [self._shares_a_word(self.reading.address, self.reading.words)]
            shares += map(self._shares_a_word, addresses[:-1], words[:-1])
            m.d.comb += next_waits_for.eq(Cat(shares))
        with m.Else():
            m.d.comb += next_waits_for.eq(waits_for << 1)
        m.d.sync += waits_for.eq(next_waits_for)
        m.d.sync += self.must_wait.eq(next_waits_for.any())

        m.d.comb += self.write_address.eq(addresses[-1])
        m.d.comb += self.idle.eq(~any_of(words))
        return m

    def _shares_a_word(self, address: Value, words: Value) -> Value:
        """Whether the offered beat and this other one do."""
        offered = self.offered
        if self._words == 1:
            return words & (offered.address[:_COMPARED_BITS] == address[:_COMPARED_BITS])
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
        yield self.must_wait == self._waits_for.any()
        for n, pending in enumerate(map(reaches, self._addresses, self._pending_words)):
            yield since_read[n] == pending
            yield implies(is_wanted & pending, self._waits_for[n])
