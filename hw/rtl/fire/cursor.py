"""The fire scan's loops over a window's pixels and channels."""

from amaranth import Array, Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.logic import named, register
from sw_model.formats.words import ADDRESS_BITS, PIXELS_IN_TURN, QUAD, Model, Order

# An address has one more bit here, which is set once it has run past the last word.
LONG_ADDRESS_BITS = ADDRESS_BITS + 1

# A window, as the loops need it.
BOUNDS = data.StructLayout(
    {
        "first_x": 8,
        "first_y": 8,
        "last_x": 8,
        "last_y": 8,
        "order": 2,
        "address": LONG_ADDRESS_BITS,  # of its first pixel
        "column_step": 9,  # from a pixel to the next
        "row_step": ADDRESS_BITS,  # from the last pixel of a row to the first of the next
        "last_channel": 10,
    }
)
# A neuron, and the word that holds its state.
PLACE = data.StructLayout({"x": 8, "y": 8, "c": 10, "address": ADDRESS_BITS})
# Its address is that of the present channel.
_PIXEL = data.StructLayout({"x": 8, "y": 8, "address": LONG_ADDRESS_BITS})


def last_channel(population: data.View) -> Value:
    """`Population.channels`, less one. Half of a delta population's quads hold no states."""
    d_m1 = population.d_m1
    return Mux(population.model == Model.DELTA, Cat(d_m1[:2], d_m1[3:]), d_m1)


def pixel_words(population: data.View) -> Value:
    return population.d_m1[2:] + 1


def words_to_sent(bounds: data.View) -> Value:
    """Half a pixel after a delta neuron's state lies the value that it last sent."""
    return bounds.last_channel[2:] + 1


class Cursor(wiring.Component):
    """Steps through the neurons of a window.

        for each stretch of pixels, row by row:
            for each channel:
                for each pixel of the stretch:

    The window's Order sets the size of a stretch. Neighbours in a stretch reach other states, so
    their events need not wait for each other: this is our form of the paper's multi-threading.
    Ports: all are listed below. `bounds` must hold still.
    Latency: 1 cycle from `start`. Throughput: one neuron, or one word, a cycle.
    """

    bounds: In(BOUNDS)
    start: In(1)
    step: In(1)
    by_word: In(1)  # a step passes over the rest of the word's channels

    active: Out(1)  # the other outputs describe a neuron
    place: Out(PLACE)
    wraps: Out(1)  # its address lies past the last
    same_word: Out(1)  # as the neuron before it
    same_channel: Out(1)
    ends_word: Out(1)  # it has the word's last channel
    ends_channel: Out(1)  # the next neuron has another
    ends_row: Out(1)  # its pixel is the last of a row of the window

    def elaborate(self, platform: object) -> Module:
        m = Module()
        bounds = self.bounds
        pixel = register(_PIXEL)
        first_pixel = register(_PIXEL)  # of the stretch
        turn = register(range(max(PIXELS_IN_TURN[1:])))  # the pixel's place in the stretch
        c = register(10)
        same_channel = register(1, "repeats_channel")

        m.d.comb += [
            self.place.x.eq(pixel.x),
            self.place.y.eq(pixel.y),
            self.place.c.eq(c),
            self.place.address.eq(pixel.address),
            self.wraps.eq(self.active & pixel.address[-1]),
            self.same_word.eq((bounds.order == Order.BY_PIXEL) & (c[:2] != 0)),
            self.same_channel.eq(same_channel),
            self.ends_row.eq(pixel.x == bounds.last_x),
        ]

        ends_window = named(m, "ends_window", self.ends_row & (pixel.y == bounds.last_y))
        last_turn = Array(size - 1 for size in (1, *PIXELS_IN_TURN[1:]))[bounds.order]
        is_full = named(m, "is_full", (bounds.order != Order.BY_CHANNEL) & (turn == last_turn))
        last_done = named(m, "last_done", Mux(self.by_word, c | (QUAD - 1), c))
        is_last_channel = c == bounds.last_channel
        in_last_word = c[2:] == bounds.last_channel[2:]
        ends_pixel = named(m, "ends_pixel", Mux(self.by_word, in_last_word, is_last_channel))
        next_word = named(m, "next_word", first_pixel.address + last_done[:2].all())
        next_pixel = self._pixel_after(m, pixel)
        m.d.comb += self.ends_word.eq(c[:2].all() | is_last_channel)
        m.d.comb += self.ends_channel.eq(is_full | ends_window)

        leaves_channel = named(m, "leaves_channel", self.step & self.ends_channel)
        is_last = leaves_channel & ends_pixel & ends_window
        m.d.sync += self.active.eq(self.start | (self.active & ~is_last))
        with m.If(self.start):
            for own in (pixel, first_pixel):
                m.d.sync += own.x.eq(bounds.first_x)
                m.d.sync += own.y.eq(bounds.first_y)
                m.d.sync += own.address.eq(bounds.address)
        with m.Elif(~self.step):
            pass
        with m.Elif(~self.ends_channel):  # the next pixel of the stretch
            m.d.sync += pixel.eq(next_pixel)
        with m.Elif(~ends_pixel):  # the next channel
            m.d.sync += pixel.eq(first_pixel)
            m.d.sync += pixel.address.eq(next_word)
            m.d.sync += first_pixel.address.eq(next_word)
        with m.Else():  # the next stretch
            m.d.sync += pixel.eq(next_pixel)
            m.d.sync += first_pixel.eq(next_pixel)

        with m.If(self.start | (leaves_channel & ends_pixel)):
            m.d.sync += c.eq(0)
        with m.Elif(leaves_channel):
            m.d.sync += c.eq(last_done + 1)

        with m.If(self.start | leaves_channel):
            m.d.sync += turn.eq(0)
            m.d.sync += same_channel.eq(0)
        with m.Elif(self.step):
            m.d.sync += turn.eq(turn + 1)
            m.d.sync += same_channel.eq(1)
        return m

    def _pixel_after(self, m: Module, pixel: data.View) -> data.View:
        after = Signal(_PIXEL, name="next_pixel")
        distance = Mux(self.ends_row, self.bounds.row_step, self.bounds.column_step)
        m.d.comb += after.x.eq(Mux(self.ends_row, self.bounds.first_x, pixel.x + 1))
        m.d.comb += after.y.eq(pixel.y + self.ends_row)
        # The next stretch starts with its first channel again.
        words_back = Mux(self.ends_channel, self.bounds.last_channel[2:], 0)
        m.d.comb += after.address.eq(pixel.address + distance - words_back)
        return after
