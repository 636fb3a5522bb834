"""The quantise pass: give each channel the scale that suits its weights."""

import numpy as np

from sw_model.compiler.graph import Graph, Layer
from sw_model.errors import SyncompError
from sw_model.numbers import LARGEST, Floats, from_bits, largest_weight, to_bits
from sw_model.words import Update, WeightFormat

# A state is its neuron's value over the scale, so a tiny scale risks an overflow where an edge
# adds whole values, as a residual does.
_LEAST_SCALE, _LEAST_SCALE_WITH_SUMS = 2.0**-14, 2.0**-4


def _channel_scales(layer: Layer, weight_format: int) -> Floats:
    peaks = np.zeros((len(layer.edges), layer.shape[0]))
    whole = np.ones(layer.shape[0], bool)
    for own, edge in zip(peaks, layer.edges, strict=True):
        if not edge.exact:
            np.maximum.at(own, edge.targets, np.abs(edge.weights).max(axis=(2, 3)))
            np.logical_and.at(whole, edge.targets, (edge.weights % 1 == 0).all(axis=(2, 3)))
    top, scales = largest_weight(weight_format), np.zeros(layer.shape[0])
    for own in peaks[peaks.any(axis=1)]:
        # The kernels' exponents take this power of two, which leaves a typical scale near 1.
        # Dead channels, whose weights have decayed to nearly nothing, are not typical.
        unit = 2.0 ** np.round(np.log2(np.median(own[own >= own.max() / 64]) / top))
        scales = np.maximum(scales, own / top / unit)
    if weight_format == WeightFormat.INT8 and whole.all() and peaks.max() <= top:
        return np.ones(layer.shape[0])  # the weights are codes already
    least = _LEAST_SCALE_WITH_SUMS if any(edge.exact for edge in layer.edges) else _LEAST_SCALE
    scales = np.where(scales > 0, np.maximum(scales, least), 1.0)
    # Rounding up keeps the largest weight within the format.
    bits = to_bits(scales)
    return from_bits(bits + (from_bits(bits) < scales))


def quantise(graph: Graph, weight_format: int) -> None:
    for layer in graph.layers:
        learned = any(not edge.exact for edge in layer.edges)
        sizes = np.abs(layer.scale[layer.scale != 0])
        scale_fits = ((sizes >= _LEAST_SCALE) & (sizes <= LARGEST)).all()
        if layer.update == Update.ADD and (learned or not scale_fits):
            layer.edges = [edge.scaled(layer.scale) for edge in layer.edges]
            layer.scale = np.ones(layer.shape[0])
            if learned and weight_format != WeightFormat.FP16:
                layer.scale = _channel_scales(layer, weight_format)
                layer.edges = [edge.scaled(1 / layer.scale) for edge in layer.edges]
        for what in ("scale", "bias", "slope"):
            worst = np.abs(getattr(layer, what)).max()
            if not worst <= LARGEST:
                raise SyncompError(
                    f"layer {layer.name!r} has a {what} of {worst:g}, beyond binary16's {LARGEST:g}"
                )
