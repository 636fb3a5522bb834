"""Reads words for the fire scan, ahead of their use."""

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.clocks import if_needed
from hw.rtl.lib.logic import history_of, named, register, transfers
from hw.rtl.lib.memory_ports import READ_LATENCY, read_port
from hw.rtl.lib.queue import Queue
from sw_model.formats.layout import WORD_BITS
from sw_model.formats.words import ADDRESS_BITS

_PAIR = data.StructLayout({"first": WORD_BITS, "second": WORD_BITS})


class WordReader(wiring.Component):
    """Reads a word at each address, or a pair of them. They go into two queues in turn.

    Ports: all are listed below. `in_pairs` and `distance` must hold still from `start` on.
    Latency: 4 cycles, and 6 for a pair.
    Throughput: one word a cycle, if it has room for as many as its latency.
    """

    start: In(1)  # a pulse, while it is empty
    in_pairs: In(1)
    distance: In(9)  # from a pair's first word to its second
    address: In(stream.Signature(ADDRESS_BITS))
    words: Out(stream.Signature(_PAIR))
    mem: Out(read_port())

    def __init__(self, pairs: int) -> None:
        super().__init__()
        self._room = 2 * pairs
        self._queues = [Queue(WORD_BITS, pairs) for _ in range(2)]

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.even, m.submodules.odd = even, odd = self._queues
        words = self.words
        places_taken = Signal(self._room)  # a tally of the words that are here, or on their way
        reads = self._ask(m, has_room=~places_taken[-1])

        arrives = history_of(m, "granted", reads, READ_LATENCY)[-1]
        odd_is_filled = register(1)
        odd_is_used = register(1)
        is_queued = Mux(self.in_pairs | odd_is_used, odd.get.valid, even.get.valid)
        passes_by = named(m, "passes_by", ~is_queued & ~self.in_pairs)
        is_kept = named(m, "is_kept", arrives & ~(passes_by & words.ready))
        m.d.comb += [
            even.put.valid.eq(is_kept & ~odd_is_filled),
            odd.put.valid.eq(is_kept & odd_is_filled),
            even.put.p.eq(self.mem.data),
            odd.put.p.eq(self.mem.data),
            words.valid.eq(is_queued | (passes_by & arrives)),
            words.p.first.eq(
                Mux(passes_by, self.mem.data, Mux(odd_is_used, odd.get.p, even.get.p))
            ),
            words.p.second.eq(odd.get.p),
            even.get.ready.eq(transfers(words) & ~odd_is_used),
            odd.get.ready.eq(transfers(words) & (self.in_pairs | odd_is_used)),
        ]
        m.d.sync += odd_is_filled.eq((odd_is_filled ^ arrives) & ~self.start)
        m.d.sync += odd_is_used.eq((odd_is_used ^ transfers(words)) & ~self.in_pairs & ~self.start)

        freed = Mux(self.in_pairs, places_taken[2:], places_taken[1:])
        rest = named(m, "rest", Mux(transfers(words), freed, places_taken))
        m.d.sync += places_taken.eq(Mux(reads, rest << 1 | 1, rest))
        return m

    def _ask(self, m: Module, has_room: Value) -> Value:
        """Returns whether a read is granted."""
        given, mem = self.address, self.mem
        address = register(ADDRESS_BITS, "asked")
        is_asking = Signal()
        has_second = register(1)
        m.d.comb += mem.valid.eq(is_asking & has_room)
        m.d.comb += mem.addr.eq(address)
        reads = named(m, "reads", mem.valid & mem.ready)
        with m.If(~is_asking | (reads & ~has_second)):
            m.d.comb += given.ready.eq(1)
            m.d.sync += is_asking.eq(given.valid)
            m.d.sync += has_second.eq(self.in_pairs)
            with m.If(if_needed(given.valid)):
                m.d.sync += address.eq(given.p)
        with m.Elif(reads):
            m.d.sync += has_second.eq(0)
            m.d.sync += address.eq(address + self.distance)
        return reads
