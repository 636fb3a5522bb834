"""Reading weights back from a core's words, without the golden model."""

import numpy as np

from sw_model.formats.numbers import WEIGHT_BITS
from sw_model.formats.words import WeightFormat


def unpack_weights(words, weight_format):
    """The codes in the words, the lowest bits first."""
    codes = np.ascontiguousarray(words, "<u8").view(f"<u{max(1, WEIGHT_BITS[weight_format] // 8)}")
    if weight_format == WeightFormat.INT4:
        return np.stack([codes & 15, codes >> 4], axis=-1).ravel()
    return codes
