"""The quantise pass: give each channel the scale that suits its weights."""

import numpy as np

from sw_model.compiler.graph import Edge, Graph, Layer
from sw_model.errors import SyncompError
from sw_model.numbers import (
    LARGEST,
    Floats,
    decode_weights,
    encode_weights,
    fitting_exponent,
    largest_weight,
    rounded_up,
)
from sw_model.words import Model, Update, WeightFormat

# A state is its neuron's value over the scale, so a tiny scale risks an overflow where an edge
# adds whole values, as a residual does.
_LEAST_SCALE, _LEAST_SCALE_WITH_SUMS = 2.0**-14, 2.0**-4


def _channel_scales(layer: Layer, weight_format: int) -> Floats:
    peaks = np.zeros((len(layer.edges), layer.shape[0]))
    for own, edge in zip(peaks, layer.edges, strict=True):
        if not edge.exact:
            np.maximum.at(own, edge.targets, np.abs(edge.weights).max(axis=(2, 3)))
    top, scales = largest_weight(weight_format), np.zeros(layer.shape[0])
    for own in peaks[peaks.any(axis=1)]:
        # The kernels' exponents take this power of two, which leaves a typical scale near 1.
        # Dead channels, whose weights have decayed to nearly nothing, are not typical.
        unit = 2.0 ** np.round(np.log2(np.median(own[own >= own.max() / 64]) / top))
        scales = np.maximum(scales, own / top / unit)
    has_sums = layer.keeps or any(edge.exact for edge in layer.edges)
    least = _LEAST_SCALE_WITH_SUMS if has_sums else _LEAST_SCALE
    scales = np.where(scales > 0, np.maximum(scales, least), 1.0)
    # Rounding up keeps the largest weight within the format.
    return rounded_up(scales)


def _fits_exactly(edge: Edge, weight_format: int) -> bool:
    peaks = np.abs(edge.weights).max(axis=(1, 2, 3), keepdims=True)
    exponents = fitting_exponent(peaks, weight_format)
    for rows in (slice(1), slice(None)):  # the first kernel settles it for most
        codes = encode_weights(edge.weights[rows], weight_format, exponents[rows])
        if (decode_weights(codes, weight_format, exponents[rows]) != edge.weights[rows]).any():
            return False
    return True


def _rescale(layer: Layer, weight_format: int) -> None:
    if all(edge.exact or _fits_exactly(edge, weight_format) for edge in layer.edges):
        return
    scales = _channel_scales(layer, weight_format)
    layer.edges = [edge.scaled(1 / scales) for edge in layer.edges]
    if layer.model < Model.SPIKING:
        layer.scale = scales
        return
    # Spikes have no unit, so the threshold and its like take the scale.
    layer.bias, layer.threshold, layer.rest = (
        values / scales for values in (layer.bias, layer.threshold, layer.rest)
    )
    layer.low = np.where(layer.low > -LARGEST, np.maximum(layer.low / scales, -LARGEST), layer.low)


def quantise(graph: Graph, weight_format: int) -> None:
    for layer in graph.layers:
        learned = any(not edge.exact for edge in layer.edges)
        sizes = np.abs(layer.scale[layer.scale != 0])
        scale_fits = ((sizes >= _LEAST_SCALE) & (sizes <= LARGEST)).all()
        if layer.update == Update.ADD and (learned or not scale_fits or layer.keeps):
            layer.edges = [edge.scaled(layer.scale) for edge in layer.edges]
            layer.scale = np.ones(layer.shape[0])
            # An integrator sends its state, which must therefore stay in its true units.
            if learned and weight_format != WeightFormat.FP16 and layer.model != Model.INTEGRATOR:
                _rescale(layer, weight_format)
        for what in ("scale", "bias", "slope", "rest"):
            worst = np.abs(getattr(layer, what)).max()
            if not worst <= LARGEST:
                raise SyncompError(
                    f"layer {layer.name!r} has a {what} of {worst:g}, beyond binary16's {LARGEST:g}"
                )
