"""The lanes' supply of weights."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal
from amaranth.lib import data
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.interfaces import Block, beat_layout, read_port, register
from sw_model.formats.config import Config
from sw_model.formats.words import ADDRESS_BITS, QUAD, Feature, WeightFormat

_FORM = data.StructLayout({"reuses": 1, "wide": 1, "tiny": 1, "direct": 1, "quad": 16, "mask": 3})


class WeightFetcher(Block):
    """One read of narrow weights serves two beats, and the second beat reads ahead.

    So a read that meets a busy bank gets a second chance before any beat waits.
    Ports: `beat` and `offered` (the beat that waits at the lanes), `ready` (its weights are on
    their way), `taken` (it moves to the read stage), `starts` (the read stage's beat moves on),
    `mem`, and `codes` (16 bits for each lane, in the cycle after `starts`).
    Latency: 2 cycles from `taken` to `codes`, at least. Throughput: one beat a cycle.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        super().__init__(
            {
                "beat": In(beat_layout(config)),
                **{name: In(1) for name in ("offered", "taken", "starts")},
                "ready": Out(1),
                "mem": Out(read_port(config.beat_words)),
                "codes": Out(16 * config.lanes),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        beat, mem, words = self.beat, self.mem, self._config.beat_words
        features, never = self._config.features, Const(0, 1)
        direct = beat.direct if Feature.SPARSE in features else never
        tiny = beat.format == WeightFormat.INT4 if Feature.INT4 in features else never
        wide, quad = beat.format == WeightFormat.FP16, beat.weight_quad
        own_word = Signal(ADDRESS_BITS)
        next_word = register(ADDRESS_BITS, "next_word")
        has_spare = Signal()
        has_next = Signal()
        reuses = beat.follows & has_spare
        needs = ~direct & ~(beat.follows & (has_spare | has_next))
        # Reading ahead must not leave the memory, as that is an error.
        reads = needs | (reuses & (next_word < self._config.words))
        m.d.comb += [
            own_word.eq(Mux(wide, quad, Mux(tiny, quad[2:], quad[1:]))),
            mem.addr.eq(Mux(reuses, next_word, own_word)),
            mem.valid.eq((self.offered & reads).replicate(words)),
            self.ready.eq(~needs | mem.ready),
        ]

        # How the beat in the read stage, and the one after it, find their codes.
        form = Signal(_FORM)
        read_form, decode_form = register(_FORM, "read_form"), register(_FORM, "decode_form")
        arrives = Signal()
        decodes = Signal()
        m.d.comb += form.eq(Cat(reuses, wide, tiny, direct, quad[:16], beat.mask[:3]))
        m.d.sync += [
            arrives.eq(self.taken & reads & mem.ready),
            decode_form.eq(read_form),
            decodes.eq(self.starts),
        ]
        with m.If(self.taken):
            fills_word = quad[:2].all() if words == 1 else never
            m.d.sync += [
                read_form.eq(form),
                next_word.eq(Mux(tiny, (quad + 2 * words)[2:], own_word + words)),
                has_spare.eq(~wide & ~reuses & ~Mux(tiny, fills_word, quad[0])),
                has_next.eq(reuses & reads & mem.ready),
            ]
        fetched = register(len(mem.data), "fetched")
        with m.If(arrives):
            m.d.sync += fetched.eq(mem.data)
        self._decode(m, decode_form, fetched, decodes)
        return m

    def _decode(self, m: Module, form: Any, fetched: Any, decodes: Any) -> None:
        """A 4-bit code is widened to 8."""
        half, quarter = len(fetched) // 2, len(fetched) // 4
        spare, window = register(half, "spare"), fetched.bit_select(16 * form.quad[:2], half)
        with m.If(decodes):
            m.d.sync += spare.eq(Mux(form.tiny, window[quarter:], fetched[half:]))
        narrow = Mux(form.reuses, spare, Mux(form.quad[0], fetched[32 : 32 + half], fetched[:half]))
        nibbles = Mux(form.reuses, spare[:quarter], window[:quarter])
        for lane in range(self._config.lanes):
            whole = fetched.word_select(lane, 16)
            byte = Mux(form.wide, whole[:8], narrow.word_select(lane, 8))
            nibble, high = nibbles.word_select(lane, 4), whole[8:]
            if lane < QUAD:
                own = form.quad.word_select(form.mask[:lane].any(), 8)
                byte, nibble = Mux(form.direct, own, byte), Mux(form.direct, own[:4], nibble)
                high = Mux(form.direct, form.quad[8:], high)
            low = Mux(form.tiny, Cat(nibble, nibble[3].replicate(4)), byte)
            m.d.comb += self.codes.word_select(lane, 16).eq(Cat(low, high))
