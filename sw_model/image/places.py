"""From the places that an image names to the values of its inputs and results."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from sw_model.errors import SyncompError
from sw_model.formats.numbers import Ints
from sw_model.image.image import Image

Scalar = TypeVar("Scalar", bound=np.generic)

STRAY_RESULT = "the chip sent a result that the image does not list"


def gather(values: NDArray[Scalar], index: Ints) -> NDArray[Scalar]:
    """`index` into the last axis, with zero for -1."""
    return np.where(index < 0, np.zeros((), values.dtype), values[..., index])


def result_places(image: Image, tag: Ints, c: Ints, y: Ints, x: Ints) -> Ints:
    """Where events for the host belong among the results. `tag` is their AD_c, unsigned."""
    table = np.array([(window.first, window.plane, window.row) for window in image.windows])
    if np.any(tag >= len(table)):
        raise SyncompError(STRAY_RESULT)
    first, plane, row = table[tag].T
    places = first + c * plane + y * row + x
    if np.any((places < 0) | (places >= image.results)):
        raise SyncompError(STRAY_RESULT)
    return places
