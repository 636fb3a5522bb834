"""The pass that drops the layers on which no result depends."""

from sw_model.compiler.ir.graph import Graph, Layer


def prune(graph: Graph) -> None:
    needed: set[Layer] = set()
    waiting = list(graph.results)
    while waiting:
        layer = waiting.pop()
        if layer not in needed:
            needed.add(layer)
            waiting += [edge.source for edge in layer.edges]
    graph.layers = [layer for layer in graph.layers if layer in needed]
