"""Finds where a window lies in its population's states, and whether it fits."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.fire.cursor import BOUNDS, LONG_ADDRESS_BITS, last_channel, pixel_words
from hw.rtl.lib.clocks import if_needed
from hw.rtl.lib.logic import named, register
from hw.rtl.lib.words import layout
from sw_model.formats.config import Config
from sw_model.formats.words import ADDRESS_BITS, Feature, Population, Window

_COORDINATE_BITS = 8


def _saturated(words: Value) -> Value:
    """The top bit stands for all that lies beyond the memory."""
    return Cat(words[:ADDRESS_BITS], words[ADDRESS_BITS:].any())


class Locator(wiring.Component):
    """Works out a window's bounds. Its three products take a bit of a coordinate in each cycle.

    Ports: all are listed below. The inputs before `start` must hold still for as long as the
    outputs are used, and all but `pitch` from a cycle before it.
    Latency: 10 cycles from `start`, or 1 without windows. Throughput: one window at a time.
    """

    population: In(layout(Population))
    pitch: In(ADDRESS_BITS)
    window: In(layout(Window))
    start: In(1)

    is_busy: Out(1)  # from the cycle after `start` until it is done
    is_done: Out(1)  # a pulse
    bounds: Out(BOUNDS)
    fits: Out(1)

    def __init__(self, config: Config) -> None:
        super().__init__()
        self._has_windows = Feature.WINDOWS in config.features

    def elaborate(self, platform: object) -> Module:
        m = Module()
        population, window, bounds = self.population, self.window, self.bounds
        last_x = register(9)
        last_y = register(9)
        column_step = register(9)
        channel = register(10)
        order = register(2)
        with m.If(if_needed(self.start)):
            m.d.sync += [
                last_x.eq(Mux(window.w == 0, population.w, window.x0 + window.w) - 1),
                last_y.eq(Mux(window.h == 0, population.h, window.y0 + window.h) - 1),
                order.eq(window.order),
                column_step.eq(pixel_words(population)),
                channel.eq(last_channel(population)),
            ]
        m.d.comb += [
            bounds.first_x.eq(window.x0),
            bounds.first_y.eq(window.y0),
            bounds.last_x.eq(last_x),
            bounds.last_y.eq(last_y),
            bounds.order.eq(order),
            bounds.column_step.eq(column_step),
            bounds.last_channel.eq(channel),
        ]
        m.d.sync += self.is_busy.eq(self.start | (self.is_busy & ~self.is_done))
        if not self._has_windows:
            m.d.sync += self.is_done.eq(self.start)
            m.d.comb += self.fits.eq(1)
            m.d.comb += bounds.address.eq(population.start)
            m.d.comb += bounds.row_step.eq(column_step)
            return m

        m.d.sync += self.fits.eq(
            (Mux(window.w == 0, window.x0, last_x) < population.w)
            & (Mux(window.h == 0, window.y0, last_y) < population.h)
            & (window.axons_before + window.axons_after <= population.axon_count)
        )
        self._multiply(m)
        return m

    def _multiply(self, m: Module) -> None:
        """By Horner's rule, from the highest bit down."""
        population, window, bounds = self.population, self.window, self.bounds
        # Rows of states follow each other with no gap: the pitch is `w` pixels.
        to_next_row = register(_COORDINATE_BITS)
        address = register(LONG_ADDRESS_BITS)
        row_step = register(ADDRESS_BITS)
        digit = Signal(_COORDINATE_BITS)  # only the one that is due is set
        adds_start = Signal()
        m.d.sync += digit.eq(Cat(digit[1:], self.start))
        m.d.sync += adds_start.eq(digit[0])
        m.d.sync += self.is_done.eq(adds_start)

        def times(name: str, count: Value, size: Value) -> Value:
            return named(m, name, Mux((count & digit).any(), size, 0))

        rows = times("rows", window.y0, self.pitch) | Mux(adds_start, population.start, 0)
        columns = times("columns", window.x0, bounds.column_step)
        step = times("step", to_next_row, bounds.column_step)
        with m.If(self.start):
            m.d.sync += to_next_row.eq(Mux(window.w == 0, window.x0, population.w - window.w) + 1)
            m.d.sync += address.eq(0)
            m.d.sync += row_step.eq(0)
        with m.Elif(digit.any() | adds_start):
            m.d.sync += address.eq(
                _saturated(Mux(adds_start, address, address << 1) + rows + columns)
            )
        with m.If(digit.any()):
            m.d.sync += row_step.eq((row_step << 1) + step)
        m.d.comb += bounds.address.eq(address)
        m.d.comb += bounds.row_step.eq(row_step)
