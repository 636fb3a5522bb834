"""The lanes' supply of weights.

One read gives 16 bits for each lane. That is all of a beat's fp16 weights, but narrower ones come
with those of the beat that follows. These are kept as the *spare*. A beat that uses the spare needs
no read of its own, so it reads ahead for the beat after it. A read that meets a busy bank thus gets
a second chance before any beat has to wait.
"""

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.clocks import if_needed
from hw.rtl.lib.logic import history_of, named, register
from hw.rtl.lib.memory_ports import READ_LATENCY, ReadPort, read_port
from hw.rtl.lib.words import beat_layout, merges_events
from sw_model.formats.config import Config
from sw_model.formats.words import ADDRESS_BITS, QUAD, Feature, WeightFormat

# How a beat finds its weights' codes.
_SOURCE = data.StructLayout(
    {
        "is_fp16": 1,
        "is_int4": 1,
        "uses_spare": 1,
        "is_direct": 1,  # `place` holds the codes themselves
        "place": 16,  # otherwise, the word to read: its own first, or the next beat's
        "first_quad": 2,  # in its own first word
        "mask": QUAD,
    }
)
# What a beat asks of the memory.
ERRAND = data.StructLayout(
    {
        "source": _SOURCE,
        "follows": 1,
        "reads_ahead": 1,
        "is_short": 1,  # it reads a single word
    }
)


