"""Reads the words of each list ahead of their use, and finds where their entries land."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.esu.walk import walk_layout
from hw.rtl.lib.clocks import if_needed
from hw.rtl.lib.logic import count, history_of, named, register, transfers
from hw.rtl.lib.memory_ports import ReadPort, ask, read_port
from hw.rtl.lib.queue import Queue
from hw.rtl.lib.words import layout, view
from sw_model.formats.config import Config
from sw_model.formats.words import ADDRESS_BITS, Entry, Part, WeightFormat

# An entry whose `dx` and `dy` are counted in neurons, from the walk's first.
LANDING = data.StructLayout({**layout(Entry).members, "lands": 1})
LIST_WORD = data.StructLayout(
    {"first": LANDING, "second": LANDING, "is_narrow": 1, "are_paired": 1, "is_last": 1}
)
_WORDS_AHEAD = 4


class ListFetcher(wiring.Component):
    """Reads one list after another. `latency` is its memory's.

        WAIT --> READ_WORDS --> WAIT

    With stride 2 only entries of one parity can land, and an index says where they are. That is
    read while the walk is still offered, and so perhaps during the list before it.
    Ports: `walk` (stream in; it is read in place), `may_begin` (it may be taken), `word` (stream
    out) and `mem`.
    Latency: 2 cycles and the memory's to the first word. An index adds 1 and the memory's.
    Throughput: one word a cycle, or four in five from a core's memory.
    """

    walk: stream.Interface
    may_begin: Signal
    word: stream.Interface
    mem: ReadPort

    def __init__(self, config: Config, merged: bool, latency: int) -> None:
        self._layout = walk_layout(config, merged)
        self._latency = latency
        super().__init__(
            {
                "walk": In(stream.Signature(self._layout)),
                "may_begin": In(1),
                "word": Out(stream.Signature(LIST_WORD)),
                "mem": Out(read_port()),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        # A walk stays here until its last word has arrived.
        m.submodules.walks = walks = Queue(self._layout)
        m.submodules.words = words = Queue(LIST_WORD, _WORDS_AHEAD)
        wiring.connect(m, words.get, wiring.flipped(self.word))
        offered, mem = self.walk.p.list, self.mem
        address = register(ADDRESS_BITS)
        words_m1 = register(10)  # that are left to read
        places_taken = Signal(_WORDS_AHEAD)  # by words that are here, or on their way

        reads_word = Signal()
        word_arrives = history_of(m, "word_granted", reads_word, self._latency)[-1]
        is_last = history_of(m, "was_last", words_m1 == 0, self._latency)[-1]
        m.d.comb += mem.addr.eq(address)
        asks_index, has_part, part = self._read_index(m)

        m.d.comb += walks.put.p.eq(self.walk.p)
        m.d.comb += walks.put.valid.eq(transfers(self.walk))
        with m.FSM():
            with m.State("WAIT"):
                is_located = has_part | ~offered.sl
                m.d.comb += self.walk.ready.eq(walks.put.ready & self.may_begin & is_located)
                with m.If(if_needed(self.walk.valid)):
                    m.d.sync += address.eq(offered.address + Mux(offered.sl, 1 + part.start, 0))
                    m.d.sync += words_m1.eq(
                        Mux(offered.sl, part.words_m1, self.walk.p.last_channel)
                    )
                with m.If(transfers(self.walk)):
                    m.next = "READ_WORDS"

            with m.State("READ_WORDS"):
                with m.If(~places_taken[-1] & ~asks_index):
                    m.d.comb += mem.valid.eq(1)
                    m.d.comb += reads_word.eq(mem.ready)
                with m.If(reads_word):
                    m.d.sync += address.eq(address + 1)
                    m.d.sync += words_m1.eq(words_m1 - 1)
                    with m.If(words_m1 == 0):
                        m.next = "WAIT"

        count(m, places_taken, up=reads_word, down=transfers(words.get))
        m.d.comb += words.put.valid.eq(word_arrives)
        m.d.comb += words.put.p.is_last.eq(is_last)
        m.d.comb += walks.get.ready.eq(word_arrives & is_last)
        self._land(m, walks.get.p, words.put.p)
        return m

    def _read_index(self, m: Module) -> tuple[Value, Value, data.View]:
        """Returns whether it asks for the index, whether it has its part, and that."""
        offered, mem = self.walk.p.list, self.mem
        asks = Signal(name="asks_index")
        was_known = Signal()
        granted = history_of(m, "index_granted", asks & mem.ready, self._latency)
        parity = Cat(offered.first_dx[0], offered.first_dy[0])
        kept = register(Part.width(), "kept_part")
        part = named(m, "part", Mux(was_known, kept, mem.data.word_select(parity, Part.width())))
        has_part = named(m, "has_part", was_known | granted[-1])
        with m.If(if_needed(granted[-1])):
            m.d.sync += kept.eq(part)
        m.d.sync += was_known.eq(has_part & ~transfers(self.walk))
        with m.If(asks):
            m.d.sync += asks.eq(~ask(m, mem, offered.address))
        with m.Else():
            m.d.sync += asks.eq(self.walk.valid & offered.sl & ~was_known & ~granted.any())
        return asks, has_part, view(Part, part)

    def _land(self, m: Module, walk: data.View, word: data.View) -> None:
        """Two entries are paired if they can share a beat."""
        first, second = (view(Entry, self.mem.data.word_select(n, Entry.width())) for n in (0, 1))
        _find_landing(m, word.first, walk, first)
        _find_landing(m, word.second, walk, second)
        m.d.comb += word.is_narrow.eq(walk.operation.format != WeightFormat.FP16)
        same_word = Cat(first.dx, first.dy, first.c[2:]) == Cat(second.dx, second.dy, second.c[2:])
        in_order = first.c[:2] < second.c[:2]
        m.d.comb += word.are_paired.eq(word.is_narrow & same_word & in_order)


def _find_landing(m: Module, landing: data.View, walk: data.View, entry: data.View) -> None:
    def along(name: str, first: Value, count_m1: Value) -> Value:
        distance = entry[name] - first
        is_off_grid = walk.list.sl & distance[0]
        m.d.comb += landing[name].eq(distance >> walk.list.sl)
        return (distance >= 0) & ~is_off_grid & (landing[name] <= count_m1)

    in_y = along("dy", walk.list.first_dy, walk.rows_m1)
    in_x = along("dx", walk.list.first_dx, walk.columns_m1)
    m.d.comb += landing.weight.eq(entry.weight)
    m.d.comb += landing.c.eq(entry.c)
    m.d.comb += landing.lands.eq(
        in_y & in_x & (entry.weight != 0) & (entry.c <= walk.list.depth_m1)
    )
