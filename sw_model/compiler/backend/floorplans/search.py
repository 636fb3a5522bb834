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
# A deep network gets fewer, as each move takes longer: moves times layers stay below this.
_EFFORT = 1_000_000
_HALF_A_CORE = 0.5  # A part begins with at most this share of a core's words.

# Thresholds and prices are multiples of the frame's cycles. Pairs are for the first and last round.
_HEAT = 0.04  # the highest threshold of the first round
_LAST_HEAT = 0.0004
_PRICE_OF_ALL_WORDS = (1, 100)  # for lacking as many as the chip has
_PRICE_OF_EXCESS = (0.008, 0.05)  # for each cell by which a link is too long
# The serial cycles count a little, so that a layer off the critical path gains from speed too.
_SERIAL = 0.05


class _Prices(NamedTuple):
    word: float
    excess: float


def anneal(floor: Floor, slate: Slate, seed: int) -> Outlook:
    """Fills a bare floor."""
    _lay_out_roughly(floor, slate.core_words)
    layers, cells = floor.strip_at.shape
    moves = min(_MOVES_A_LAYER * layers, _EFFORT // layers)
    random = np.random.RandomState(seed)  # This generator is promised never to change.
    accepted = floor.strip_at.copy()
    outlook = forecast(floor, slate)
    for progress in np.arange(_ROUNDS) / (_ROUNDS - 1):
        prices = _Prices(
            word=outlook.cycles
            * _price(_PRICE_OF_ALL_WORDS, progress)
            / (cells * slate.core_words),
            excess=outlook.cycles * _price(_PRICE_OF_EXCESS, progress),
        )
        heat = outlook.cycles * (_HEAT * (1 - progress) ** 2 + _LAST_HEAT)
        thresholds = heat * power(random.random_sample(moves), 3)
        arguments = (floor, slate, accepted, throw_dice(random, moves, layers), thresholds, prices)
        outlook = compiled(_try_moves, *arguments)(*arguments)
    return outlook


def _price(first_and_last: tuple[float, float], progress: float) -> float:
    """It stays low for long, so that the search can pass through plans that do not fit."""
    first, last = first_and_last
    return first + (last - first) * float(power(progress, 3))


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
    floor: Floor, slate: Slate, accepted: Ints, dice: Dice, thresholds: Floats, prices: _Prices
) -> Outlook:
    """`accepted` is a copy of the floor's `strip_at`, from which a move can be undone."""
    outlook = forecast(floor, slate)
    for move in range(len(thresholds)):
        layer, other = dice.layers[move], make_move(floor, dice, move)
        if not _differ(floor.strip_at, accepted, layer):
            continue
        _update_both(floor, layer, other)
        tried = forecast(floor, slate)
        stays = _cost(tried, prices) - _cost(outlook, prices) < thresholds[move]
        source, destination = (floor.strip_at, accepted) if stays else (accepted, floor.strip_at)
        for cell in range(len(floor.places)):
            destination[layer, cell] = source[layer, cell]
            destination[other, cell] = source[other, cell]
        if stays:
            outlook = tried
        else:
            _update_both(floor, layer, other)
    return outlook


@jitable
def _update_both(floor: Floor, layer: int, other: int) -> None:
    update(floor, layer)
    if other != layer:
        update(floor, other)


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
