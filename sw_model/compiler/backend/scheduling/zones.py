"""How a fragment is divided, so that its neighbours and its team can fire at the same time.

A *team* holds the channels of one tile, with a fragment on each of its cores. A *zone* is a
rectangle of a fragment, whose rows fire from top to bottom, in one window or in several.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sw_model.formats.numbers import Floats


class Division(NamedTuple):
    zones: Floats
    at_once: Floats  # so many of them are far enough apart to fire in one step


def divide(
    size: ArrayLike, overlap: ArrayLike, wanted: ArrayLike, has_neighbours: ArrayLike
) -> Division:
    """Divide one axis of a tile, for `wanted` senders at once. The arguments may be arrays.

    A source reaches a common neuron with each of the next `overlap` sources. With a 3x3 kernel
    and neighbours, that gives two zones along each axis: the tile fires a quarter at a time.

    Zones that fire at once lie a `period` apart. Each has a `width`, and then a gap of `overlap`.
    For a size of 12, an overlap of 2 and 3 senders, the period is 4 and the width 2: six zones,
    of which every second one fires in one step.
    """
    # Without a neighbour, no gap is needed after the last zone.
    room = np.add(size, np.where(has_neighbours, 0, overlap))
    at_once = np.clip(room // np.add(overlap, 1), 1, wanted)
    period = room // at_once
    needs_gaps = (
        np.greater(overlap, 0) & (period > overlap) & np.logical_or(at_once > 1, has_neighbours)
    )
    width = np.clip(period - overlap, 1, np.ceil(period / 2))
    return Division(np.where(needs_gaps, np.ceil(np.divide(size, width)), at_once), at_once)


def equal_parts(size: int, count: int) -> list[range]:
    cuts = [size * n // count for n in range(count + 1)]
    return [range(start, stop) for start, stop in pairwise(cuts)]
