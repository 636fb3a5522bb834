"""The lanes' supply of weights."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib.wiring import In, Out

from hw.interfaces import Block, beat_layout, read_port, register
from sw_model.config import Config
from sw_model.words import ADDRESS_BITS, WeightFormat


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
        wide = beat.format == WeightFormat.FP16
        own_word = Signal(ADDRESS_BITS)
        next_word = register(ADDRESS_BITS, "next_word")
        has_spare = Signal()
        has_next = Signal()
        reuses = beat.follows & has_spare
        needs = ~(beat.follows & (has_spare | has_next))
        # Reading ahead must not leave the memory, as that is an error.
        reads = needs | (reuses & (next_word < self._config.words))
        m.d.comb += [
            own_word.eq(Mux(wide, beat.weight_quad, beat.weight_quad[1:])),
            mem.addr.eq(Mux(reuses, next_word, own_word)),
            mem.valid.eq((self.offered & reads).replicate(words)),
            self.ready.eq(~needs | mem.ready),
        ]

        # How the beat in the read stage, and the one after it, find their codes.
        form = Cat(reuses, beat.weight_quad[0], wide)
        read_form, decode_form = register(len(form), "read_form"), register(len(form), "form")
        arrives = Signal()
        decodes = Signal()
        m.d.sync += [
            arrives.eq(self.taken & reads & mem.ready),
            decode_form.eq(read_form),
            decodes.eq(self.starts),
        ]
        with m.If(self.taken):
            m.d.sync += [
                read_form.eq(form),
                next_word.eq(own_word + words),
                has_spare.eq(~wide & ~reuses & ~beat.weight_quad[0]),
                has_next.eq(reuses & reads & mem.ready),
            ]

        half = len(mem.data) // 2
        fetched, spare = register(2 * half, "fetched"), register(half, "spare")
        with m.If(arrives):
            m.d.sync += fetched.eq(mem.data)
        with m.If(decodes):
            m.d.sync += spare.eq(fetched[half:])
        from_spare, is_odd, is_wide = decode_form
        narrow = Mux(from_spare, spare, Mux(is_odd, fetched[32 : 32 + half], fetched[:half]))
        for lane in range(self._config.lanes):
            whole = fetched.word_select(lane, 16)
            low_byte = Mux(is_wide, whole[:8], narrow.word_select(lane, 8))
            m.d.comb += self.codes.word_select(lane, 16).eq(Cat(low_byte, whole[8:]))
        return m
