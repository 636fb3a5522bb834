"""Fires the values of an INPUT command."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.binary16 import magnitude
from hw.rtl.lib.clocks import if_needed
from hw.rtl.lib.logic import named, register
from hw.rtl.lib.words import layout, word_stream
from sw_model.formats.commands import InputCommand
from sw_model.formats.layout import WORD_BITS
from sw_model.formats.words import QUAD, Firing

# Three nested loops, from the inside out: over x, y and c, or pixel by pixel over c, x and y.
_LOOPS = data.StructLayout({"inner": 10, "middle": 8, "outer": 10})


class Feeder(wiring.Component):
    """Hands each value that is not zero to the SCU, with its place. Four values make a word.

    Ports: all are listed below. `command` must hold still while it is `active`.
    Latency: none.
    Throughput: a cycle for each value that is sent. Zeros take no time, but a word takes at least
    one cycle for each run of the inner loop that it has a part of.
    """

    command: In(layout(InputCommand))
    active: In(1)  # the loops start afresh after a cycle without it
    words: In(stream.Signature(WORD_BITS))
    fire: Out(word_stream(Firing))
    ends: Out(1)  # the last word is taken

    def elaborate(self, platform: object) -> Module:
        m = Module()
        words, fire, command = self.words, self.fire, self.command
        at = register(_LOOPS)
        lane = register(2)  # of the word, at which the loops stand
        last = self._last_indices(m)

        # This cycle deals with the values up to the end of the word, or of the inner loop.
        left_in_loop = named(m, "left_in_loop", (last.inner - at.inner)[:10])
        left_in_word = named(m, "left_in_word", (QUAD - 1 - lane)[:2])
        farthest = named(
            m, "farthest", Mux(left_in_loop < left_in_word, left_in_loop[:2], left_in_word)
        )
        is_sent = Cat(
            (magnitude(words.p.word_select(n, 16)) != 0) | command.send_zeros for n in range(QUAD)
        )
        ahead = named(m, "ahead", is_sent >> lane)
        candidates = named(
            m, "candidates", Cat(ahead[n] & (farthest >= n if n else 1) for n in range(QUAD))
        )

        # It sends the first of them. If that is the only one, the zeros after it are done too.
        offset = Signal(2)
        for n in reversed(range(QUAD)):
            with m.If(candidates[n]):
                m.d.comb += offset.eq(n)
        has_more = (candidates & (candidates - 1)).any()
        last_done = named(m, "last_done", Mux(has_more, offset, farthest))
        self._fire(m, at, named(m, "inner", (at.inner + offset)[:10]))
        m.d.comb += fire.valid.eq(self.active & words.valid & candidates.any())
        m.d.comb += fire.p.v.eq(words.p.word_select((lane + offset)[:2], 16))

        has_moved = Signal(init=1)
        m.d.sync += has_moved.eq(self.active)
        with m.If(~self.active):
            with m.If(if_needed(has_moved)):
                m.d.sync += at.eq(0)
                m.d.sync += lane.eq(0)
        with m.Elif(words.valid & fire.ready):
            m.d.comb += words.ready.eq(last_done == left_in_word)
            m.d.sync += lane.eq(lane + last_done + 1)
            with m.If(last_done != left_in_loop):
                m.d.sync += at.inner.eq(at.inner + last_done + 1)
            with m.Elif(at.middle != last.middle):
                m.d.sync += at.inner.eq(0)
                m.d.sync += at.middle.eq(at.middle + 1)
            with m.Elif(at.outer != last.outer):
                m.d.sync += at.inner.eq(0)
                m.d.sync += at.middle.eq(0)
                m.d.sync += at.outer.eq(at.outer + 1)
            with m.Else():
                m.d.comb += words.ready.eq(1)  # the rest of the last word is padding
                m.d.comb += self.ends.eq(1)
        return m

    def _last_indices(self, m: Module) -> data.View:
        command, last = self.command, Signal(_LOOPS, name="last")
        m.d.comb += last.inner.eq(Mux(command.by_pixel, command.d_m1, command.w_m1))
        m.d.comb += last.middle.eq(Mux(command.by_pixel, command.w_m1, command.h_m1))
        m.d.comb += last.outer.eq(Mux(command.by_pixel, command.h_m1, command.d_m1))
        return last

    def _fire(self, m: Module, at: data.View, inner: Value) -> None:
        neuron, by_pixel = self.fire.p, self.command.by_pixel
        m.d.comb += neuron.x.eq(Mux(by_pixel, at.middle, inner))
        m.d.comb += neuron.y.eq(Mux(by_pixel, at.outer, at.middle))
        m.d.comb += neuron.c.eq(Mux(by_pixel, inner, at.outer))
        m.d.comb += neuron.axon_count.eq(self.command.axon_count)
