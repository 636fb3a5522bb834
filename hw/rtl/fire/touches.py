"""Which blocks of a core's memory were written since the fire scan last went through them."""

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.clocks import if_needed
from hw.rtl.lib.logic import any_of, named, register
from sw_model.formats.config import Config
from sw_model.formats.words import ADDRESS_BITS, TOUCH_WORDS

TOUCH = data.StructLayout({"valid": 1, "address": ADDRESS_BITS})
_WORD_BITS = (TOUCH_WORDS - 1).bit_length()


def _block(address: Value) -> Value:
    return address[_WORD_BITS:ADDRESS_BITS]


class Touches(wiring.Component):
    """Keeps a bit for each block of TOUCH_WORDS words. A reset sets them all.

    A block's bit is cleared once a sweep has gone through it from end to end. The blocks at the
    ends of a sweep may hold other neurons too, so they stay touched.
    Ports: all are listed below. The sweep's addresses must rise.
    Latency: a write shows after 3 cycles, and another block after 2.
    Throughput: one step a cycle.
    """

    update: In(TOUCH)  # a beat of the lanes is written, from this word on
    write: In(TOUCH)  # any other word is
    touch_all: In(1)
    is_sweeping: In(1)  # and it leaves each neuron settled
    address: In(ADDRESS_BITS)  # where the sweep is
    jumps: In(1)  # it leaves some neurons out, after this address
    is_known: Out(1)  # the next output is valid
    is_touched: Out(1)  # the block of `address`

    def __init__(self, config: Config) -> None:
        super().__init__()
        self._config = config

    def elaborate(self, platform: object) -> Module:
        m = Module()
        blocks = self._config.words // TOUCH_WORDS
        is_settled = Signal(blocks)

        # Registering the writes keeps the decoders off the memory's paths.
        update = Signal(TOUCH)
        write = Signal(TOUCH)
        for held, given in ((update, self.update), (write, self.write)):
            m.d.sync += held.valid.eq(given.valid)
            with m.If(if_needed(given.valid)):
                m.d.sync += held.address.eq(given.address)
        touches = [(update.valid, update.address), (write.valid, write.address)]
        if self._config.beat_words > 1:
            last_word = named(m, "last_word", update.address + self._config.beat_words - 1)
            touches.append((update.valid, last_word))

        is_through, last_block = self._follow_sweep(m)
        touched = Cat(
            any_of(is_valid & (_block(address) == n) for is_valid, address in touches)
            for n in range(blocks)
        )
        swept = Cat(is_through & (last_block == n) for n in range(blocks))
        with m.If(self.touch_all):
            m.d.sync += is_settled.eq(0)
        with m.Elif(if_needed(update.valid | write.valid | is_through)):
            m.d.sync += is_settled.eq((is_settled | swept) & ~touched)

        stays = named(m, "stays", _block(self.address) == last_block)
        has_stayed = register(1)
        m.d.sync += has_stayed.eq(stays)
        m.d.sync += self.is_touched.eq(~is_settled.bit_select(last_block, 1))
        m.d.comb += self.is_known.eq(stays & has_stayed)
        return m

    def _follow_sweep(self, m: Module) -> tuple[Value, Value]:
        """Returns whether the sweep has just come out of a block that it covered, and which."""
        last_block = register(ADDRESS_BITS - _WORD_BITS)
        goes_on = Signal()  # from the last cycle's address, with nothing left out
        covers_block = Signal()  # from its first word on
        m.d.sync += last_block.eq(_block(self.address))
        m.d.sync += goes_on.eq(self.is_sweeping & ~self.jumps)
        crosses = named(m, "crosses", goes_on & (_block(self.address) != last_block))
        m.d.sync += covers_block.eq(goes_on & (covers_block | crosses))
        return named(m, "is_through", crosses & covers_block & self.is_sweeping), last_block
