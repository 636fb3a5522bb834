"""From the places that an image names to the values of its inputs and results."""

from typing import Any

import numpy as np

from sw_model.errors import SyncompError
from sw_model.formats.numbers import Ints
from sw_model.image.image import Image


def gather(values: Any, index: Ints) -> Any:
    """`index` into the last axis, with zero for -1."""
    return np.where(index < 0, values.dtype.type(0), values[..., index])


def result_places(image: Image, tag: Any, c: Any, y: Any, x: Any) -> Ints:
    """Where events for the host belong among the results. `tag` is their AD_c, unsigned."""
    table = np.array([(w.first, w.plane, w.row) for w in image.windows])
    if np.any(tag >= len(table)):
        raise SyncompError("the chip sent a result that the image does not list")
    places = table[tag, 0] + c * table[tag, 1] + y * table[tag, 2] + x
    if np.any((places < 0) | (places >= image.results)):
        raise SyncompError("the chip sent a result that the image does not list")
    return places
