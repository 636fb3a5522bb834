"""Golden model of the mesh: an event travels to its core's ESU, or to the host, in no time.

That gives the hardware's bits, as the schedule lets only one sender at a time reach a neuron.
"""

from typing import NamedTuple

import numpy as np

from sw_model.formats.numbers import Bools, Floats, Halves, Ints, Words
from sw_model.formats.words import HOST_ID, PIXELS_IN_TURN, Event, Fault, Firing
from sw_model.golden.esu import DroppedEvent, esu
from sw_model.golden.lanes import update_neuron
from sw_model.golden.scu import scu
from sw_model.jit import jitable

EVENTS, SYNAPSES = range(2)
NO_CORE = -1
HOST = (-1, -1)  # as a sender's place


class StrayResult(Exception):
    """An event for the host names a result that the image does not list."""


class Fabric(NamedTuple):
    """All that an event can reach."""

    memories: Words  # [cores, words]
    core_at: Ints  # [columns, rows]: a core's place in `memories`, or NO_CORE
    windows: Ints  # [tags, 3]: the `first`, `plane` and `row` of each ResultWindow
    results: Halves
    counters: Ints  # indexed by EVENTS and SYNAPSES
    overflows: Ints  # [cores, populations]
    weights: Floats  # room for the ESU


class Volley(NamedTuple):
    """What one window or one input sends."""

    values: Halves  # [channels, rows, columns]
    sends: Bools
    corner: tuple[int, int]  # its first row and column
    order: int
    axons: int  # the address of the first
    axon_count: int


@jitable
def send(fabric: Fabric, sender: tuple[int, int], memory: Words, volley: Volley) -> None:
    """Hands each neuron that `sends` to the SCU at `sender`, whose axons lie in `memory`."""
    channels, rows, columns = volley.values.shape
    y0, x0 = volley.corner
    pixels, in_turn = rows * columns, PIXELS_IN_TURN[volley.order]
    values, sends = volley.values.reshape(channels, pixels), volley.sends.reshape(channels, pixels)
    for first_pixel in range(0, pixels, in_turn):
        for c in range(channels):
            for pixel in range(first_pixel, min(first_pixel + in_turn, pixels)):
                if sends[c, pixel]:
                    y, x = divmod(pixel, columns)
                    v = int(np.int64(values[c, pixel]))
                    firing = Firing(x0 + x, y0 + y, c, v, volley.axons, volley.axon_count)
                    scu(firing, memory, True, _route, (fabric, sender))


@jitable
def _route(source: tuple[Fabric, tuple[int, int]], event: Event) -> None:
    fabric, sender = source
    fabric.counters[EVENTS] += 1
    if event.id_p == HOST_ID:
        _store_result(fabric, event)
        return

    if sender == HOST:
        # The host sits at the mesh's corner, so its addresses are unsigned.
        x, y = event.ad_x % 16, event.ad_y % 16
    else:
        x, y = sender[0] + event.ad_x, sender[1] + event.ad_y
    columns, rows = fabric.core_at.shape
    if not (0 <= x < columns and 0 <= y < rows) or fabric.core_at[x, y] == NO_CORE:
        raise DroppedEvent(Fault.NO_CORE)

    memory = fabric.memories[fabric.core_at[x, y]]
    synapses, overflow = esu(event, memory, fabric.weights, update_neuron, memory.view(np.uint16))
    fabric.counters[SYNAPSES] += synapses
    fabric.overflows[fabric.core_at[x, y], event.id_p] += overflow


@jitable
def _store_result(fabric: Fabric, event: Event) -> None:
    """The host has no address, so those two fields name a window of the results."""
    tag = event.ad_y % 16 * 16 + event.ad_x % 16
    if tag >= len(fabric.windows):
        raise StrayResult
    first, plane, row = fabric.windows[tag, 0], fabric.windows[tag, 1], fabric.windows[tag, 2]
    place = first + event.c_src * plane + event.y_min * row + event.x_min
    if not 0 <= place < len(fabric.results):
        raise StrayResult
    fabric.results[place] = event.v
