"""The lanes' supply of weights.

One read gives 16 bits for each lane. That is all of a beat's fp16 weights, but narrower ones come
with those of the beat that follows. These are kept as the *spare*. A beat that uses the spare needs
no read of its own, so it reads ahead for the beat after it. A read that meets a busy bank thus gets
a second chance before any beat has to wait.
"""

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.logic import named, register
from hw.rtl.lib.memory_ports import ReadPort, read_port
from hw.rtl.lib.words import beat_layout, merges_events
from sw_model.formats.config import Config
from sw_model.formats.words import ADDRESS_BITS, QUAD, Feature, WeightFormat

# How a beat finds its weights' codes.
_SOURCE = data.StructLayout(
    {
        "is_fp16": 1,
        "is_int4": 1,
        "uses_spare": 1,
        "is_direct": 1,  # `weight_quad` holds the codes themselves
        "weight_quad": 16,
        "mask": QUAD,
    }
)


class WeightFetcher(wiring.Component):
    """Reads each beat's weights, and gives each lane its own.

    Ports: `beat` and `offered` (the beat that waits at the lanes), `ready` (its weights are on
    their way), `taken` (it moves to the read stage), `starts` (the read stage's beat moves on),
    `mem`, and `codes` (16 bits for each lane, in the cycle after `starts`).
    Latency: 2 cycles from `taken` to `codes`, at least. Throughput: one beat a cycle.
    """

    beat: data.View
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
        beat, features = self.beat, self._config.features
        source = Signal(_SOURCE)
        m.d.comb += source.is_fp16.eq(beat.format == WeightFormat.FP16)
        m.d.comb += source.weight_quad.eq(beat.weight_quad)
        m.d.comb += source.mask.eq(beat.mask)
        if Feature.INT4 in features:
            m.d.comb += source.is_int4.eq(beat.format == WeightFormat.INT4)
        if Feature.SPARSE in features:
            m.d.comb += source.is_direct.eq(beat.direct)
        is_granted = self._request(m, source)

        # The source travels with its beat, through the read stage to the decode stage.
        read_source = register(_SOURCE)
        decode_source = register(_SOURCE)
        decodes = Signal()
        with m.If(self.taken):
            m.d.sync += read_source.eq(source)
        m.d.sync += decode_source.eq(read_source)
        m.d.sync += decodes.eq(self.starts)

        arrives = Signal()
        fetched = register(len(self.mem.data))
        m.d.sync += arrives.eq(self.taken & is_granted)
        with m.If(arrives):
            m.d.sync += fetched.eq(self.mem.data)
        self._select_codes(m, decode_source, fetched, decodes)
        return m

    def _request(self, m: Module, source: data.View) -> Value:
        """Asks for the offered beat's words, or reads ahead. Returns whether that is granted."""
        beat, mem, words = self.beat, self.mem, self._config.beat_words
        quad = beat.weight_quad
        own_word = Signal(ADDRESS_BITS)
        m.d.comb += own_word.eq(Mux(source.is_fp16, quad, Mux(source.is_int4, quad[2:], quad[1:])))

        # What the last beat has left for one that follows it.
        has_spare = Signal()
        has_read_ahead = Signal()
        word_ahead = register(ADDRESS_BITS)

        m.d.comb += source.uses_spare.eq(beat.follows & has_spare)
        is_supplied = source.is_direct | (beat.follows & (has_spare | has_read_ahead))
        # Reading ahead must not leave the memory, as that is an error.
        reads_ahead = named(m, "reads_ahead", source.uses_spare & (word_ahead < self._config.words))
        reads = named(m, "reads", ~is_supplied | reads_ahead)
        m.d.comb += mem.addr.eq(Mux(source.uses_spare, word_ahead, own_word))
        # A beat of one quad reads only its own word, which leaves the other banks free.
        is_short = (
            named(m, "is_short", ~beat.mask[QUAD:].any() & ~beat.follows)
            if words > 1
            else Const(0, 1)
        )
        m.d.comb += mem.valid.eq(Mux(self.offered & reads, Mux(is_short, 1, (1 << words) - 1), 0))
        m.d.comb += self.ready.eq(is_supplied | mem.ready)

        # One read of narrow weights holds those of two beats, and the second beat's are the spare.
        # But if this beat's weights start late in their word, the next beat's reach past the read.
        is_last_nibble_quad = quad[:2].all() if words == 1 else Const(0, 1)
        starts_late = Mux(source.is_int4, is_last_nibble_quad, quad[0])
        with m.If(self.taken):
            m.d.sync += [
                has_spare.eq(~source.is_fp16 & ~source.uses_spare & ~starts_late & ~is_short),
                has_read_ahead.eq(reads_ahead & mem.ready),
                # The first word of the beat after next.
                word_ahead.eq(Mux(source.is_int4, (quad + 2 * words)[2:], own_word + words)),
            ]
        return reads & mem.ready

    def _select_codes(self, m: Module, source: data.View, fetched: Value, decodes: Value) -> None:
        """Gives each lane its code. One of 4 bits is widened to 8."""
        lanes = self._config.lanes
        # The codes of two beats, from this one's first quad on.
        two_of_bytes = Mux(source.weight_quad[0], fetched[8 * QUAD :], fetched)
        two_of_nibbles = fetched.bit_select(4 * QUAD * source.weight_quad[:2], 8 * lanes)
        two_of_nibbles = named(m, "two_of_nibbles", two_of_nibbles)

        spare = register(8 * lanes)
        with m.If(decodes):
            m.d.sync += spare.eq(
                Mux(source.is_int4, two_of_nibbles[4 * lanes :], fetched[8 * lanes :])
            )
        octets = named(m, "octets", Mux(source.uses_spare, spare, two_of_bytes[: 8 * lanes]))
        nibbles = named(m, "nibbles", Mux(source.uses_spare, spare, two_of_nibbles)[: 4 * lanes])

        for lane in range(lanes):
            half = fetched.word_select(lane, 16)
            low = Mux(source.is_fp16, half[:8], octets.word_select(lane, 8))
            nibble, high = nibbles.word_select(lane, 4), half[8:]
            if lane < QUAD:
                # Of two direct weights, the second is for the lane that has another below it.
                direct = source.weight_quad.word_select(source.mask[:lane].any(), 8)
                low = Mux(source.is_direct, direct, low)
                nibble = Mux(source.is_direct, direct[:4], nibble)
                high = Mux(source.is_direct, source.weight_quad[8:], high)
            widened = Cat(nibble, nibble[3].replicate(4))
            m.d.comb += self.codes.word_select(lane, 16).eq(
                Cat(Mux(source.is_int4, widened, low), high)
            )
