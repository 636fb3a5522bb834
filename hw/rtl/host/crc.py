"""The CRC of the input stream."""

import zlib

from amaranth import Cat, Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.logic import named
from sw_model.formats.layout import WORD_BITS

_CRC_BITS = 32


def _next_crc(inputs: int) -> int:
    """`inputs` is a word, and above it the CRC of the words before."""
    crc, word = divmod(inputs, 1 << WORD_BITS)
    return zlib.crc32(word.to_bytes(WORD_BITS // 8, "little"), crc)


class Crc32(wiring.Component):
    """The CRC-32 of zlib and Ethernet, over the bytes of each word, lowest first.

    Each new bit is the parity of some inputs, which makes a tree of gates. Amaranth's own CRC makes
    a chain, which would be the host port's slowest path.
    Ports: all are listed below.
    Latency: 1 cycle. Throughput: one word a cycle.
    """

    word: In(WORD_BITS)
    add: In(1)
    restart: In(1)
    crc: Out(_CRC_BITS)  # of the words that were added since the restart

    def elaborate(self, platform: object) -> Module:
        m = Module()
        inputs = named(m, "inputs", Cat(self.word, self.crc))
        # A CRC is linear: each input flips a fixed set of its bits.
        flips = [_next_crc(1 << n) ^ _next_crc(0) for n in range(len(inputs))]
        with m.If(self.restart):
            m.d.sync += self.crc.eq(0)
        with m.Elif(self.add):
            for bit in range(_CRC_BITS):
                taps = sum((flipped >> bit & 1) << n for n, flipped in enumerate(flips))
                m.d.sync += self.crc[bit].eq((inputs & taps).xor() ^ (_next_crc(0) >> bit & 1))
        return m
