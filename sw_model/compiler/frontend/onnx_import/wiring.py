"""Which tensors a node reads, and the nodes that take the place of an If."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import onnx
from onnx import helper, numpy_helper

from sw_model.onnx_runtime import all_nodes, subgraphs


class Expansion(NamedTuple):
    """Nodes, and constants for them, that compute the outputs of one node in its place."""

    nodes: list[onnx.NodeProto]
    constants: dict[str, np.ndarray]


class TensorNames:
    """Makes names that no tensor of a model has."""

    def __init__(self, graph: onnx.GraphProto) -> None:
        self._taken = {value.name for value in (*graph.input, *graph.initializer)}
        for node in all_nodes(graph.node):
            self._taken.update(node.input, node.output)

    def fresh(self, like: str) -> str:
        number = 2
        while f"{like}_{number}" in self._taken:
            number += 1
        self._taken.add(f"{like}_{number}")
        return f"{like}_{number}"


def name_of(node: onnx.NodeProto) -> str:
    return node.name or next(iter(node.output), "")


def tensors_read(node: onnx.NodeProto) -> list[str]:
    """List a node's inputs, and what its branches read from outside."""
    names = [name for name in node.input if name]
    for graph in subgraphs(node):
        own = _defined_in(graph)
        used = [name for inner in graph.node for name in tensors_read(inner)]
        used += [output.name for output in graph.output]
        names += [name for name in used if name not in own]
    return names


def needed_nodes(nodes: Sequence[onnx.NodeProto], outputs: Iterable[str]) -> list[onnx.NodeProto]:
    """List the nodes that these tensors depend on, in their order."""
    needed_tensors = set(outputs)
    needed = []
    for node in reversed(nodes):
        if needed_tensors.intersection(node.output):
            needed_tensors.update(tensors_read(node))
            needed.append(node)
    return needed[::-1]


def taken_branch(node: onnx.NodeProto, condition: bool, names: TensorNames) -> Expansion:
    """Expand an If whose condition is known. Other branches may reuse its names, so it gets new."""
    wanted = "then_branch" if condition else "else_branch"
    (branch,) = (attribute.g for attribute in node.attribute if attribute.name == wanted)
    graph = onnx.GraphProto()
    graph.CopyFrom(branch)
    new_names = {name: names.fresh(name) for name in sorted(_defined_in(graph))}
    for inner in graph.node:
        inner.name = name_of(inner)
    _rename(graph, lambda name: new_names.get(name, name))
    pairs = zip(graph.output, node.output, strict=True)
    copies = [helper.make_node("Identity", [inner.name], [outer]) for inner, outer in pairs]
    constants = {tensor.name: numpy_helper.to_array(tensor) for tensor in graph.initializer}
    return Expansion(needed_nodes([*graph.node, *copies], node.output), constants)


def _defined_in(graph: onnx.GraphProto) -> set[str]:
    given = {value.name for value in (*graph.input, *graph.initializer)}
    return given | {name for node in graph.node for name in node.output if name}


def _rename(graph: onnx.GraphProto, renamed: Callable[[str], str]) -> None:
    for value in (*graph.input, *graph.output, *graph.initializer, *graph.value_info):
        value.name = renamed(value.name)
    for node in graph.node:
        node.input[:] = map(renamed, list(node.input))
        node.output[:] = map(renamed, list(node.output))
        for inner in subgraphs(node):
            _rename(inner, renamed)
