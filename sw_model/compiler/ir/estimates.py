"""How large each channel's values are, and how much an error in them matters to the outputs.

Both are rough: they treat the terms of a learned sum as independent.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sw_model.compiler.ir.axes import Axis
from sw_model.compiler.ir.graph import Edge, Graph, Layer
from sw_model.formats.numbers import Floats
from sw_model.formats.words import Activation, Update

_TINY = 1e-100  # This stands for zero where something is divided by it.


class Sizes(NamedTuple):
    """Each has an entry for every channel of a layer."""

    sums: Floats  # the RMS before the activation function
    values: Floats  # the RMS after it
    peaks: Floats | None = None  # of the sums, if they were measured


def estimated_sizes(graph: Graph) -> dict[Layer, Sizes]:
    """Suppose that the model's inputs have an RMS of 1."""
    sizes: dict[Layer, Sizes] = {}
    for layer in graph.layers:
        activation = layer.activation
        states = np.ones(layer.depth) if layer.is_input else _state_sizes(layer, sizes)
        sums = np.hypot(states * activation.scale, activation.bias).clip(max=1 / _TINY)
        values = sums * np.where(activation.low == 0, np.sqrt(0.5), 1)
        if activation.curve == Activation.SIGMOID:
            values = np.full(layer.depth, 0.5)
        sizes[layer] = Sizes(sums, np.minimum(values, activation.bounds))
    return sizes


def sensitivities(graph: Graph, sizes: Mapping[Layer, Sizes]) -> dict[Layer, Floats]:
    """Return the outputs' squared relative error, for each channel's mean squared error of 1.

    The error is in the channel's sums.
    """
    of_values = {layer: np.zeros(layer.depth) for layer in graph.layers}
    _add_those_of_results(graph, sizes, of_values)
    of_sums = {}
    for layer in reversed(graph.layers):
        own = sizes[layer]
        passed_on = (own.values / (own.sums + _TINY)).clip(max=1)
        of_sums[layer] = of_values[layer] * passed_on**2
        of_states = of_sums[layer] * layer.activation.scale**2
        for edge in layer.edges:
            if layer.update == Update.MULTIPLY:
                factor_sizes = sizes[edge.source].values[edge.channels, None] + _TINY
                gains = (_products(layer, sizes)[edge.destinations] / factor_sizes) ** 2
            elif layer.update == Update.MAX:
                gains = _sums_of_taps(edge, 1) > 0
            else:
                gains = _sums_of_taps(edge, 1) ** 2 if edge.exact else _sums_of_taps(edge, 2)
            of_values[edge.source][edge.channels] += (gains * of_states[edge.destinations]).sum(1)
    return of_sums


def _add_those_of_results(
    graph: Graph, sizes: Mapping[Layer, Sizes], of_values: dict[Layer, Floats]
) -> None:
    """Each tensor that the host reads counts alike, however large its values are."""
    planes = np.concatenate([np.full(x.depth, x.size // x.depth) for x in graph.results])
    squares = np.concatenate([sizes[layer].values for layer in graph.results]) ** 2
    total = np.zeros(len(planes))
    for step in graph.host:
        if step.op != "Preview":
            channels = np.searchsorted(planes.cumsum(), step.index[step.index >= 0], side="right")
            counts = np.bincount(channels, minlength=len(planes))
            total += counts / (counts @ squares + _TINY)
    ends = np.cumsum([layer.depth for layer in graph.results])
    for layer, own in zip(graph.results, np.split(total, ends[:-1]), strict=True):
        of_values[layer] += own


def _state_sizes(layer: Layer, sizes: Mapping[Layer, Sizes]) -> Floats:
    if layer.update == Update.MULTIPLY:
        return _products(layer, sizes)
    # The terms of a mean or a copy add up, and those of a learned sum only in their squares.
    linear = np.zeros(layer.depth)
    squares = np.zeros(layer.depth)
    for edge in layer.edges:
        sources = sizes[edge.source].values[edge.channels, None]
        if layer.update == Update.MAX:
            np.maximum.at(linear, edge.destinations, sources * (_sums_of_taps(edge, 1) > 0))
        elif edge.exact:
            np.add.at(linear, edge.destinations, sources * _sums_of_taps(edge, 1))
        else:
            terms = sources**2 * _sums_of_taps(edge, 2)
            squares += np.bincount(edge.destinations.ravel(), terms.ravel(), layer.depth)
    return np.sqrt(linear**2 + squares)


def _products(layer: Layer, sizes: Mapping[Layer, Sizes]) -> Floats:
    logarithms = np.zeros(layer.depth)
    for edge in layer.edges:
        sources = np.log(sizes[edge.source].values[edge.channels, None] + _TINY)
        np.add.at(logarithms, edge.destinations, sources * _sums_of_taps(edge, 1))
    return np.exp(logarithms.clip(np.log(_TINY), -np.log(_TINY)))


def _sums_of_taps(edge: Edge, power: int) -> Floats:
    """Sum this power of the weights' sizes over a typical destination's reads, as [n, kd]."""

    def uses(axis: Axis) -> Floats:
        return np.bincount(axis.tap, np.abs(axis.gain) ** power, axis.taps) / axis.size

    powers = np.square(edge.weights) if power == 2 else np.abs(edge.weights)
    by_tap = np.outer(uses(edge.y), uses(edge.x)).ravel()
    return (powers.reshape(-1, len(by_tap)) @ by_tap).reshape(-1, edge.kd)
