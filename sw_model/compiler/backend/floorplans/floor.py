"""A floorplan, as arrays that compiled code can change."""

from typing import NamedTuple

import numpy as np

from sw_model.compiler.backend.floorplans.tables import CELL_SIDE, LayerTables, LinkTables
from sw_model.compiler.backend.place import REACH
from sw_model.formats.numbers import Floats, Ints
from sw_model.jit import jitable

ABSENT = -1  # as a strip: the layer has none on this cell
_CELL_REACH = (REACH + 1) // CELL_SIDE - 1  # All the cores of two cells so far apart reach.


class Floor(NamedTuple):
    layers: LayerTables
    links: LinkTables
    places: Ints  # [cells, 2], counted in cells
    strip_at: Ints  # [layers, cells]. This is the plan, from which `update` derives the rest

    sizes: Ints  # of each layer's teams
    held: Ints  # [layers, cells]: each row begins with the cells of all the layer's teams
    lowest: Ints  # [layers, strips, 2]: the corners of the rectangle around each team
    highest: Ints
    spans: Floats  # of each link: the cells between its farthest ends, as a mean over its events
    excess: Ints  # of each link: by how many cells its axons are too long


def bare_floor(layers: LayerTables, links: LinkTables, places: Ints) -> Floor:
    count, cells = len(layers.strips), len(places)
    corners = (count, layers.strips.max(), 2)
    return Floor(
        layers,
        links,
        places,
        strip_at=np.full((count, cells), ABSENT),
        sizes=np.zeros(count, np.int64),
        held=np.zeros((count, cells), np.int64),
        lowest=np.zeros(corners, np.int64),
        highest=np.zeros(corners, np.int64),
        spans=np.zeros(len(links.source)),
        excess=np.zeros(len(links.source), np.int64),
    )


@jitable
def cell_count(floor: Floor, layer: int) -> int:
    return floor.sizes[layer] * floor.layers.strips[layer]


@jitable
def update(floor: Floor, layer: int) -> None:
    """Call this after a change to the layer's row of `strip_at`."""
    lowest, highest, count = floor.lowest, floor.highest, 0
    for strip in range(floor.layers.strips[layer]):
        for axis in range(2):
            lowest[layer, strip, axis], highest[layer, strip, axis] = len(floor.places), 0
    for cell in range(len(floor.places)):
        strip = floor.strip_at[layer, cell]
        if strip != ABSENT:
            floor.held[layer, count] = cell
            count += 1
            for axis in range(2):
                at = floor.places[cell, axis]
                lowest[layer, strip, axis] = min(lowest[layer, strip, axis], at)
                highest[layer, strip, axis] = max(highest[layer, strip, axis], at)
    floor.sizes[layer] = count // floor.layers.strips[layer]

    for link in range(len(floor.spans)):
        if floor.links.source[link] == layer or floor.links.reader[link] == layer:
            _measure(floor, link)


@jitable
def _measure(floor: Floor, link: int) -> None:
    source, reader = floor.links.source[link], floor.links.reader[link]
    lowest, highest = floor.lowest, floor.highest
    floor.spans[link], floor.excess[link] = 0.0, 0
    for sending in range(floor.layers.strips[source]):
        for receiving in range(floor.layers.strips[reader]):
            share = floor.links.shares[link, sending, receiving]
            if not share:
                continue
            for axis in range(2):
                span = max(
                    highest[source, sending, axis] - lowest[reader, receiving, axis],
                    highest[reader, receiving, axis] - lowest[source, sending, axis],
                )
                floor.spans[link] += share * span
                if span > _CELL_REACH:
                    floor.excess[link] += _excess(floor, source, sending, reader, receiving, axis)
                    floor.excess[link] += _excess(floor, reader, receiving, source, sending, axis)


@jitable
def _excess(floor: Floor, layer: int, strip: int, other: int, its_strip: int, axis: int) -> int:
    """Each cell of the first team counts, so that the search gains by moving any one of them."""
    low = floor.highest[other, its_strip, axis] - _CELL_REACH
    high = floor.lowest[other, its_strip, axis] + _CELL_REACH
    excess = 0
    for n in range(cell_count(floor, layer)):
        cell = floor.held[layer, n]
        if floor.strip_at[layer, cell] == strip:
            excess += max(low - floor.places[cell, axis], floor.places[cell, axis] - high, 0)
    return excess
