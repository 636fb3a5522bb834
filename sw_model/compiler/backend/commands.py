"""A schedule's turns become the host's commands."""

from dataclasses import replace

import numpy as np

from sw_model.compiler.backend.scheduling.turns import Turn
from sw_model.formats.numbers import Words
from sw_model.formats.words import QUAD, Axon, Order, Window
from sw_model.image import Feed

_MOST_LEFT_OUT = Window.fields()["axons_before"].highest


def window_of(turn: Turn, axon_count: int) -> Window:
    """The population has `axon_count` axons. One to the host comes last, and is never left out."""
    box, connections = turn.fragment.box, len(turn.fragment.connections)
    after = connections - turn.axons.stop if axon_count == connections else 0
    return Window(
        x0=turn.columns.start,
        y0=turn.rows.start,
        w=0 if turn.columns.stop == box.w else len(turn.columns),
        h=0 if turn.rows.stop == box.h else len(turn.rows),
        order=turn.order,
        axons_before=min(turn.axons.start, _MOST_LEFT_OUT),
        axons_after=min(after, _MOST_LEFT_OUT),
    )


def feed_of(turn: Turn, axons: Words, send_zeros: bool, is_sparse: bool) -> Feed:
    """An input has no windows. Some rows of it are an input of their own, with other offsets."""
    layer, rows = turn.fragment.layer, turn.rows
    assert layer.feed is not None
    index = layer.feed[turn.fragment.box.slices][:, rows.start : rows.stop]
    if len(rows) < turn.fragment.box.h:
        moved = (_moved_down(Axon.unpack(word), rows.start) for word in axons)
        axons = np.array([axon.pack() for axon in moved if axon is not None], np.uint64)
    # The host port passes over zeros fastest where its inner loop is long.
    by_pixel = turn.order == Order.BY_PIXEL and len(index) > 1
    by_pixel &= not is_sparse or len(index) % QUAD == 0
    return Feed(layer.name, index, axons, send_zeros, by_pixel)


def _moved_down(axon: Axon, rows: int) -> Axon | None:
    """None if every kernel would then begin below the destination."""
    y_off = axon.y_off + (rows << axon.us)
    return replace(axon, y_off=y_off) if y_off <= Axon.fields()["y_off"].highest else None
