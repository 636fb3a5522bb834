"""Golden model of the synapse computation unit: the paper's Algorithm 5, corrected."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sw_model.formats.words import (
    CHANNEL_LIMIT,
    COORDINATE_LIMIT,
    HIT_UNIT,
    MEMORY_WORDS,
    Axon,
    Event,
    Firing,
)


def scu(firing: Firing, memory: NDArray[np.uint64], hit_detection: bool = True) -> Iterator[Event]:
    """The events of one firing neuron, in the order of its axons."""
    for index in range(firing.axon_count):
        axon = Axon.unpack(memory[(firing.axons + index) % MEMORY_WORDS])
        x_min = (firing.x << axon.us) + axon.x_off
        y_min = (firing.y << axon.us) + axon.y_off
        c_src = (firing.c + axon.c_off) % CHANNEL_LIMIT
        if hit_detection:
            x_max, y_max = x_min + axon.kw, y_min + axon.kh
            w, h = axon.w * HIT_UNIT, axon.h * HIT_UNIT
            hit = x_min < w and x_max > 0 and y_min < h and y_max > 0
        else:
            # Narrowed to 9 bits, a larger corner would wrap back into the population.
            hit = x_min < COORDINATE_LIMIT and y_min < COORDINATE_LIMIT
        if hit:
            yield Event(firing.v, c_src, x_min, y_min, axon.id_p, axon.ad_x, axon.ad_y)
