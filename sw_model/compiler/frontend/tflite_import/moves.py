"""TFLite's operators that only move values. The file has each result's shape, which saves sums."""

from collections.abc import Callable, Sequence
from itertools import accumulate

from sw_model.compiler.frontend.tflite_import.writer import Translated
from sw_model.errors import SyncompError

_REFLECT = 0  # The other mode of MIRROR_PAD repeats the edge too.


def _reshaped(op: Translated, value: str, output: int = 0) -> str:
    return op.helper("Reshape", value, op.whole(op.output_shapes[output]))


def _sliced(op: Translated, value: str, axis: int, kept: range) -> str:
    # To ONNX, a stop of -1 is the last place, and not the one before the first.
    stop = kept.stop if kept.stop >= 0 else -(1 << 62)
    return op.helper(
        "Slice", value, *(op.whole([own]) for own in (kept.start, stop, axis, kept.step))
    )


def _with_slices(op: Translated, value: str, shape: Sequence[int], cuts: Sequence[slice]) -> str:
    for axis, (side, cut) in enumerate(zip(shape, cuts, strict=False)):
        if range(side)[cut] != range(side):
            value = _sliced(op, value, axis, range(side)[cut])
    return value


def _slice(op: Translated) -> str:
    starts = op.integers(1)
    cuts = [slice(at, at + size) for at, size in zip(starts, op.output_shapes[0], strict=True)]
    return _with_slices(op, op.value(), op.tensor().shape, cuts)


def _strided_slice(op: Translated) -> str:
    shape = op.tensor().shape
    if op.option("Offset"):
        raise SyncompError("an end that is counted from the start is not supported")

    def is_set(mask: str, entry: int) -> bool:
        return bool(op.option(mask) >> entry & 1)

    entries = list(zip(op.integers(1), op.integers(2), op.integers(3), strict=True))
    old_axes = sum(not is_set("NewAxisMask", entry) for entry in range(len(entries)))
    cuts = []
    for entry, (start, stop, step) in enumerate(entries):
        if is_set("EllipsisMask", entry):
            cuts += [slice(None)] * (len(shape) - old_axes + 1)
        elif is_set("NewAxisMask", entry):
            continue
        elif is_set("ShrinkAxisMask", entry):
            first = 0 if is_set("BeginMask", entry) else start
            cuts.append(slice(first, first + 1 or None))
        else:
            first = None if is_set("BeginMask", entry) else start
            cuts.append(slice(first, None if is_set("EndMask", entry) else stop, step))
    return _reshaped(op, _with_slices(op, op.value(), shape, cuts))


def _split(op: Translated) -> list[str]:
    source, axis_input = (1, 0) if op.kind == "SPLIT" else (0, 2)
    axis = op.integers(axis_input)[0]
    sizes = [shape[axis] for shape in op.output_shapes]
    return [
        _sliced(op, op.value(source), axis, range(stop - size, stop))
        for size, stop in zip(sizes, accumulate(sizes), strict=True)
    ]


def _unpack(op: Translated) -> list[str]:
    return [
        _reshaped(op, _sliced(op, op.value(), op.option("Axis"), range(n, n + 1)), n)
        for n in range(len(op.output_shapes))
    ]


def _pack(op: Translated) -> str:
    axis = op.option("Axis")
    parts = [op.helper("Unsqueeze", op.value(n), op.whole([axis])) for n in range(op.input_count)]
    return op.main("Concat", *parts, axis=axis)


def _concatenation(op: Translated) -> str:
    joined = op.main("Concat", *map(op.value, range(op.input_count)), axis=op.option("Axis"))
    return op.with_activation(joined)


def _pad(op: Translated) -> str:
    pairs = op.integers(1)
    if op.kind == "MIRROR_PAD" and op.option("Mode") != _REFLECT:
        value = op.value()
        for axis, side in enumerate(op.tensor().shape):
            before, after = pairs[2 * axis : 2 * axis + 2]
            if not 0 <= min(before, after) <= max(before, after) <= side:
                raise SyncompError("its padding is wider than its input")
            places = [*range(before)[::-1], *range(side), *range(side - after, side)[::-1]]
            if before or after:
                value = op.helper("Gather", value, op.whole(places), axis=axis)
        return value
    inputs = [op.value(), op.whole(pairs[::2] + pairs[1::2])]
    if op.has(2):
        inputs.append(op.helper("Reshape", op.value(2), op.whole([])))
    return op.main("Pad", *inputs, mode="reflect" if op.kind == "MIRROR_PAD" else "constant")


def _depth_and_space(op: Translated) -> str:
    kind = "DepthToSpace" if op.kind == "DEPTH_TO_SPACE" else "SpaceToDepth"
    result = op.main(kind, op.moved(op.value(), 0, 3, 1, 2), blocksize=op.option("BlockSize"))
    return op.moved(result, 0, 2, 3, 1)


def _gather(op: Translated) -> str:
    if op.option("BatchDims"):
        raise SyncompError("batch_dims is not supported")
    return op.main("Gather", op.value(), op.value(1), axis=op.option("Axis"))


def _transpose(op: Translated) -> str:
    order = op.integers(1)
    return op.moved(op.value(), *(axis % len(order) for axis in order))


TF_MOVES: dict[str, Callable[[Translated], str | list[str]]] = {
    "CONCATENATION": _concatenation,
    "DEPTH_TO_SPACE": _depth_and_space,
    "EXPAND_DIMS": lambda op: _reshaped(op, op.value()),
    "GATHER": _gather,
    "MIRROR_PAD": _pad,
    "PACK": _pack,
    "PAD": _pad,
    "PADV2": _pad,
    "RESHAPE": lambda op: _reshaped(op, op.value()),
    "SLICE": _slice,
    "SPACE_TO_DEPTH": _depth_and_space,
    "SPLIT": _split,
    "SPLIT_V": _split,
    "SQUEEZE": lambda op: _reshaped(op, op.value()),
    "STRIDED_SLICE": _strided_slice,
    "TILE": lambda op: op.main("Tile", op.value(), op.whole(op.integers(1))),
    "TRANSPOSE": _transpose,
    "UNPACK": _unpack,
}
