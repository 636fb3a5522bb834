"""The small changes by which a floorplan is searched. Each changes at most two layers."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from sw_model.compiler.backend.floorplans.floor import ABSENT, Floor, cell_count
from sw_model.jit import jitable

FINE = 8  # A move aims at a point, whose coordinates are in such fractions of a cell.
_FARTHEST = 5 * FINE // 2
_NEAR_LAYERS = 6
_ANY_STRIP = ABSENT - 1  # or none


class MoveKind(IntEnum):
    SHIFT = 0  # A team leaves one cell for another.
    TRADE = 1  # It does so, and a layer that is on the other cell goes the opposite way.
    GROW = 2
    SHRINK = 3
    GATHER = 4  # A whole team takes the cells around a point.
    JOIN = 5  # A layer takes the same cells as one shortly before or after it.
    SWAP = 6  # It does so, and that layer takes its cells.


_HOW_OFTEN = np.repeat(list(MoveKind), (4, 8, 2, 2, 2, 1, 1))


class Dice(NamedTuple):
    """The random numbers for many moves."""

    kinds: np.ndarray
    layers: np.ndarray
    others: np.ndarray  # a second layer
    picks: np.ndarray  # choose among the first layer's cells
    offsets: np.ndarray  # [moves, 2]: from that cell to the point that the move aims at


def throw_dice(random: np.random.RandomState, moves: int, layer_count: int) -> Dice:
    def between(low: int, high: int, *shape: int) -> np.ndarray:
        return random.randint(low, high + 1, (moves, *shape), np.int64)

    kinds = _HOW_OFTEN[between(0, len(_HOW_OFTEN) - 1)]
    layers = between(0, layer_count - 1)
    near = np.clip(layers + between(-_NEAR_LAYERS, _NEAR_LAYERS), 0, layer_count - 1)
    others = np.where(kinds == MoveKind.TRADE, between(0, layer_count - 1), near)
    return Dice(kinds, layers, others, between(0, 1 << 20), between(-_FARTHEST, _FARTHEST, 2))


@jitable
def make_move(floor: Floor, dice: Dice, move: int) -> int:
    """Changes `strip_at`, unless the move is impossible. Returns the second layer, or the first."""
    kind, layer, other = dice.kinds[move], dice.layers[move], dice.others[move]
    size = int(floor.sizes[layer])
    cell = int(floor.held[layer, dice.picks[move] % cell_count(floor, layer)])
    offset = dice.offsets[move, 0], dice.offsets[move, 1]
    point = FINE * floor.places[cell, 0] + offset[0], FINE * floor.places[cell, 1] + offset[1]

    if kind == MoveKind.SHIFT.value or kind == MoveKind.TRADE.value:
        target = _nearest(floor, layer, point, _ANY_STRIP)
        _exchange(floor, layer, cell, target)
        if kind == MoveKind.TRADE.value and floor.strip_at[layer, cell] == ABSENT:
            return _trade(floor, layer, other, cell, target)
    elif kind == MoveKind.GROW.value and size < floor.layers.largest[layer]:
        _resize(floor, layer, offset, True)
    elif kind == MoveKind.SHRINK.value and size > floor.layers.smallest[layer]:
        _resize(floor, layer, offset, False)
    elif kind == MoveKind.GATHER.value:
        gather(floor, layer, int(floor.strip_at[layer, cell]), size, point)
    elif kind == MoveKind.JOIN.value and _can_follow(floor, layer, other):
        for cell in range(len(floor.places)):
            floor.strip_at[layer, cell] = floor.strip_at[other, cell]
    elif kind == MoveKind.SWAP.value and _can_swap(floor, layer, other):
        _swap(floor, layer, other)
        return other
    return layer


@jitable
def gather(floor: Floor, layer: int, strip: int, size: int, point: tuple[int, int]) -> None:
    for cell in range(len(floor.places)):
        if floor.strip_at[layer, cell] == strip:
            floor.strip_at[layer, cell] = ABSENT
    for _ in range(size):
        floor.strip_at[layer, _nearest(floor, layer, point, ABSENT)] = strip


@jitable
def _nearest(floor: Floor, layer: int, point: tuple[int, int], strip: int) -> int:
    """Among the cells on which the layer has this strip."""
    nearest, least = 0, 1 << 30
    for cell in range(len(floor.places)):
        dx, dy = FINE * floor.places[cell, 0] - point[0], FINE * floor.places[cell, 1] - point[1]
        if dx**2 + dy**2 < least and (strip == _ANY_STRIP or floor.strip_at[layer, cell] == strip):
            nearest, least = cell, dx**2 + dy**2
    return nearest


@jitable
def _exchange(floor: Floor, layer: int, a: int, b: int) -> None:
    strip_at = floor.strip_at
    strip_at[layer, a], strip_at[layer, b] = strip_at[layer, b], strip_at[layer, a]


@jitable
def _trade(floor: Floor, layer: int, first_asked: int, left: int, taken: int) -> int:
    """The next layer that is on the `taken` cell, and not on the one that was `left`, moves."""
    for n in range(len(floor.sizes)):
        other = (first_asked + n) % len(floor.sizes)
        is_in_the_way = other != layer and floor.strip_at[other, taken] != ABSENT
        if is_in_the_way and floor.strip_at[other, left] == ABSENT:
            _exchange(floor, other, left, taken)
            return other
    return layer


@jitable
def _resize(floor: Floor, layer: int, offset: tuple[int, int], grows: bool) -> None:
    """Every team of the layer gains or loses the cell that is nearest to a point beside it."""
    lowest, highest = floor.lowest, floor.highest
    for strip in range(floor.layers.strips[layer]):
        x = (FINE * (lowest[layer, strip, 0] + highest[layer, strip, 0]) + offset[0]) // 2
        y = (FINE * (lowest[layer, strip, 1] + highest[layer, strip, 1]) + offset[1]) // 2
        before, after = (ABSENT, strip) if grows else (strip, ABSENT)
        floor.strip_at[layer, _nearest(floor, layer, (x, y), before)] = after


@jitable
def _can_follow(floor: Floor, layer: int, other: int) -> bool:
    tables = floor.layers
    has_fitting_size = tables.smallest[layer] <= floor.sizes[other] <= tables.largest[layer]
    return has_fitting_size and tables.strips[layer] == tables.strips[other]


@jitable
def _can_swap(floor: Floor, layer: int, other: int) -> bool:
    return _can_follow(floor, layer, other) and _can_follow(floor, other, layer)


@jitable
def _swap(floor: Floor, layer: int, other: int) -> None:
    strip_at = floor.strip_at
    for cell in range(len(floor.places)):
        strip_at[layer, cell], strip_at[other, cell] = strip_at[other, cell], strip_at[layer, cell]
