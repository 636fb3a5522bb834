"""The pass that finds neurons which binary16 cannot count far enough for.

A state with no leak stops growing at 2,048 times what is added to it, as the sum then rounds back.
"""

import numpy as np

from sw_model.compiler.ir.graph import Graph, Layer
from sw_model.errors import warn
from sw_model.formats.numbers import Floats
from sw_model.formats.words import Model

LONGEST_COUNT = 2048


def find_stalls(graph: Graph) -> None:
    """Warn of thresholds that are out of reach, and mark where integrators stall, for a run."""
    for layer in graph.layers:
        neuron = layer.neuron
        if neuron.model == Model.INTEGRATOR and not neuron.decays:
            neuron.stalls_at = LONGEST_COUNT * _largest_terms(layer)
    for layer in graph.layers:
        if layer.neuron.model >= Model.SPIKING:
            _check_threshold(layer)


def _largest_terms(layer: Layer) -> Floats:
    """The most that one spike, or the bias, adds to each channel."""
    terms = np.abs(layer.activation.bias)
    for edge in layer.edges:
        np.maximum.at(terms, edge.destinations, np.abs(edge.weights).max(axis=(2, 3)))
    return terms


def _reach(layer: Layer) -> Floats:
    """How high each channel can count, or 0 where counting does not limit it."""
    if all(edge.source.neuron.stalls_at is None for edge in layer.edges):
        return np.where(layer.neuron.decay == 0, LONGEST_COUNT * _largest_terms(layer), 0)
    # A Threshold that reads an I sees no more than the I can count to.
    reach = np.zeros(layer.depth)
    for edge in layer.edges:
        counts = edge.source.neuron.stalls_at
        if counts is not None:
            gains = np.abs(edge.weights).sum(axis=(2, 3))
            np.add.at(reach, edge.destinations, gains * counts[edge.channels, None])
    return np.where(layer.neuron.decay == -1, reach, 0)


def _check_threshold(layer: Layer) -> None:
    reach = _reach(layer)
    is_beyond = (reach > 0) & (layer.neuron.threshold >= reach)
    if is_beyond.any():
        spikes = LONGEST_COUNT * (layer.neuron.threshold[is_beyond] / reach[is_beyond]).max()
        warn(
            f"the threshold of node {layer.neuron.node!r} is up to {spikes:,.0f} times its largest "
            f"weight, in {is_beyond.sum():,} of its {layer.depth:,} channels. A binary16 state "
            f"stalls at {LONGEST_COUNT:,} times what is added to it, so spikes cannot reach it"
        )
