"""The pass that numbers the layers that share a name: "conv", "conv #2", "conv #3"."""

from collections import Counter

from sw_model.compiler.ir.graph import Graph


def name_uniquely(graph: Graph) -> None:
    taken: set[str] = set()
    repeats: Counter[str] = Counter()
    for layer in graph.layers:
        original = layer.name
        while layer.name in taken:
            repeats[original] += 1
            layer.name = f"{original} #{repeats[original] + 1}"
        taken.add(layer.name)
