"""Operators that reduce whole axes."""

from math import prod

from sw_model.compiler.frontend.onnx_import.node import Handler, Node
from sw_model.compiler.frontend.reductions import reduced
from sw_model.compiler.frontend.views import View


def _reduce(node: Node) -> View:
    view = node.view()
    rank = len(view.shape)
    keeps_axes = node.attribute("keepdims", 1)
    axes = {range(rank)[axis] for axis in node.setting("axes", 1, [])}
    if not node.attribute("noop_with_empty_axes", 0) and not axes:
        axes = set(range(rank))
    node.keep_batch(*axes)

    sign = -1.0 if node.op == "ReduceMin" else 1.0
    is_mean = node.op in ("ReduceMean", "ReduceSum")  # A sum is a mean with a gain.
    result = reduced(node.neurons, node.name, view.affine(sign), axes, is_mean).affine(sign)
    if node.op == "ReduceSum":
        result = result.affine(prod(view.shape[axis] for axis in axes))
    return result if keeps_axes else result.moved(lambda array: array.squeeze(tuple(axes)))


def _global_pool(node: Node) -> View:
    view = node.view()
    axes = range(2, len(view.shape))
    return reduced(node.neurons, node.name, view, axes, is_mean=node.op == "GlobalAveragePool")


REDUCTIONS: dict[str, Handler] = {
    "GlobalAveragePool": _global_pool,
    "GlobalMaxPool": _global_pool,
    "ReduceMax": _reduce,
    "ReduceMean": _reduce,
    "ReduceMin": _reduce,
    "ReduceSum": _reduce,
}
