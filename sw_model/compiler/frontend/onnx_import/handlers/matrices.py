"""Products of a tensor and a constant matrix."""

from math import prod

import numpy as np

from sw_model.compiler.frontend import spatial
from sw_model.compiler.frontend.arrangements import as_one_stored_map
from sw_model.compiler.frontend.folding import foldable
from sw_model.compiler.frontend.onnx_import.node import Handler, MixesSamples, Node
from sw_model.compiler.frontend.planes import is_made_of_planes
from sw_model.compiler.frontend.views import View
from sw_model.compiler.ir.axes import SlidingWindow
from sw_model.errors import SyncompError
from sw_model.formats.numbers import Floats

_MAX_ROWS = 64  # So many rows of a product may each have a layer of their own,
_REPEATED_WEIGHTS = 1 << 20  # if that makes no more weights than this.


def _times(node: Node, view: View, weights: Floats) -> View:
    """Build `view @ weights`."""
    if weights.ndim == 1:
        return _times(node, view, weights[:, None]).moved(lambda array: array[..., 0])
    if weights.ndim != 2:
        raise SyncompError("a stack of weight matrices is not supported")
    *leading, depth = view.shape
    if depth != len(weights):
        raise SyncompError(f"its weights are for {len(weights)} inputs, not {depth}")
    row_count = prod(leading)
    if row_count > 1:
        maps = view.reshape(-1, *view.shape[-2:]).moveaxis(-1, 0)
        has_few_rows = row_count <= _MAX_ROWS and row_count * weights.size <= _REPEATED_WEIGHTS
        if not has_few_rows or _is_channels_last(node, maps):
            return _as_convolution(node, maps, weights).reshape(*leading, -1)
    rows = foldable(node.neurons, node.name, view).reshape(row_count, depth)
    results = [spatial.dense(node.neurons, node.name, rows[n], weights) for n in range(row_count)]
    return View.of(np.stack([result.index for result in results]).reshape(*leading, -1))


def _is_channels_last(node: Node, maps: View) -> bool:
    """Tell whether the axis that the product sums over holds the channels of a layer."""
    pixels = as_one_stored_map(node.neurons, maps[0])
    if pixels is not None and len(pixels) == 1:
        maps = maps.moved(lambda array: array.reshape(len(array), -1)[:, pixels[0]])
    return is_made_of_planes(node.neurons, maps.index)


def _as_convolution(node: Node, maps: View, weights: Floats) -> View:
    """With the summed axis as the channels of `maps`, the product is a 1x1 convolution."""
    _, h, w = maps.shape
    y = SlidingWindow(h, h, taps=1)
    x = SlidingWindow(w, w, taps=1)
    result = spatial.convolve(node.neurons, node.name, maps, weights[..., None, None], 1, y, x)
    return result.moveaxis(0, -1)


def _matmul(node: Node) -> View:
    if not node.is_constant(0):
        return _times(node, node.view(), node.numbers(1))
    # The weights are on the left, so the product is built transposed.
    view = node.view(1)
    weights = node.numbers(0)
    if node.batch > 1 and len(view.shape) < 3:
        raise MixesSamples
    if len(view.shape) == 1:
        return _times(node, view, weights.T)
    result = _times(node, view.swapaxes(-1, -2), weights.T)
    return result if weights.ndim == 1 else result.swapaxes(-1, -2)


def _transposed(array: np.ndarray) -> np.ndarray:
    """From opset 29, an input may be a vector or a stack of matrices."""
    return array if array.ndim < 2 else array.swapaxes(-1, -2)


def _transpose_input(node: Node, position: int) -> None:
    if node.is_constant(position):
        node.inputs[position] = _transposed(node.constant(position))
    elif node.batch > 1:
        raise MixesSamples
    else:
        node.inputs[position] = node.view(position).moved(_transposed)


def _gemm(node: Node) -> View:
    node.ignore("broadcast")  # Opsets before 7 have it, but the bias broadcasts either way.
    if node.attribute("transA", 0):
        _transpose_input(node, 0)
    if node.attribute("transB", 0):
        _transpose_input(node, 1)
    bias = node.numbers(2, 0.0) * node.attribute("beta", 1.0)
    return _matmul(node).affine(node.attribute("alpha", 1.0), bias)


MATRICES: dict[str, Handler] = {"Gemm": _gemm, "MatMul": _matmul}
