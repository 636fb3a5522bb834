"""The fire scan's work on one window."""

from amaranth import Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.fire.cursor import BOUNDS, Cursor
from hw.rtl.fire.fetcher import Fetcher
from hw.rtl.fire.neuron import OUTCOME, Neuron
from hw.rtl.fire.touches import TOUCH, Touches
from hw.rtl.fire.writer import Writer
from hw.rtl.lib.logic import named, register
from hw.rtl.lib.memory_ports import read_port, write_port
from hw.rtl.lib.queue import Queue
from hw.rtl.lib.words import layout, word_stream
from sw_model.formats.config import Config
from sw_model.formats.words import ADDRESS_BITS, Feature, Firing, Order, Population


class Sweep(wiring.Component):
    """Fires or clears the neurons of a window.

        cursor --> fetcher --> neuron --> outcomes --> writer --> fire, write
           +------------- to clear ---------^

    Pixel by pixel, it skips the untouched words of a population that `settles`.
    Ports: all are listed below. The inputs before `start` must hold still while it is active.
    Latency: 9 cycles. Throughput: one neuron a cycle, over the passes that it needs. A word that is
    skipped or cleared takes one cycle.
    """

    population: In(layout(Population))
    bounds: In(BOUNDS)
    channels: In(ADDRESS_BITS)  # the address of their values
    axons: In(ADDRESS_BITS)
    axon_count: In(8)
    clearing: In(1)  # reset the states, and fire nothing
    start: In(1)  # a pulse
    updated: In(TOUCH)  # what the lanes write
    loaded: In(TOUCH)  # what the host writes

    fire: Out(word_stream(Firing))
    states: Out(read_port())
    tables: Out(read_port())
    write: Out(write_port())
    active: Out(1)
    overflow: Out(1)
    wraps: Out(1)  # the states run past the last address

    def __init__(self, config: Config) -> None:
        super().__init__()
        self._config = config

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.cursor = cursor = Cursor()
        m.submodules.fetcher = fetcher = Fetcher()
        m.submodules.neuron = neuron = Neuron(self._config)
        m.submodules.outcomes = outcomes = Queue(OUTCOME)
        m.submodules.writer = writer = Writer()
        wiring.connect(m, fetcher.states, wiring.flipped(self.states))
        wiring.connect(m, fetcher.tables, wiring.flipped(self.tables))
        wiring.connect(m, fetcher.neuron, neuron.neuron)
        wiring.connect(m, neuron.outcome, outcomes.put)
        wiring.connect(m, outcomes.get, writer.outcome)
        wiring.connect(m, writer.fire, wiring.flipped(self.fire))
        wiring.connect(m, writer.write, wiring.flipped(self.write))
        for block in (cursor, fetcher, neuron, writer):
            m.d.comb += block.population.eq(self.population)
        m.d.comb += [
            cursor.bounds.eq(self.bounds),
            cursor.start.eq(self.start),
            fetcher.channels.eq(self.channels),
            fetcher.place.eq(cursor.place),
            fetcher.same_word.eq(cursor.same_word),
            fetcher.same_channel.eq(cursor.same_channel),
            writer.axons.eq(self.axons),
            writer.axon_count.eq(self.axon_count),
            writer.clearing.eq(self.clearing),
            self.active.eq(cursor.active | ~fetcher.idle | ~neuron.idle | outcomes.get.valid),
            self.overflow.eq(neuron.overflow),
            self.wraps.eq(cursor.wraps),
        ]

        skips = Signal()
        if Feature.WINDOWS in self._config.features:
            m.d.comb += skips.eq(self._is_settled(m, cursor))
        with m.If(~cursor.active):
            pass
        with m.Elif(self.clearing):
            m.d.comb += outcomes.put.valid.eq(1)
            m.d.comb += outcomes.put.p.place.eq(cursor.place)
            m.d.comb += cursor.by_word.eq(1)
            m.d.comb += cursor.step.eq(outcomes.put.ready)
        with m.Elif(skips):
            m.d.comb += cursor.by_word.eq(1)
            m.d.comb += cursor.step.eq(1)
        with m.Else():
            m.d.comb += fetcher.is_wanted.eq(1)
            m.d.comb += cursor.step.eq(fetcher.is_taken)
        return m

    def _is_settled(self, m: Module, cursor: Cursor) -> Value:
        """Whether firing the cursor's word would neither send nor change anything."""
        m.submodules.touches = touches = Touches(self._config)
        population, bounds = self.population, self.bounds
        may_skip = register(1)
        leaves_gaps = register(1)  # between one row of the window and the next
        m.d.sync += may_skip.eq(
            population.settles & (bounds.order == Order.BY_PIXEL) & ~self.clearing
        )
        m.d.sync += leaves_gaps.eq((bounds.first_x != 0) | (bounds.last_x + 1 != population.w))

        # A neuron that overflows does so in every frame, and must not be hidden.
        has_overflowed = register(1)
        m.d.sync += has_overflowed.eq(self.overflow | (has_overflowed & ~self.start))
        m.d.comb += [
            touches.update.eq(self.updated),
            touches.write.eq(self.loaded),
            touches.touch_all.eq(self.overflow),
            touches.is_sweeping.eq(cursor.active & may_skip & ~has_overflowed),
            touches.address.eq(cursor.place.address),
            touches.jumps.eq(leaves_gaps & cursor.ends_row),
        ]
        # The host and the scan never write in the same cycle, as they share one port.
        with m.If(self.write.mask.any() & self.write.ready & ~may_skip):
            m.d.comb += touches.write.valid.eq(1)
            m.d.comb += touches.write.address.eq(self.write.addr)

        # A word is skipped whole or not at all, even if an event touches its block meanwhile.
        begins_word = named(m, "begins_word", cursor.place.c[:2] == 0)
        return may_skip & begins_word & ~touches.is_touched
