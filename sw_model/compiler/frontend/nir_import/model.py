"""Reading an NIR graph. The `nir` package is optional, so nodes are told apart by class name."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from sw_model.errors import SyncompError, require
from sw_model.files import read_file
from sw_model.formats.numbers import Floats

if TYPE_CHECKING:
    from nir import NIRGraph, NIRNode
    from typing_extensions import TypeIs


def kind_of(node: object) -> str:
    return type(node).__name__


def is_graph(node: object) -> TypeIs[NIRGraph]:
    return kind_of(node) == "NIRGraph"


def is_nir_file(path: Path) -> bool:
    return path.suffix.lower() == ".nir" or read_file(path, 4) == b"\x89HDF"


def load(path: Path) -> NIRGraph:
    nir = require("nir", "nir")
    read_file(path, 1)  # This reports a file that cannot be read.
    try:
        # Some exporters' shapes fail the package's own check. Ours is in `stateless.reshaped`.
        graph = nir.read(path, type_check=False)
    except Exception as error:
        raise SyncompError(f"{path} is not an NIR graph, or is truncated ({error})") from error
    if not is_graph(graph):
        raise SyncompError(f"the file holds a single {kind_of(graph)} node, not a graph")
    return graph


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


def parameter(node: NIRNode, name: str) -> Floats:
    values = np.asarray(getattr(node, name), np.float64)
    if not np.isfinite(values).all():
        raise SyncompError(f"its {name} holds NaN or infinity")
    return values
