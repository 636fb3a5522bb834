"""TFLite's operators that only move values, or that tell a shape."""

from collections.abc import Callable, Sequence
from itertools import accumulate
from types import EllipsisType

import numpy as np

from sw_model.compiler.frontend.tflite_import.operator import Translated
from sw_model.errors import SyncompError

_Index = int | slice | EllipsisType | None

_REFLECT = 0  # The other mode of MIRROR_PAD repeats the edge too.


def _reshaped(op: Translated, value: str, shape: Sequence[int]) -> str:
    return op.node("Reshape", value, op.ints(shape))


def _reshape(op: Translated) -> str:
    """Old converters give the shape as an option."""
    is_an_input = op.has(1) and len(op.shape(1)) == 1
    shape = op.integers(1) if is_an_input else op.list_option("NewShape")
    return _reshaped(op, op.value(), shape)


def _squeeze(op: Translated) -> str:
    axes = op.list_option("SqueezeDims")
    return op.node("Squeeze", op.value(), *([op.ints(axes)] if axes else []))


def _reverse(op: Translated) -> str:
    value = op.value()
    for axis in op.integers(1):
        value = _sliced(op, value, axis, range(op.shape()[axis])[::-1])
    return value


def _sliced(op: Translated, value: str, axis: int, kept: range) -> str:
    # To ONNX, a stop of -1 is the last place, and not the one before the first.
    stop = kept.stop if kept.stop >= 0 else -(1 << 62)
    return op.node("Slice", value, *(op.ints([own]) for own in (kept.start, stop, axis, kept.step)))


def _indexed(op: Translated, value: str, shape: Sequence[int], key: Sequence[_Index]) -> str:
    """Write `value[key]`, as NumPy means it."""
    unnamed_axes = len(shape) - sum(isinstance(own, int | slice) for own in key)
    cuts: list[int | slice] = []
    for own in key:
        if isinstance(own, EllipsisType):
            cuts += [slice(None)] * unnamed_axes
        elif own is not None:
            cuts.append(own)
    for axis, (side, cut) in enumerate(zip(shape, cuts, strict=False)):
        kept = range(side)[cut] if isinstance(cut, slice) else range(side)[cut:][:1]
        if kept != range(side):
            value = _sliced(op, value, axis, kept)
    return _reshaped(op, value, np.broadcast_to(0, shape)[tuple(key)].shape)


def _slice(op: Translated) -> str:
    pairs = zip(op.integers(1), op.integers(2), strict=True)
    key = [slice(start, None if size == -1 else start + size) for start, size in pairs]
    return _indexed(op, op.value(), op.shape(), key)


def _strided_slice(op: Translated) -> str:
    if op.option("Offset"):
        raise SyncompError("an end that is counted from the start is not supported")

    def is_set(mask: str, entry: int) -> bool:
        return bool(op.option(mask) >> entry & 1)

    key: list[_Index] = []
    entries = zip(op.integers(1), op.integers(2), op.integers(3), strict=True)
    for entry, (start, stop, step) in enumerate(entries):
        first = None if is_set("BeginMask", entry) else start
        if is_set("EllipsisMask", entry):
            key.append(...)
        elif is_set("NewAxisMask", entry):
            key.append(None)
        elif is_set("ShrinkAxisMask", entry):
            key.append(first or 0)
        else:
            key.append(slice(first, None if is_set("EndMask", entry) else stop, step))
    return _indexed(op, op.value(), op.shape(), key)


def _split(op: Translated) -> list[str]:
    source, axis_input = (1, 0) if op.kind == "SPLIT" else (0, 2)
    axis = op.integers(axis_input)[0]
    side = op.shape(source)[axis]
    sizes = [side // op.output_count] * op.output_count if op.kind == "SPLIT" else op.integers(1)
    sizes = [side - sum(sizes) - 1 if size == -1 else size for size in sizes]  # -1 takes the rest.
    return [
        _sliced(op, op.value(source), axis, range(stop - size, stop))
        for size, stop in zip(sizes, accumulate(sizes), strict=True)
    ]


def _unpack(op: Translated) -> list[str]:
    before = [slice(None)] * (op.option("Axis") % len(op.shape()))
    return [_indexed(op, op.value(), op.shape(), [*before, n]) for n in range(op.output_count)]


def _pack(op: Translated) -> str:
    axis = op.option("Axis")
    parts = [op.node("Unsqueeze", op.value(n), op.ints([axis])) for n in range(op.input_count)]
    return op.layer("Concat", *parts, axis=axis)


def _concatenation(op: Translated) -> str:
    joined = op.layer("Concat", *map(op.value, range(op.input_count)), axis=op.option("Axis"))
    return op.with_activation(joined)


def _pad(op: Translated) -> str:
    pairs = op.integers(1)
    if op.kind == "MIRROR_PAD" and op.option("Mode") != _REFLECT:
        value = op.value()
        for axis, side in enumerate(op.shape()):
            before, after = pairs[2 * axis : 2 * axis + 2]
            if not 0 <= min(before, after) <= max(before, after) <= side:
                raise SyncompError("its padding is wider than its input")
            places = [*range(before)[::-1], *range(side), *range(side - after, side)[::-1]]
            if before or after:
                value = op.node("Gather", value, op.ints(places), axis=axis)
        return value
    inputs = [op.value(), op.ints(pairs[::2] + pairs[1::2])]
    if op.has(2):
        inputs.append(op.node("Reshape", op.value(2), op.ints([])))
    return op.layer("Pad", *inputs, mode="reflect" if op.kind == "MIRROR_PAD" else "constant")


def _depth_and_space(op: Translated) -> str:
    kind = "DepthToSpace" if op.kind == "DEPTH_TO_SPACE" else "SpaceToDepth"
    result = op.layer(
        kind, op.transposed(op.value(), (0, 3, 1, 2)), blocksize=op.option("BlockSize")
    )
    return op.transposed(result, (0, 2, 3, 1))


def _gather(op: Translated) -> str:
    if op.option("BatchDims"):
        raise SyncompError("batch_dims is not supported")
    return op.layer("Gather", op.value(), op.value(1), axis=op.option("Axis"))


def _transpose(op: Translated) -> str:
    order = op.integers(1)
    return op.transposed(op.value(), [axis % len(order) for axis in order])


TF_MOVES: dict[str, Callable[[Translated], str | list[str]]] = {
    "CONCATENATION": _concatenation,
    "DEPTH_TO_SPACE": _depth_and_space,
    "BROADCAST_TO": lambda op: op.node("Expand", op.value(), op.ints(op.integers(1))),
    "EXPAND_DIMS": lambda op: op.node("Unsqueeze", op.value(), op.ints(op.integers(1))),
    "GATHER": _gather,
    "MIRROR_PAD": _pad,
    "PACK": _pack,
    "PAD": _pad,
    "PADV2": _pad,
    "RESHAPE": _reshape,
    "REVERSE_V2": _reverse,
    "SHAPE": lambda op: op.ints(op.shape(), op.output_type),
    "SLICE": _slice,
    "SPACE_TO_DEPTH": _depth_and_space,
    "SPLIT": _split,
    "SPLIT_V": _split,
    "SQUEEZE": _squeeze,
    "STRIDED_SLICE": _strided_slice,
    "TILE": lambda op: op.layer("Tile", op.value(), op.ints(op.integers(1))),
    "TRANSPOSE": _transpose,
    "UNPACK": _unpack,
}
