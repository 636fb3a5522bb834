"""Simulated annealing. A move stays if it raises the cost by less than a random threshold.

From round to round the thresholds fall, and it gets dearer to lack memory or to be out of reach.
"""

from typing import NamedTuple

import numpy as np

from sw_model.compiler.backend.floorplans.floor import Floor, update
from sw_model.compiler.backend.floorplans.forecast import Outlook, Slate, forecast
from sw_model.compiler.backend.floorplans.moves import FINE, Dice, gather, make_move, throw_dice
from sw_model.compiler.backend.portable_math import power
from sw_model.formats.numbers import Floats, Ints
from sw_model.jit import compiled, jitable

_ROUNDS = 100
_MOVES_A_LAYER = 200  # in each round
_EFFORT = 1_000_000  # A round's time goes by its moves, times the layers that each forecast has.
_HALF_A_CORE = 0.5  # A part begins with at most this share of a core's words.

# Costs are in cycles. Most of these are shares of the frame's cycles, in the first and last round.
_HEAT = 0.04
_LAST_HEAT = 0.0004
_FULL_CHIP = (1, 100)  # for lacking as many words as the chip has
_A_CELL_TOO_FAR = (0.008, 0.05)
_SERIAL = 0.05  # of the serial cycles. This also speeds up layers that now hold none up


class _Prices(NamedTuple):
    word: float
    excess: float


def anneal(floor: Floor, slate: Slate, seed: int) -> Outlook:
    """Fills a bare floor."""
    _lay_out_roughly(floor, slate.core_words)
    layers, cells = floor.strip_at.shape
    moves = min(_MOVES_A_LAYER * layers, _EFFORT // layers)
    random = np.random.RandomState(seed)  # This generator is promised never to change.
    kept = floor.strip_at.copy()
    outlook = forecast(floor, slate)
    for progress in np.arange(_ROUNDS) / (_ROUNDS - 1):
        late = float(power(progress, 3))
        full_chip, too_far = (a + (b - a) * late for a, b in (_FULL_CHIP, _A_CELL_TOO_FAR))
        prices = _Prices(
            word=outlook.cycles * full_chip / (cells * slate.core_words),
            excess=outlook.cycles * too_far,
        )
        heat = outlook.cycles * (_HEAT * (1 - progress) ** 2 + _LAST_HEAT)
        thresholds = heat * power(random.random_sample(moves), 3)
        arguments = (floor, slate, kept, throw_dice(random, moves, layers), thresholds, prices)
        outlook = compiled(_try_moves, *arguments)(*arguments)
    return outlook


def _lay_out_roughly(floor: Floor, core_words: float) -> None:
    """Each layer's strips lie side by side, across the middle of the chip."""
    tables = floor.layers
    width, height = (FINE * floor.places.max(axis=0)).tolist()
    for layer, strips in enumerate(tables.strips.tolist()):
        words = (tables.loaded + tables.states)[layer, 1 : tables.largest[layer]]
        size = 1 + np.count_nonzero(words > _HALF_A_CORE * core_words)
        for strip in range(strips):
            point = width * (2 * strip + 1) // (2 * strips), height // 2
            gather(floor, layer, strip, int(size), point)
        update(floor, layer)


def _try_moves(
    floor: Floor, slate: Slate, kept: Ints, dice: Dice, thresholds: Floats, prices: _Prices
) -> Outlook:
    """`kept` is a copy of the floor's `strip_at`, from which a move can be undone."""
    outlook = forecast(floor, slate)
    for move in range(len(thresholds)):
        layer, other = dice.layers[move], make_move(floor, dice, move)
        if not _differ(floor.strip_at, kept, layer):
            continue
        update(floor, layer)
        update(floor, other)
        tried = forecast(floor, slate)
        stays = _cost(tried, prices) - _cost(outlook, prices) < thresholds[move]
        source, destination = (floor.strip_at, kept) if stays else (kept, floor.strip_at)
        for cell in range(len(floor.places)):
            destination[layer, cell] = source[layer, cell]
            destination[other, cell] = source[other, cell]
        if stays:
            outlook = tried
        else:
            update(floor, layer)
            update(floor, other)
    return outlook


@jitable
def _differ(a: Ints, b: Ints, layer: int) -> bool:
    differences = 0
    for cell in range(a.shape[1]):
        differences += a[layer, cell] != b[layer, cell]
    return differences > 0


@jitable
def _cost(outlook: Outlook, prices: _Prices) -> float:
    faults = prices.word * outlook.lacking_words + prices.excess * outlook.excess
    return outlook.cycles + _SERIAL * outlook.serial_cycles + faults
