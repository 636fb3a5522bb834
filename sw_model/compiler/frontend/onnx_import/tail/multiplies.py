"""Counting a node's multiplies. Work that takes a few steps for each value counts as none."""

from collections.abc import Sequence
from math import log2, prod

import onnx

Shape = tuple[int, ...]

# The input that holds the weights.
_CONVOLUTIONS = {"Conv": 1, "ConvInteger": 1, "DeformConv": 1, "QLinearConv": 3}
_PRODUCTS = ("MatMul", "MatMulInteger", "QLinearMatMul")
_RECURRENT = ("GRU", "LSTM", "RNN")
_OTHERS = ("Attention", "ConvTranspose", "DFT", "Einsum", "Gemm", "STFT")
COUNTED = frozenset([*_CONVOLUTIONS, *_PRODUCTS, *_RECURRENT, *_OTHERS])


def multiplies(node: onnx.NodeProto, inputs: Sequence[Shape], result: Shape) -> int:
    """`inputs` has a shape for each of the node's inputs, and `result` is its first output's."""
    op = node.op_type
    if op in _CONVOLUTIONS:
        return prod(result) * prod(inputs[_CONVOLUTIONS[op]][1:])
    if op == "ConvTranspose":
        return prod(inputs[0]) * prod(inputs[1][1:])
    if op in _PRODUCTS:
        return prod(result) * inputs[0][-1]
    if op == "Gemm":
        is_transposed = any(a.name == "transA" and a.i for a in node.attribute)
        return prod(result) * inputs[0][-2 if is_transposed and len(inputs[0]) > 1 else -1]
    if op in _RECURRENT:
        return prod(inputs[0][:2]) * (prod(inputs[1]) + prod(inputs[2]))
    if op == "Attention":
        return (prod(inputs[0]) + prod(result)) * inputs[1][-2]
    if op == "Einsum":
        return _einsum(node, inputs)
    if op in ("DFT", "STFT"):
        return round(prod(result) * log2(max(*result, 2)))
    if op == "Mul" and prod(result) > max(map(prod, inputs)):
        return prod(result)  # An outer product is a matrix product in all but name.
    return 0


def _einsum(node: onnx.NodeProto, inputs: Sequence[Shape]) -> int:
    """Each combination of its indices takes one multiply."""
    if len(inputs) < 2:
        return 0
    (equation,) = (a.s.decode() for a in node.attribute if a.name == "equation")
    sizes: dict[str, int] = {}
    for term, shape in zip(
        equation.replace(" ", "").split("->")[0].split(","), inputs, strict=True
    ):
        before, _, after = term.partition("...")
        end = len(shape) - len(after)
        own = (*shape[: len(before)], prod(shape[len(before) : end]), *shape[end:])
        for index, size in zip(f"{before}.{after}", own, strict=True):
            sizes[index] = max(size, sizes.get(index, 1))
    return prod(sizes.values())
