"""Functions that give the same bits on every processor.

NumPy's powers, roots and logarithms differ in their last bit between instruction sets. The mapper
meets many near ties, so that one bit would change the image. IEEE 754 fixes the results of
+, -, *, / and the square root.
"""

import numpy as np
from numpy.typing import ArrayLike

from sw_model.formats.numbers import Floats

_NEWTON_STEPS = 6  # Each doubles the correct digits.
_LOG_DECIMALS = 6


def power(base: ArrayLike, exponent: int) -> Floats:
    """The exponent is a small whole number, and not negative."""
    result = np.ones(np.shape(base))
    for _ in range(exponent):
        result *= np.asarray(base, float)
    return result


def cube_root(values: Floats) -> Floats:
    """Of numbers that are not negative. It is Newton's method, from a near power of two."""
    _, exponents = np.frexp(values)
    roots = np.ldexp(1.0, exponents // 3)
    for _ in range(_NEWTON_STEPS):
        roots = (2 * roots + values / (roots * roots)) / 3
    return np.where(values > 0, roots, 0.0)


def log2_of_count(counts: ArrayLike) -> Floats:
    """Rounding hides the last bit, as no count of cores has its logarithm at a boundary."""
    return np.asarray(np.round(np.log2(counts), _LOG_DECIMALS), float)
