"""The pass that reroutes self-loops.

A population cannot feed itself while it is scanned, so a copy of it, which fires next, does.
"""

from sw_model.compiler.ir.graph import Graph, Layer, copy_of


def relay_loops(graph: Graph) -> set[Layer]:
    """Return the relays."""
    layers = []
    for layer in graph.layers:
        layers.append(layer)
        loops = [edge for edge in layer.edges if edge.source is layer]
        if loops:
            relay = copy_of(layer, "relay")
            layers.append(relay)
            for edge in loops:
                edge.source = relay
    relays = set(layers) - set(graph.layers)
    graph.layers = layers
    return relays
