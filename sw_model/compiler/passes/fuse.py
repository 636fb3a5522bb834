"""The pass that folds normalisation, activations and residual sums into convolutions.

One rule covers them all: if a layer is linear, and its only reader just copies it, the reader takes
over its edges. Nothing then reads that layer, and the next `prune` drops it.
"""

from dataclasses import replace

import numpy as np

from sw_model.compiler.ir.graph import Edge, Graph, Layer
from sw_model.formats.numbers import Floats
from sw_model.formats.words import Update


def fuse(graph: Graph) -> None:
    consumers = graph.consumers()
    for layer in graph.layers:
        for edge in list(layer.edges):
            source = edge.source
            is_only_reader = len(consumers[source]) == 1 and source not in graph.results
            if not (is_only_reader and source.may_fuse):
                continue
            if not (layer.update == Update.ADD and _is_copy(edge, layer)):
                continue
            gain = edge.weights.ravel()
            if source.is_linear:
                if _can_take_edges(layer, edge, graph.quantised):
                    _take_edges(layer, edge, gain)
            elif _only_adds_a_clip(layer, source, gain):
                _merge_clips(layer, source)


def _is_copy(edge: Edge, layer: Layer) -> bool:
    """Tell whether the edge copies its whole source, with at most a gain for each channel."""
    return (
        edge.exact
        and edge.source.shape == layer.shape
        and len(edge.channels) == layer.depth
        and edge.is_aligned
        and edge.y.is_identity
        and edge.x.is_identity
    )


def _can_take_edges(layer: Layer, copy: Edge, is_quantised: bool) -> bool:
    others = [edge for edge in layer.edges if edge is not copy]
    # Quantised weights keep their codes only while they have a channel's scale to themselves.
    if is_quantised and not all(edge.exact for edge in others):
        return False
    # A maximum or a product needs states that nothing else adds to.
    return copy.source.update == Update.ADD or not (others or layer.neuron.keeps)


def _take_edges(layer: Layer, copy: Edge, gain: Floats) -> None:
    """Replace the edge `copy` by the edges of its source."""
    source = copy.source
    activation = layer.activation
    total_gain = activation.scale * gain
    if layer.probe is None and source.probe and layer.is_linear and len(layer.edges) == 1:
        layer.probe = source.probe.after(total_gain, activation.bias) if total_gain.all() else None
    activation.bias = activation.bias + total_gain * source.activation.bias
    if len(layer.edges) == 1:
        layer.edges = list(source.edges)
        layer.update = source.update
        activation.scale = total_gain * source.activation.scale
    else:
        factors = gain * source.activation.scale
        place = layer.edges.index(copy)
        layer.edges[place : place + 1] = [edge.scaled(factors) for edge in source.edges]
    if source.edges:
        layer.name = source.name  # Users know a layer by the operator that has the weights.


def _only_adds_a_clip(layer: Layer, source: Layer, gain: Floats) -> bool:
    return (
        len(layer.edges) == 1
        and layer.only_clips
        and bool((gain * layer.activation.scale == 1).all())
        and not layer.activation.bias.any()
        and not source.is_input
        and not source.neuron.keeps
    )


def _merge_clips(layer: Layer, source: Layer) -> None:
    """Make `layer` do the work of `source`. Two clips in a row are one, with narrower ends."""
    outer = layer.activation
    inner = source.activation
    layer.name = source.name
    layer.edges = list(source.edges)
    layer.update = source.update
    layer.neuron = source.neuron
    layer.activation = replace(
        inner,
        low=np.clip(inner.low, outer.low, outer.high),
        high=np.clip(inner.high, outer.low, outer.high),
    )
