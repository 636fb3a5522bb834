"""Binary16 and the weight formats, on NumPy arrays. Values are held as float64."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sw_model.formats.words import QUAD, Kernel, WeightFormat

Floats = NDArray[np.float64]
Ints = NDArray[np.integer]
Bools = NDArray[np.bool_]
Halves = NDArray[np.uint16]  # the bits of binary16 numbers
Words = NDArray[np.uint64]

LARGEST = 65504.0
LEAST_NORMAL = 2.0**-14  # smaller values lose precision
UNDERFLOWING = 2.0**-17  # and smaller ones more than 8-bit weights do
OVERFLOW = 65520.0  # the least value that IEEE 754 rounds to infinity

WEIGHT_BITS = {
    WeightFormat.INT8: 8,
    WeightFormat.AF8: 8,
    WeightFormat.FP16: 16,
    WeightFormat.INT4: 4,
}
WEIGHTS_PER_WORD = tuple(64 // WEIGHT_BITS[own] for own in WeightFormat)


def _binary16_table() -> Floats:
    codes = np.arange(1 << 16)
    exponent, fraction = codes >> 10 & 31, codes & 1023
    size = np.ldexp(np.where(exponent, 1024.0, 0.0) + fraction, np.maximum(exponent, 1) - 25)
    return np.where(codes >> 15, -size, size)


def _af8_table() -> Floats:
    codes = np.arange(1 << 8)
    size = np.where(codes & 127, np.ldexp(1 + (codes & 15) / 16, codes >> 4 & 7), 0.0)
    return np.where(codes >> 7, -size, size)


_VALUES: dict[int, Floats] = {
    WeightFormat.INT8: np.arange(256).astype(np.int8).astype(np.float64),
    WeightFormat.INT4: np.r_[0.0:8, -8:0],
    WeightFormat.AF8: _af8_table(),
    WeightFormat.FP16: _binary16_table(),
}


def from_bits(codes: ArrayLike) -> Floats:
    """Binary16 values. There is no infinity or NaN: exponent 31 reads as an ordinary one."""
    return _VALUES[WeightFormat.FP16][np.asarray(codes)]


def to_bits(values: ArrayLike) -> Halves:
    """Round to binary16, saturating."""
    return np.asarray(np.clip(values, -LARGEST, LARGEST)).astype(np.float16).view(np.uint16)


def rounded(exact: Floats) -> tuple[Floats, Bools]:
    """Round to nearest even and saturate. Also tells which values overflowed."""
    return from_bits(to_bits(exact)), np.abs(exact) >= OVERFLOW


def rounded_up(sizes: Floats) -> Floats:
    bits = to_bits(sizes)
    return from_bits(bits + (from_bits(bits) < sizes))


def quads_per_word(weight_format: int) -> int:
    return WEIGHTS_PER_WORD[weight_format] // QUAD


def decode_weights(codes: ArrayLike, weight_format: int, exponent: ArrayLike) -> Floats:
    values = _VALUES[weight_format]
    return values[np.asarray(codes, np.int32) & len(values) - 1] * np.exp2(
        np.asarray(exponent, np.float64)
    )


def largest_weight(weight_format: int) -> float:
    """The largest size of weight that the format holds with both signs, at exponent 0."""
    return min(float(_VALUES[weight_format].max()), LARGEST)


def peaks_of(kernels: Floats, weight_format: int) -> Floats:
    """For `fitting_exponent`, of each of [n, kd, kh, kw]. Integers reach further below zero."""
    above, below = kernels.max((1, 2, 3), keepdims=True), -kernels.min((1, 2, 3), keepdims=True)
    top = largest_weight(weight_format)
    return np.maximum(above, below * top / min(-float(_VALUES[weight_format].min()), LARGEST))


def fitting_exponent(peak: ArrayLike, weight_format: int) -> Ints:
    """The least exponent bias at which weights as large as `peak` still fit."""
    field = Kernel.fields()["exponent"]
    ratio = np.maximum(np.asarray(peak) / largest_weight(weight_format), 2.0**field.lowest)
    # The margin lets a peak that only its scale's rounding pushed over the top keep its exponent.
    return np.ceil(np.log2(ratio) - 1e-4).astype(np.int64)


def encode_weights(weights: Floats, weight_format: int, exponent: ArrayLike) -> Ints:
    """The code nearest to each weight."""
    scaled = weights * np.exp2(-np.asarray(exponent, np.float64))
    if weight_format == WeightFormat.FP16:
        codes = to_bits(scaled)
        return np.where(codes == 0x8000, np.uint16(0), codes)  # so that every zero can be skipped
    if weight_format == WeightFormat.AF8:
        sizes = _VALUES[weight_format][:128]
        nearest = np.searchsorted((sizes[1:] + sizes[:-1]) / 2, np.abs(scaled))
        return (nearest | ((scaled < 0) & (nearest > 0)) << 7).astype(np.uint8)
    top = largest_weight(weight_format)
    codes = np.rint(np.clip(scaled, -top - 1, top)).astype(np.int8).view(np.uint8)
    return codes & np.uint8((1 << WEIGHT_BITS[WeightFormat(weight_format)]) - 1)


def pack_weights(codes: Ints, weight_format: int) -> Words:
    """Words for each row of codes, the first code in the lowest bits."""
    per_word = WEIGHTS_PER_WORD[weight_format]
    padded = np.pad(codes, [(0, 0), (0, -codes.shape[1] % per_word)])
    if weight_format == WeightFormat.INT4:
        padded = padded[:, ::2] | padded[:, 1::2] << 4
    return np.ascontiguousarray(padded, f"<u{max(1, 8 // per_word)}").view("<u8")
