"""The ESU's three nested loops."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal
from amaranth.lib import data, stream
from amaranth.lib.wiring import In, Out

from hw.interfaces import WEIGHT_QUAD_BITS, Block, beat_layout, register
from sw_model.config import Config
from sw_model.words import ADDRESS_BITS, QUAD

_CARRIED = ("v", "format", "exponent", "update")

WALK = data.StructLayout(
    {
        "address": ADDRESS_BITS,  # of the first state word
        "weight_quad": WEIGHT_QUAD_BITS,
        "last_row": 4,
        "last_column": 4,
        "last_quad": 8,
        "first_lane": 2,  # in the first quad of a position
        "last_lane": 2,  # in the last
        "pitch": ADDRESS_BITS,
        "pixel_words": 8,  # less one
        "kernel_row_quads": 13,
        "sl": 1,
        **{name: beat_layout(QUAD)[name].shape for name in _CARRIED},
    }
)


class Walker(Block):
    """Steps through the part of a kernel that lies in the population: y, then x, then channel.

    Ports: `walk` (WALK stream in) and `beat` (stream out).
    Latency: 1 cycle. Throughput: one beat a cycle, also from one walk to the next.
    """

    def __init__(self, config: Config) -> None:
        self._words = config.beat_words
        super().__init__(
            {
                "walk": In(stream.Signature(WALK)),
                "beat": Out(stream.Signature(beat_layout(config.lanes))),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        beat, words = self.beat, self._words
        low_bits = (words - 1).bit_length()

        # `address`, `weight_quad` and `last_row` follow the current row.
        walk = register(WALK, "current")
        pixel = register(ADDRESS_BITS, "pixel")
        position = register(WEIGHT_QUAD_BITS, "position")
        column = register(4, "column")
        step = register(8 - low_bits, "step")

        position_done, row_done = Signal(), Signal()
        m.d.comb += [
            position_done.eq(step == walk.last_quad[low_bits:]),
            row_done.eq(position_done & (column == walk.last_column)),
        ]
        finished = ~beat.valid | (row_done & (walk.last_row == 0))
        moves = ~beat.valid | beat.ready
        m.d.comb += self.walk.ready.eq(moves & finished)

        with m.If(moves):
            m.d.sync += step.eq(Mux(~beat.valid | position_done, 0, step + 1))
            with m.If(finished):
                m.d.sync += [
                    beat.valid.eq(self.walk.valid),
                    walk.eq(self.walk.p),
                    pixel.eq(self.walk.p.address),
                    position.eq(self.walk.p.weight_quad),
                    column.eq(0),
                ]
            with m.Elif(row_done):
                next_row = walk.address + walk.pitch
                next_weights = walk.weight_quad + (walk.kernel_row_quads << walk.sl)
                m.d.sync += [
                    *(walk.address.eq(next_row), pixel.eq(next_row)),
                    *(walk.weight_quad.eq(next_weights), position.eq(next_weights)),
                    walk.last_row.eq(walk.last_row - 1),
                    column.eq(0),
                ]
            with m.Elif(position_done):
                quads_less_one = Mux(walk.sl, Cat(Const(1, 1), walk.last_quad), walk.last_quad)
                m.d.sync += [
                    pixel.eq(pixel + walk.pixel_words + 1),
                    position.eq(position + quads_less_one + 1),
                    column.eq(column + 1),
                ]

        last_lane = Cat(walk.last_lane, walk.last_quad[:low_bits])
        for lane in range(QUAD * words):
            before = (step == 0) & (walk.first_lane > lane) if lane < QUAD - 1 else Const(0, 1)
            after = position_done & (last_lane < lane) if lane else Const(0, 1)
            m.d.comb += beat.p.mask[lane].eq(~before & ~after)
        m.d.comb += [
            beat.p.address.eq(pixel + (step << low_bits)),
            beat.p.weight_quad.eq(position + (step << low_bits)),
            *(beat.p[name].eq(walk[name]) for name in _CARRIED),
        ]
        return m
