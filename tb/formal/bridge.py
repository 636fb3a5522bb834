"""A bridge loses, repeats and reorders nothing, on any two clocks and with any delay on its wires.

The proof is of one end, whose wires come from nowhere. It assumes of the far end only what it shows
of this one. Wires that delay what they carry, however long, keep each of these rules true:

1. A word goes out as its flits, in order. No flit and no credit goes out before `up` has come in.
2. No more words go out than the queue holds, beyond those whose credits came two cycles ago.
3. A credit goes out for each word that is passed on, which came two cycles ago or more.

From those it follows that `get` gives exactly the words that came in, in their order. It holds from
whenever the receiver begins to listen, until the bridge next goes down.
"""

from itertools import pairwise

from amaranth import Cat, ClockDomain, Mux, Signal

from hw.rtl.edges.bridge import Bridge
from hw.rtl.edges.greeter import DEAF_CYCLES
from hw.rtl.lib.logic import implies, transfers
from sw_model.formats.edges import Message, credits_of, flits_of
from sw_model.formats.words import Packet
from tb.formal.properties import Properties

COUNT_BITS = 7  # Counts wrap, and no two that are compared are half that far apart.


def ahead(later, earlier):
    return (later - earlier)[:COUNT_BITS]


def gray(count, bits):
    return count[:bits] ^ count[1:bits]


