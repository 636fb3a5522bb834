"""The fire scan's work on one window."""

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.fire.cursor import BOUNDS, Cursor
from hw.rtl.fire.fetcher import Fetcher
from hw.rtl.fire.neuron import Neuron
from hw.rtl.fire.touches import TOUCH, Touches
from hw.rtl.fire.writer import Writer
from hw.rtl.lib.logic import named, register, transfers
from hw.rtl.lib.memory_ports import read_port, write_port
from hw.rtl.lib.words import layout, word_stream
from sw_model.formats.config import Config
from sw_model.formats.words import ADDRESS_BITS, Feature, Firing, Order, Population


class Sweep(wiring.Component):
    """Fires or clears the neurons of a window.

        leader --> fetcher --> neuron --> writer --> fire, write
                                  follower ---^

    Neurons keep their order, so they need not take their places with them: a second cursor follows
    the first. Pixel by pixel, the two skip the untouched words of a population that `settles`.
    Ports: all are listed below. The inputs before `start` must hold still while it is active.
    Latency: 12 cycles. Throughput: one neuron a cycle, over the passes that it needs. A word that
    is skipped or cleared takes one cycle, once the neurons before it are done.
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
        m.submodules.leader = leader = Cursor()
        m.submodules.follower = follower = Cursor()
        m.submodules.fetcher = fetcher = Fetcher()
        m.submodules.neuron = neuron = Neuron(self._config)
        m.submodules.writer = writer = Writer()
        wiring.connect(m, fetcher.states, wiring.flipped(self.states))
        wiring.connect(m, fetcher.tables, wiring.flipped(self.tables))
        wiring.connect(m, fetcher.neuron, neuron.neuron)
        wiring.connect(m, neuron.outcome, writer.outcome)
        wiring.connect(m, writer.fire, wiring.flipped(self.fire))
        wiring.connect(m, writer.write, wiring.flipped(self.write))
        for block in (fetcher, neuron, writer):
            m.d.comb += block.population.eq(self.population)
        for block in (leader, follower, fetcher, writer):
            m.d.comb += block.bounds.eq(self.bounds)
        for block in (leader, follower, fetcher):
            m.d.comb += block.start.eq(self.start)
        m.d.comb += [
            fetcher.channels.eq(self.channels),
            fetcher.place.eq(leader.place),
            fetcher.same_word.eq(leader.same_word),
            fetcher.same_channel.eq(leader.same_channel),
            fetcher.ends_word.eq(leader.ends_word),
            fetcher.ends_channel.eq(leader.ends_channel),
            writer.place.eq(follower.place),
            writer.ends_word.eq(follower.ends_word),
            writer.axons.eq(self.axons),
            writer.axon_count.eq(self.axon_count),
            writer.clearing.eq(self.clearing),
            self.active.eq(follower.active | ~writer.idle),
            self.overflow.eq(neuron.overflow),
            self.wraps.eq(leader.wraps),
        ]

        # The two cursors are in one place while no neuron lies between them.
        are_together = Signal()
        m.d.sync += are_together.eq(fetcher.idle & neuron.idle & ~fetcher.is_taken)
        is_settled = Signal()
        is_known = Signal(init=1)
        if Feature.WINDOWS in self._config.features:
            self._find_settled(m, leader, is_settled, is_known)
        skips = named(m, "skips", leader.active & is_settled & is_known & are_together)
        by_word = named(m, "by_word", self.clearing | (is_settled & are_together))
        with m.If(self.clearing):
            m.d.comb += writer.outcome.valid.eq(leader.active)
        m.d.comb += [
            fetcher.is_wanted.eq(leader.active & ~self.clearing & ~is_settled & is_known),
            leader.by_word.eq(by_word),
            follower.by_word.eq(by_word),
            leader.step.eq(Mux(self.clearing, transfers(writer.outcome), skips | fetcher.is_taken)),
            follower.step.eq(skips | transfers(writer.outcome)),
        ]
        return m

    def _find_settled(
        self, m: Module, cursor: Cursor, is_settled: Signal, is_known: Signal
    ) -> None:
        """A word is skipped if firing it would neither send nor change anything."""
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
        with m.If(may_skip & (cursor.place.c[:2] == 0)):
            m.d.comb += is_settled.eq(~touches.is_touched)
            m.d.comb += is_known.eq(touches.is_known)
