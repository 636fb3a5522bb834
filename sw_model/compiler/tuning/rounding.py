"""Rounding weights so that their errors cancel on typical inputs.

The weights of a sum are rounded one after another, and each takes up the error of those before it,
as far as their inputs move together. This is the method of "GPTQ: Accurate Post-Training
Quantization for Generative Pre-trained Transformers", by Frantar, Ashkboos, Hoefler and Alistarh.
What remains of the error's mean goes into the bias.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sw_model.compiler.ir.graph import Edge, Graph, Layer
from sw_model.compiler.tuning.floats import rows_by_destination, simulate
from sw_model.formats.numbers import (
    Floats,
    Halves,
    Ints,
    decode_weights,
    encode_weights,
    fitting_exponent,
    peaks_of,
)
from sw_model.formats.words import WeightFormat

_LONGEST_BLOCK = 1024  # Errors are traded only among so many inputs, as the cost is their square.
_PIXELS_A_FRAME = 1024  # So many are enough for the statistics.
_LEAST_DAMPING = 0.01
_SAMPLES_FOR_A_MEAN = 32


@dataclass
class _Moments:
    """Sums over samples of some inputs of an edge.

    `inputs` is [groups, length], and counts through the edge's [n, taps in y, taps in x]. The
    inputs of one group feed the same channels.
    """

    inputs: Ints
    sums: Floats
    products: Floats
    samples: int = 0


class Rounded(NamedTuple):
    """A layer's weights in one format. The arrays have an entry for each of its channels."""

    weights: list[Floats]  # for each edge
    bias_change: Floats
    squared_errors: Floats  # that are expected in its sums


class Rounder:
    """Knows the statistics of what each learned edge reads, by its layer's name and its place."""

    def __init__(self, graph: Graph, frames: Halves) -> None:
        moments = {edge: _empty_moments(edge) for edge, _ in graph.edges() if not edge.exact}
        random = np.random.default_rng(0)

        def watch(edge: Edge, taps: Floats) -> None:
            read = taps.reshape(edge.weights[:, 0].size, -1)
            most = _PIXELS_A_FRAME * taps.shape[3]
            if read.shape[1] > most:
                read = read[:, random.choice(read.shape[1], most, replace=False)]
            for block in moments[edge]:
                own = read[block.inputs]
                block.sums += own.sum(axis=2)
                block.products += own @ own.swapaxes(1, 2)
                block.samples += read.shape[1]

        for _ in simulate(graph, frames, watch):
            pass
        self._moments = {x.name: [moments.get(edge, []) for edge in x.edges] for x in graph.layers}
        self._rounded: dict[tuple[str, tuple[WeightFormat, ...]], Rounded] = {}

    def round_graph(self, graph: Graph) -> None:
        """This is a pass. It follows the one that chooses the channels' scales."""
        for layer in graph.layers:
            if any(not edge.exact for edge in layer.edges):
                rounded = self.rounded(layer)
                for edge, weights in zip(layer.edges, rounded.weights, strict=True):
                    edge.weights = weights
                layer.activation.bias = layer.activation.bias + rounded.bias_change

    def rounded(self, layer: Layer) -> Rounded:
        key = (layer.name, tuple(edge.format for edge in layer.edges))
        if key not in self._rounded:
            shifts, variances = np.zeros((2, layer.depth))
            pairs = zip(layer.edges, self._moments[layer.name], strict=True)
            weights = [_round_edge(edge, blocks, shifts, variances) for edge, blocks in pairs]
            scale = layer.activation.scale
            self._rounded[key] = Rounded(weights, shifts * scale, variances * scale**2)
        return self._rounded[key]


def _empty_moments(edge: Edge) -> list[_Moments]:
    """Groups of equal length, such as those of a depthwise layer, are handled side by side."""
    taps = edge.y.taps * edge.x.taps
    by_length: dict[int, list[Ints]] = {}
    for _, rows in rows_by_destination(edge):
        inputs = (rows[:, None] * taps + np.arange(taps)).ravel()
        for block in np.array_split(inputs, -(-len(inputs) // _LONGEST_BLOCK)):
            by_length.setdefault(len(block), []).append(block)
    return [
        _Moments(np.stack(blocks), np.zeros((len(blocks), n)), np.zeros((len(blocks), n, n)))
        for n, blocks in by_length.items()
    ]


def _round_edge(edge: Edge, blocks: list[_Moments], shifts: Floats, variances: Floats) -> Floats:
    """Return the weights. Add the mean of each channel's error to `shifts`, and so its variance."""
    if edge.exact or edge.format == WeightFormat.FP16:
        return edge.weights
    n, kd, *taps = edge.weights.shape
    by_input = np.moveaxis(edge.weights, 1, -1).reshape(-1, kd)
    exponents = fitting_exponent(peaks_of(edge.weights, edge.format), edge.format).ravel()
    result = np.empty_like(by_input)
    for block in blocks:
        kernels = block.inputs // (taps[0] * taps[1])
        has_mean = block.samples >= _SAMPLES_FOR_A_MEAN
        means = block.sums / block.samples * has_mean
        covariance = _damped(block.products / block.samples, means, block.samples)
        exact = by_input[block.inputs]
        result[block.inputs] = _in_turn(exact, covariance, exponents[kernels], edge.format)
        errors = exact - result[block.inputs]
        destinations = edge.destinations[kernels[:, 0]]
        np.add.at(shifts, destinations, (errors * means[:, :, None]).sum(axis=1))
        np.add.at(variances, destinations, (errors * (covariance @ errors)).sum(axis=1))
    return np.moveaxis(result.reshape(n, *taps, kd), -1, 1)


def _damped(products: Floats, means: Floats, samples: int) -> Floats:
    """Return the covariance, with noise added for what so few samples cannot have shown."""
    length = products.shape[1]
    squares = np.diagonal(products, axis1=1, axis2=2)
    covariance = products - means[:, :, None] * means[:, None, :]
    variances = np.diagonal(covariance, axis1=1, axis2=2).clip(min=0) + 1e-6 * squares
    typical = variances.mean(axis=1, keepdims=True) + np.finfo(np.float32).tiny
    noise = (_LEAST_DAMPING + min(length / samples, 1) / 2) * (variances + typical / 8)
    return covariance + noise[:, :, None] * np.eye(length)


def _in_turn(
    exact: Floats, covariance: Floats, exponents: Ints, weight_format: WeightFormat
) -> Floats:
    """Round [groups, length, kd] weights, from the last input to the first."""
    factor = np.linalg.cholesky(covariance)
    # Row i tells how much of each later input's error input i can make up for.
    shares = (factor / np.diagonal(factor, axis1=1, axis2=2)[:, None, :]).swapaxes(1, 2).copy()
    errors = np.zeros_like(exact)
    rounded = np.empty_like(exact)
    for i in reversed(range(exact.shape[1])):
        wanted = exact[:, i] + (shares[:, i, None, i + 1 :] @ errors[:, i + 1 :])[:, 0]
        exponent = exponents[:, i, None]
        codes = encode_weights(wanted, weight_format, exponent)
        rounded[:, i] = decode_weights(codes, weight_format, exponent)
        errors[:, i] = exact[:, i] - rounded[:, i]
    return rounded