class BridgeProperties(Properties):
    has_two_clocks = True
    word, leads = Packet, True

    def __init__(self, config):
        self.bits, self.depth = config.edge_bits, credits_of(config.edge_bits)
        self.flits = flits_of(self.word, self.bits)
        super().__init__(Bridge(self.word, self.bits, self.depth, leads=self.leads))

    def state(self, m, bridge):
        self.is_deaf = bridge.greeter.is_deaf
        m.domains.wires = wires = ClockDomain(async_reset=True, local=True)
        m.d.comb += wires.clk.eq(bridge.inward.clk)
        m.d.comb += wires.rst.eq(self.is_deaf)
        self.listens = ~self.is_deaf
        self.check_invariants(bridge.greeter.invariants())
        self._waits_for_up(m, bridge)
        self._receives(m, bridge)
        self._sends(m, bridge)

    def _waits_for_up(self, m, bridge):
        """The second half of rule 1: assumed of the far end, and shown of this one."""
        inward, outward, deaf_cycles = bridge.inward, bridge.outward, self._deaf_cycles()
        self.assume(outward.up, when=self.listens & (inward.valid | inward.credit))
        up_has_come = Signal(name="up_has_come")  # since this end last went down
        has_just_gone_down = self.is_deaf & (deaf_cycles == 0)
        m.d.sync += up_has_come.eq(inward.up | (up_has_come & ~has_just_gone_down))
        self.check(self.past(bridge.is_up), when=outward.valid | outward.credit)
        self.check(up_has_come, when=bridge.is_up if self.leads else self.listens)
        for number, stage in enumerate(self.registers("up", "stage0", "stage1")):
            self.check(up_has_come, when=stage & (self.listens | (deaf_cycles > number)))

    def _receives(self, m, bridge):
        """Assumes rules 1 and 2 of the words that come in. Shows rule 3, and that `get` is right.

        `come` counts the words on the wires, and `taken` those that `get` has given.
        """
        inward, get = bridge.inward, bridge.get
        place = Signal(range(self.flits), name="place")  # of the next flit in its word
        is_last = place == self.flits - 1
        with m.If(inward.valid):
            m.d.wires += place.eq(Mux(is_last, 0, place + 1))
        come = self._count("wires", inward.valid & is_last)
        taken = self._count("sync", transfers(get))
        written, seen, known = self._follow_queue("words", taken)
        self.assume(ahead(come, known[1]) < self.depth, when=self.listens & inward.valid)
        self._in_order(known[1], written, come, (come + (place != 0))[:COUNT_BITS])

        # What holds for any one word holds for all.
        number, word = self.any_constant(COUNT_BITS), self.any_constant(self.flits * self.bits)
        flit = word.word_select(place, self.bits)
        self.assume(inward.data == flit, when=self.listens & inward.valid & (come == number))
        payload = word[: self.word.width()]
        self.check(get.p.as_value() == payload, when=get.valid & (taken == number))
        self.check(get.valid == (bridge.is_up & (seen != taken)))
        self.check(bridge.outward.credit == self.past(transfers(get)))
        self.cover(transfers(get) & (taken == number) & (ahead(come, taken) > 1))

        has_flit, last_flit = self.registers("receiver", "has_flit", "flit")
        count, earlier = self.registers("receiver", "earlier_count", "earlier_flits")
        (last_read,) = self.registers("receiver.words.storage", "last_read")
        ends_word = has_flit & (count == self.flits - 1)
        self._holds(ahead(come, written) == ends_word)
        self._holds(place == Mux(ends_word, 0, count + has_flit))
        self._holds(Cat(come, place) == 0, when=~bridge.outward.up)
        self._holds(~has_flit, when=~bridge.outward.up)
        is_joined = written == number
        self._holds(last_flit == word.word_select(count, self.bits), when=is_joined & has_flit)
        for flits in range(1, self.flits):
            so_far = earlier[-flits * self.bits :] == word[: flits * self.bits]
            self._holds(so_far, when=is_joined & (count == flits))
        is_queued = ahead(number, taken) < ahead(written, taken)
        for address in range(self.depth):
            (kept,) = self.registers("receiver.words.storage", f"word{address}")
            self._holds(kept == payload, when=is_queued & (number % self.depth == address))
        self._holds(last_read == payload, when=(taken == number) & (seen != taken))

    def _sends(self, m, bridge):
        """Assumes rule 3 of the credits that come in. Shows rules 1 and 2, and that `idle` waits.

        `sent` counts words. Of their credits, some have `come`, and of those some are `repaid`.
        """
        put, outward = bridge.put, bridge.outward
        word = Signal(self.word.width(), name="sent_word")
        flits_left = Signal(range(self.flits + 1), name="sent_flits_left")
        with m.If(transfers(put)):
            m.d.sync += word.eq(put.p)
            m.d.sync += flits_left.eq(self.flits)
        with m.Else():
            m.d.sync += flits_left.eq(Mux(bridge.is_up & (flits_left != 0), flits_left - 1, 0))
        flit = word.word_select((self.flits - flits_left).as_unsigned(), self.bits)
        self.check(outward.valid == (flits_left != 0), when=bridge.is_up)
        self.check(outward.data == flit, when=bridge.is_up & outward.valid)
        self.check(flits_left <= 1, when=transfers(put))

        sent = self._count("sync", transfers(put))
        sent_before = self._sampled("wires", sent)
        come = self._count("wires", bridge.inward.credit)
        repaid = self._count("sync", bridge.receiver.credit_arrives)
        written, seen, known = self._follow_queue("credits", repaid)
        self.assume(come != sent_before[1], when=self.listens & bridge.inward.credit)
        self.check(ahead(sent, seen) < self.depth, when=transfers(put))
        self.check(sent == come, when=bridge.is_up & bridge.enable & bridge.idle)
        self.cover(bridge.is_up & bridge.enable & bridge.idle & (sent == 1))

        self._holds(ahead(come, written) == bridge.receiver.queues["credits"].w_en)
        self._in_order(known[1], written, come, sent_before[1])
        self._holds(ahead(sent_before[0], known[0]) <= self.depth)
        self._in_order(repaid, written, come, sent_before[1], sent_before[0], sent)
        self._holds(Cat(sent, repaid) == 0, when=~bridge.is_up)
        is_reset = self.listens | (self._deaf_cycles() > 0)
        self.check_invariants(
            bridge.sender.invariants(Mux(bridge.is_up, ahead(sent, repaid), 0), word, flits_left),
            when=is_reset,
        )
        self.check(flits_left == 0, when=is_reset & ~bridge.is_up)

    def _follow_queue(self, name, read):
        """Counts beside one of the AsyncFIFOs, given how many items have been read from it.

        Returns how many have been written, how many of those the reader has seen, and how many
        reads the writer knows of, in each stage of its synchroniser.
        """
        queue = self.block.receiver.queues[name]
        written = self._count("wires", queue.w_en)
        seen, known = self._sampled("sync", written), self._sampled("wires", read)
        self.check(queue.w_rdy, when=queue.w_en)
        self._in_order(known[1], known[0], read, seen[1], seen[0], written)
        self._holds(Cat(read, written, *known) == 0, when=~self.block.outward.up)

        def own(*names):
            return self.registers(f"receiver.{name}", *names)

        bits, deaf_cycles = self.depth.bit_length(), self._deaf_cycles()
        write_pointer, write_code = own("produce_w_bin", "produce_w_gry")
        self._holds((write_pointer == written[:bits]) & (write_code == gray(written, bits)))
        read_pointer, read_code = own("consume_r_bin", "consume_r_gry")
        self._holds((read_pointer == read[:bits]) & (read_code == gray(read, bits)))
        self.check(Cat(read_pointer, read_code) == 0, when=self.is_deaf & (deaf_cycles > 2))

        # The reset ends stage by stage: on the far clock, and then on this end's.
        far_resets = self.registers("receiver.far_reset", "stage0", "stage1")
        resets = [*far_resets, *own("rst_cdc.stage0", "rst_cdc.stage1"), queue.r_rst]
        for earlier, later in pairwise(resets):
            self._holds(implies(earlier, later))
        self.check(queue.r_rst, when=self.is_deaf & (deaf_cycles > 0))
        self._holds(~queue.r_rst, when=self.block.outward.up)
        for stage in range(2):
            seen_code, known_code = own(f"produce_cdc.stage{stage}", f"consume_cdc.stage{stage}")
            self._holds(seen_code == gray(seen[stage], bits))
            self.check(seen_code == 0, when=self.is_deaf & (deaf_cycles > stage))
            self._holds(known_code == gray(known[stage], bits), when=~far_resets[stage])
        return written, seen[1], known

    def _deaf_cycles(self):
        assert DEAF_CYCLES > 2
        return self.registers("greeter", "deaf_cycles")[0]

    def _holds(self, condition, when=1):
        """While the receiver listens."""
        self.check(condition, when=self.listens & when, calls_up=1)

    def _in_order(self, *counts):
        """Each count is at least the one before, and the last is a queue's depth ahead at most."""
        steps = [ahead(count, counts[0]) for count in counts[1:]]
        for smaller, larger in pairwise([*steps, self.depth]):
            self.check(smaller <= larger, when=self.listens, calls_up=1)

    def _kept(self, domain, following):
        """A register that is zero while the receiver is deaf, and else is `following(itself)`."""
        kept = Signal(COUNT_BITS, name=f"{domain}_count")
        self.m.d[domain] += kept.eq(
            Mux(self.is_deaf, 0, following(kept)) if domain == "sync" else following(kept)
        )
        self.check(kept == 0, when=self.is_deaf & (self._deaf_cycles() > 0))
        return kept

    def _count(self, domain, event):
        return self._kept(domain, lambda count: count + event)

    def _sampled(self, domain, count):
        """As it was one and two edges of that domain's clock ago."""
        first = self._kept(domain, lambda _: count)
        return first, self._kept(domain, lambda _: first)


class FollowerProperties(BridgeProperties):
    """The other end, here of a control bridge."""

    word, leads = Message, False
