"""The ESU's three nested loops."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal
from amaranth.lib import data, stream
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.interfaces import Block, beat_layout, register
from sw_model.formats.config import Config
from sw_model.formats.words import ADDRESS_BITS, QUAD, Feature

CARRIED = ("v", "format", "exponent", "update")


def walk_layout(config: Config) -> data.StructLayout:
    """The part of one event's kernel that lies in the population."""
    beat = beat_layout(config)
    # A sparse walk's `weight_quad` is its list's address.
    listed = {"sparse": 1, "x_skipped": 4, "y_skipped": 4, "last_word": 10, "last_channel": 8}
    return data.StructLayout(
        {
            "empty": 1,  # nothing else is then valid
            "address": ADDRESS_BITS,  # of the first state word
            "weight_quad": beat["weight_quad"].shape,
            "last_row": 4,
            "last_column": 4,
            "last_quad": 8,
            "first_lane": 2,  # in the first quad of a position
            "last_lane": 2,  # in the last
            "row_step": ADDRESS_BITS,  # words from one row to the next
            "column_gap": 11
            if Feature.DILATION in config.features
            else 8,  # words from a position's last beat to the next position, less one
            "row_gap": 13,  # weight quads that lie unused between two rows
            "sl": 1,
            **{name: beat[name].shape for name in CARRIED},
            **(listed if Feature.SPARSE in config.features else {}),
        }
    )


class Walker(Block):
    """Steps through a walk: by row, then column, then channel.

    Ports: `walk` (stream in) and `beat` (stream out).
    Latency: 1 cycle. Throughput: one beat a cycle, also from one walk to the next.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        super().__init__(
            {
                "walk": In(stream.Signature(walk_layout(config))),
                "beat": Out(stream.Signature(beat_layout(config))),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        beat, offered, words = self.beat, self.walk.p, self._config.beat_words
        low_bits = (words - 1).bit_length()

        # `address` follows the row, `weight_quad` the beat, and `last_row` counts down.
        walk = register(walk_layout(self._config), "current")
        address, column = register(ADDRESS_BITS, "address"), register(4, "column")
        step, position_done = register(8 - low_bits, "step"), register(1, "position_done")
        last_step = walk.last_quad[low_bits:]
        row_done = position_done & (column == 0)
        finished = ~beat.valid | (row_done & (walk.last_row == 0))
        moves = ~beat.valid | beat.ready
        m.d.comb += self.walk.ready.eq(moves & finished)

        # One adder serves the states and one the weights. Each steps one further by its carry.
        next_address = Signal(ADDRESS_BITS)
        next_step = Signal(len(step))
        state_gap = Mux(row_done, walk.row_step, Mux(position_done, walk.column_gap, words - 1))
        weight_gap = Signal(len(walk.row_gap))
        m.d.comb += [
            next_address.eq(Mux(row_done, walk.address, address) + state_gap + ~row_done),
            next_step.eq(Mux(position_done, 0, step + 1)),
        ]
        unused = Mux(row_done, walk.row_gap, Mux(walk.sl, walk.last_quad + 1, 0))
        m.d.comb += weight_gap.eq(Mux(position_done, walk.last_quad[:low_bits] + unused, words - 1))

        with m.If(moves & finished):
            m.d.sync += [
                beat.valid.eq(self.walk.valid),
                beat.p.follows.eq(0),
                walk.eq(offered),
                *(address.eq(offered.address), column.eq(offered.last_column), step.eq(0)),
                position_done.eq(offered.last_quad[low_bits:] == 0),
            ]
        with m.Elif(moves):
            m.d.sync += [
                beat.p.follows.eq(weight_gap == words - 1),
                walk.weight_quad.eq(Cat(Const(1, 1), walk.weight_quad) + Cat(1, weight_gap) >> 1),
                *(address.eq(next_address), step.eq(next_step)),
                position_done.eq(next_step == last_step),
            ]
            with m.If(row_done):
                m.d.sync += [
                    walk.address.eq(next_address),
                    walk.last_row.eq(walk.last_row - 1),
                    column.eq(walk.last_column),
                ]
            with m.Elif(position_done):
                m.d.sync += column.eq(column - 1)

        direct = Const(0, 1)
        if Feature.SPARSE in self._config.features:
            m.d.comb += beat.p.direct.eq(direct := walk.sparse)
        last_lane = Cat(walk.last_lane, walk.last_quad[:low_bits])
        for lane in range(QUAD * words):
            before = (step == 0) & (walk.first_lane > lane) if lane < QUAD - 1 else Const(0, 1)
            after = position_done & (last_lane < lane) if lane else Const(0, 1)
            between = direct & (walk.first_lane != lane) & (last_lane != lane)
            m.d.comb += beat.p.mask[lane].eq(~before & ~after & ~between)
        m.d.comb += [
            beat.p.address.eq(address),
            *(beat.p[name].eq(walk[name]) for name in ("weight_quad", *CARRIED)),
        ]
        return m
