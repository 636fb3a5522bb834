"""From a layer's weights to the words that kernel descriptors point at."""

import numpy as np
from numpy.typing import NDArray

from sw_model.formats.numbers import Ints, pack_weights
from sw_model.formats.words import QUAD, quads_spanned


def kernel_words(codes: Ints, first: int, weight_format: int) -> NDArray[np.uint64]:
    """One row of words for each kernel in `codes`, which is [kernels, kd, kh, kw].

    The kernel is flipped in X and Y, and each position is padded so that a weight lies in the
    same lane as the state it updates.
    """
    count, kd = codes.shape[:2]
    before = first % QUAD
    after = quads_spanned(first, kd) * QUAD - before - kd
    flipped = codes[:, :, ::-1, ::-1].transpose(0, 2, 3, 1)
    padded = np.pad(flipped, [(0, 0), (0, 0), (0, 0), (before, after)])
    return pack_weights(padded.reshape(count, -1), weight_format)