class WeightFetcher(wiring.Component):
    """Reads each beat's weights, and gives each lane its own.

        beat --> errand ... offered --> taken --> starts --> a cycle --> select --> codes

    Ports: `beat` and `enters` (a beat that enters the lanes), and `errand`, which must travel with
    it and come back as `waiting`; `offered` (that beat waits for its weights), `ready` (they are on
    their way), `taken` (it moves to the read stage), `starts` (the read stage's beat moves on),
    `mem`, and `codes` (16 bits for each lane).
    Latency: READ_LATENCY from `starts` to `codes`. Throughput: one beat a cycle.
    """

    beat: data.View
    enters: Signal
    errand: data.View
    waiting: data.View
    offered: Signal
    taken: Signal
    starts: Signal
    ready: Signal
    mem: ReadPort
    codes: Signal

    def __init__(self, config: Config) -> None:
        self._config = config
        super().__init__(
            {
                "beat": In(beat_layout(config, merges_events(config))),
                "enters": In(1),
                "errand": Out(ERRAND),
                "waiting": In(ERRAND),
                "offered": In(1),
                "taken": In(1),
                "starts": In(1),
                "ready": Out(1),
                "mem": Out(read_port(config.beat_words)),
                "codes": Out(16 * config.lanes),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        self._plan_errand(m)
        is_granted = self._request(m)

        # The source travels with its beat, up to the stage before the decode stage.
        source = register(_SOURCE, "read_source")
        with m.If(self.taken):
            m.d.sync += source.eq(self.waiting.source)
        started = history_of(m, "started", self.starts, READ_LATENCY - 1)
        for age in range(1, READ_LATENCY):
            newer, source = source, register(_SOURCE, f"source{age}")
            with m.If(if_needed(Cat(self.starts, started)[age - 1])):
                m.d.sync += source.eq(newer)

        # The words are kept, as their beat may start late.
        arrives = history_of(m, "granted", self.taken & is_granted, READ_LATENCY)[-1]
        kept = register(len(self.mem.data))
        fetched = named(m, "fetched", Mux(arrives, self.mem.data, kept))
        with m.If(if_needed(arrives)):
            m.d.sync += kept.eq(fetched)
        self._select_codes(m, source, fetched, started[-1])
        return m

    def _plan_errand(self, m: Module) -> None:
        beat, errand, source, config = self.beat, self.errand, self.errand.source, self._config
        quad, words = beat.weight_quad, config.beat_words
        m.d.comb += source.is_fp16.eq(beat.format == WeightFormat.FP16)
        m.d.comb += source.first_quad.eq(quad)
        m.d.comb += source.mask.eq(beat.mask)
        if Feature.INT4 in config.features:
            m.d.comb += source.is_int4.eq(beat.format == WeightFormat.INT4)
        if Feature.SPARSE in config.features:
            m.d.comb += source.is_direct.eq(beat.direct)
        own_word = Signal(ADDRESS_BITS)
        m.d.comb += own_word.eq(Mux(source.is_fp16, quad, Mux(source.is_int4, quad[2:], quad[1:])))

        # What the last beat has left for one that follows it.
        has_spare = Signal()
        last_word = register(ADDRESS_BITS)
        words_on = register(range(words + 1))  # from there to the first word of the beat after next
        word_ahead = named(m, "word_ahead", (last_word + words_on)[:ADDRESS_BITS])
        # Reading ahead must not leave the memory, as that is an error.
        is_worth_it = word_ahead < config.words
        if merges_events(config):
            is_worth_it &= ~beat.ends_run
        m.d.comb += [
            source.uses_spare.eq(beat.follows & has_spare),
            source.place.eq(
                Mux(source.is_direct, quad, Mux(source.uses_spare, word_ahead, own_word))
            ),
            errand.follows.eq(beat.follows),
            errand.reads_ahead.eq(source.uses_spare & is_worth_it),
        ]
        if (
            words > 1
        ):  # A beat of one quad reads only its own word, and leaves the other banks free.
            m.d.comb += errand.is_short.eq(~beat.mask[QUAD:].any() & ~beat.follows)

        # One read of narrow weights holds those of two beats, and the second beat's are the spare.
        # But if this beat's weights start late in their word, the next beat's reach past the read.
        is_last_nibble_quad = quad[:2].all() if words == 1 else Const(0, 1)
        starts_late = Mux(source.is_int4, is_last_nibble_quad, quad[0])
        with m.If(self.enters):
            m.d.sync += [
                has_spare.eq(~(source.is_fp16 | source.uses_spare | starts_late | errand.is_short)),
                last_word.eq(own_word),
                words_on.eq(Mux(source.is_int4, (quad[:2] + 2 * words)[2:], words)),
            ]

    def _request(self, m: Module) -> Value:
        """Asks for the offered beat's words, or reads ahead. Returns whether that is granted."""
        errand, source, mem = self.waiting, self.waiting.source, self.mem
        has_read_ahead = Signal()
        is_supplied = source.is_direct | source.uses_spare | (errand.follows & has_read_ahead)
        reads = named(m, "reads", ~is_supplied | errand.reads_ahead)
        every_word = (1 << self._config.beat_words) - 1
        m.d.comb += mem.addr.eq(source.place)
        m.d.comb += mem.valid.eq(Mux(self.offered & reads, Mux(errand.is_short, 1, every_word), 0))
        m.d.comb += self.ready.eq(is_supplied | mem.ready)
        with m.If(self.taken):
            m.d.sync += has_read_ahead.eq(errand.reads_ahead & mem.ready)
        return reads & mem.ready

    def _select_codes(self, m: Module, source: data.View, fetched: Value, selects: Value) -> None:
        """Gives each lane its code. One of 4 bits is widened to 8."""
        lanes = self._config.lanes
        # The codes of two beats, from this one's first quad on.
        two_of_bytes = Mux(source.first_quad[0], fetched[8 * QUAD :], fetched)
        two_of_nibbles = fetched.bit_select(4 * QUAD * source.first_quad, 8 * lanes)
        two_of_nibbles = named(m, "two_of_nibbles", two_of_nibbles)

        spare = register(8 * lanes)
        with m.If(selects):
            m.d.sync += spare.eq(
                Mux(source.is_int4, two_of_nibbles[4 * lanes :], fetched[8 * lanes :])
            )
        octets = named(m, "octets", Mux(source.uses_spare, spare, two_of_bytes[: 8 * lanes]))
        nibbles = named(m, "nibbles", Mux(source.uses_spare, spare, two_of_nibbles)[: 4 * lanes])

        codes = []
        for lane in range(lanes):
            half = fetched.word_select(lane, 16)
            low = Mux(source.is_fp16, half[:8], octets.word_select(lane, 8))
            nibble, high = nibbles.word_select(lane, 4), half[8:]
            if lane < QUAD:
                # Of two direct weights, the second is for the lane that has another below it.
                direct = source.place.word_select(source.mask[:lane].any(), 8)
                low = Mux(source.is_direct, direct, low)
                nibble = Mux(source.is_direct, direct[:4], nibble)
                high = Mux(source.is_direct, source.place[8:], high)
            widened = Cat(nibble, nibble[3].replicate(4))
            codes.append(Cat(Mux(source.is_int4, widened, low), high))
        selected = register(len(self.codes))
        with m.If(if_needed(selects)):
            m.d.sync += selected.eq(Cat(codes))
        m.d.comb += self.codes.eq(selected)
