"""The quantise pass: give each layer its weight format, and each channel a scale that suits it."""

from collections.abc import Mapping
from dataclasses import replace
from difflib import get_close_matches
from fnmatch import fnmatchcase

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
    peaks_of,
    rounded_up,
)
from sw_model.words import Model, Update, WeightFormat

FORMATS = {entry.name.lower(): entry for entry in WeightFormat}
# A state is its neuron's value over the scale, so a tiny scale risks an overflow where an edge
# adds whole values, as a residual does.
_LEAST_SCALE, _LEAST_SCALE_WITH_SUMS = 2.0**-14, 2.0**-4
_MOST_STEPS = 255  # from the zero point to an 8-bit code


def weight_format(name: str) -> WeightFormat:
    if name not in FORMATS:
        raise SyncompError(f"weights are one of {', '.join(FORMATS)}, not {name!r}")
    return FORMATS[name]


def choose_formats(graph: Graph, usual: str, by_layer: Mapping[str, str]) -> None:
    """The keys of `by_layer` are names, or patterns with `*`. The last that matches wins."""
    names = [layer.name for layer in graph.layers]
    chosen = dict.fromkeys(names, usual)
    for pattern, own in by_layer.items():
        matches = [pattern] if pattern in names else [n for n in names if fnmatchcase(n, pattern)]
        if not matches:
            near = ", ".join(map(repr, get_close_matches(pattern, names, 3, 0)))
            raise SyncompError(f"no layer is named {pattern!r}; the nearest are {near}")
        chosen |= dict.fromkeys(matches, own)
    for layer in graph.layers:
        for edge in layer.edges:
            edge.format = weight_format(chosen[layer.name])


def _typical_power(sizes: Floats) -> float:
    """Dead channels, whose weights have decayed to nearly nothing, are not typical."""
    return 2.0 ** np.round(np.log2(np.median(sizes[sizes >= sizes.max() / 64])))


def _channel_scales(layer: Layer, learned: list[Edge]) -> Floats:
    scales = np.zeros(layer.shape[0])
    for edge in learned:
        own = np.zeros(layer.shape[0])
        np.maximum.at(own, edge.targets, np.abs(edge.weights).max(axis=(2, 3)))
        if own.any():
            # The kernels' exponents take this power of two, which leaves a typical scale near 1.
            own /= largest_weight(edge.format)
            scales = np.maximum(scales, own / _typical_power(own))
    has_sums = layer.keeps or len(learned) < len(layer.edges)
    least = _LEAST_SCALE_WITH_SUMS if has_sums else _LEAST_SCALE
    # Rounding up keeps the largest weight within the format.
    return rounded_up(np.where(scales > 0, np.maximum(scales, least), 1.0))


def _fits_exactly(edge: Edge) -> bool:
    for weights in (edge.weights[:1], edge.weights):  # the first kernel settles it for most
        exponents = fitting_exponent(peaks_of(weights, edge.format), edge.format)
        codes = encode_weights(weights, edge.format, exponents)
        if (decode_weights(codes, edge.format, exponents) != weights).any():
            return False
    return True


def _grid_steps(layer: Layer, learned: list[Edge]) -> Floats | None:
    """For each channel, the largest step of which all its weights are small whole multiples."""
    steps, counts = np.zeros(layer.shape[0]), np.arange(1, _MOST_STEPS + 1)[:, None]
    targets = [edge.targets for edge in learned]
    for c in range(layer.shape[0]):
        own = [edge.weights[at == c].ravel() for edge, at in zip(learned, targets, strict=True)]
        sizes = np.unique(np.abs(np.concatenate(own)))
        if sizes.any():
            multiples = sizes[-4 * _MOST_STEPS :] / sizes[-1] * counts
            fits = (np.abs(multiples - np.rint(multiples)) < 1e-4).all(axis=1)
            if not fits.any() or len(sizes) > 4 * _MOST_STEPS:
                return None
            steps[c] = sizes[-1] / (1 + fits.argmax())
    return steps if steps.any() else None


def _keep_codes(layer: Layer, learned: list[Edge]) -> bool:
    """Weights that were quantised before keep their codes. Tells whether they were."""
    if (steps := _grid_steps(layer, learned)) is None:
        return False
    power = _typical_power(steps)
    # A channel's scale is its step over a power of two, which its kernels' exponents take.
    scales = np.where(steps > _LEAST_SCALE * power, steps / power, 1.0)
    edges = [edge.scaled(1 / scales) for edge in layer.edges]
    for n, edge in enumerate(edges):
        if not edge.exact:
            edges[n] = replace(edge, weights=np.rint(edge.weights / power) * power)
            if not _fits_exactly(edges[n]):
                if edge.format != WeightFormat.INT8:
                    return False
                edges[n].format = WeightFormat.FP16  # a zero point has made the codes too wide
    layer.edges, layer.scale = edges, scales
    return True


def _rescale(layer: Layer, was_quantised: bool) -> None:
    learned = [edge for edge in layer.edges if not edge.exact]
    if all(edge.format == WeightFormat.FP16 or _fits_exactly(edge) for edge in learned):
        return
    if was_quantised and _keep_codes(layer, learned):
        return
    scales = _channel_scales(layer, learned)
    layer.edges = [edge.scaled(1 / scales) for edge in layer.edges]
    if layer.model < Model.SPIKING:
        layer.scale = scales
        return
    # Spikes have no unit, so the threshold and its like take the scale.
    layer.bias, layer.threshold, layer.rest = (
        values / scales for values in (layer.bias, layer.threshold, layer.rest)
    )
    layer.low = np.where(layer.low > -LARGEST, np.maximum(layer.low / scales, -LARGEST), layer.low)


def quantise(graph: Graph) -> None:
    for layer in graph.layers:
        learned = any(not edge.exact for edge in layer.edges)
        sizes = np.abs(layer.scale[layer.scale != 0])
        scale_fits = ((sizes >= _LEAST_SCALE) & (sizes <= LARGEST)).all()
        if layer.update == Update.ADD and (learned or not scale_fits or layer.keeps):
            layer.edges = [edge.scaled(layer.scale) for edge in layer.edges]
            layer.scale = np.ones(layer.shape[0])
            # An integrator sends its state, which must therefore stay in its true units.
            if layer.model != Model.INTEGRATOR:
                _rescale(layer, graph.quantised)
        for what in ("scale", "bias", "slope", "rest"):
            worst = np.abs(getattr(layer, what)).max()
            if not worst <= LARGEST:
                raise SyncompError(
                    f"layer {layer.name!r} has a {what} of {worst:g}, beyond binary16's {LARGEST:g}"
                )
