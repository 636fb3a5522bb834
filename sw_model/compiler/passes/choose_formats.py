"""The pass that gives each layer's edges their weight format."""

from collections.abc import Mapping

from sw_model.compiler.ir.graph import Graph
from sw_model.formats.words import WeightFormat


def choose_formats(graph: Graph, usual: WeightFormat, by_name: Mapping[str, WeightFormat]) -> None:
    """The layers that `by_name` does not list get the `usual` format."""
    for edge, layer in graph.edges():
        edge.format = by_name.get(layer.name, usual)
