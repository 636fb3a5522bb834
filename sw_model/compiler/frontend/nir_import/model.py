"""Looking into an NIR graph. The `nir` package is optional, so a node's kind is its class name."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from sw_model.errors import SyncompError
from sw_model.formats.numbers import Floats

if TYPE_CHECKING:
    from nir import NIRGraph, NIRNode
    from typing_extensions import TypeIs

CELLS = ("CubaLI", "CubaLIF", "I", "IF", "LI", "LIF")
PARAMETERS = ("r", "tau", "tau_syn", "tau_mem", "v_leak", "v_threshold", "v_reset", "w_in")


def kind_of(node: object) -> str:
    return type(node).__name__


def is_graph(node: object) -> TypeIs[NIRGraph]:
    return kind_of(node) == "NIRGraph"


def names_of_kind(graph: NIRGraph, kind: str) -> list[str]:
    return sorted(name for name, node in graph.nodes.items() if kind_of(node) == kind)


def flattened(
    graph: NIRGraph, prefix: str = ""
) -> tuple[dict[str, NIRNode], list[tuple[str, str]]]:
    """Return all nodes and edges. The Input and Output of a nested graph just pass values on."""

    def end_of_edge(name: str, port_kind: str) -> str:
        node = graph.nodes.get(name)
        if not is_graph(node):
            return prefix + name
        ports = names_of_kind(node, port_kind)
        if len(ports) != 1:
            raise SyncompError(
                f"an edge to the graph {prefix + name!r} must name one {port_kind} node"
            )
        return f"{prefix}{name}.{ports[0]}"

    nodes: dict[str, NIRNode] = {}
    edges: list[tuple[str, str]] = []
    for name, node in graph.nodes.items():
        if is_graph(node):
            inner_nodes, inner_edges = flattened(node, f"{prefix}{name}.")
            nodes |= inner_nodes
            edges += inner_edges
        else:
            nodes[prefix + name] = node
    for source, destination in graph.edges:
        edges.append((end_of_edge(source, "Output"), end_of_edge(destination, "Input")))
    return nodes, edges


def check_numbers(name: str, node: NIRNode) -> None:
    """Check the fields that are read before the node's turn: a neuron's, and an Input's shape."""
    kind = kind_of(node)
    try:
        if kind in CELLS:
            shape_of_parameters(node)
            for key in PARAMETERS:
                np.asarray(getattr(node, key, 0), np.float64)
        elif kind == "Input":
            declared_shape(node)
    except (TypeError, ValueError) as error:
        raise SyncompError(f"node {name!r} ({kind}): it is malformed ({error})") from error


def declared_shape(node: NIRNode) -> list[int]:
    return [int(size) for size in np.ravel(node.input_type["input"])]


def parameter(node: NIRNode, name: str, may_be_infinite: bool = False) -> Floats:
    values = np.asarray(getattr(node, name), np.float64)
    if np.isnan(values).any() or (np.isinf(values).any() and not may_be_infinite):
        raise SyncompError(f"its {name} holds NaN or infinity")
    return values


def shape_of_parameters(node: NIRNode) -> tuple[int, ...]:
    """The shape that a neuron's or a Threshold's parameters broadcast to."""
    keys = [key for key in (*PARAMETERS, "threshold") if hasattr(node, key)]
    return np.broadcast_shapes(*(np.shape(getattr(node, key)) for key in keys))
