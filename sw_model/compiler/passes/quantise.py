"""The quantise pass: give each layer its weight format, and each channel a scale that suits it."""

from collections.abc import Mapping
from dataclasses import replace
from difflib import get_close_matches
from fnmatch import fnmatchcase

import numpy as np

from sw_model.compiler.ir.graph import Edge, Graph, Layer, identity_edge
from sw_model.errors import SyncompError
from sw_model.formats.numbers import (
    LARGEST,
    Floats,
    decode_weights,
    encode_weights,
    fitting_exponent,
    largest_weight,
    peaks_of,
    rounded_up,
)
from sw_model.formats.words import Model, Update, WeightFormat

FORMATS = {entry.name.lower(): entry for entry in WeightFormat}
_LEAST_SCALE = 2.0**-14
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


def _least_scale(layer: Layer) -> float:
    """A state is its neuron's value over the scale, so a tiny scale risks an overflow."""
    if any(edge.exact for edge in layer.edges):  # it adds whole values, as a residual does
        return 2.0**-4
    return 2.0**-8 if layer.keeps else _LEAST_SCALE


def _channel_scales(layer: Layer, learned: list[Edge]) -> Floats:
    scales = np.zeros(layer.shape[0])
    for edge in learned:
        own = np.zeros(layer.shape[0])
        np.maximum.at(own, edge.targets, np.abs(edge.weights).max(axis=(2, 3)))
        if own.any():
            # The kernels' exponents take this power of two, which leaves a typical scale near 1.
            own /= largest_weight(edge.format)
            scales = np.maximum(scales, own / _typical_power(own))
    # Rounding up keeps the largest weight within the format.
    return rounded_up(np.where(scales > 0, np.maximum(scales, _least_scale(layer)), 1.0))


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
        if len(sizes) > 4 * _MOST_STEPS:
            return None
        if sizes.any():
            multiples = sizes / sizes[-1] * counts
            fits = (np.abs(multiples - np.rint(multiples)) < 1e-4).all(axis=1)
            if not fits.any():
                return None
            steps[c] = sizes[-1] / (1 + fits.argmax())
    return steps if steps.any() else None


def _keep_codes(layer: Layer, learned: list[Edge]) -> bool:
    """Weights that were quantised before keep their codes. Tells whether they were."""
    if (steps := _grid_steps(layer, learned)) is None:
        return False
    # A channel's scale is its step over a power of two, which its weights take.
    typical = _typical_power(steps)
    steps = np.where(steps > 0, steps, typical)
    powers = np.minimum(typical, np.exp2(np.floor(np.log2(steps / _least_scale(layer)))))
    scales = steps / powers
    edges = [edge.scaled(1 / (scales if edge.exact else steps)) for edge in layer.edges]
    for n, edge in enumerate(edges):
        if not edge.exact:
            edges[n] = replace(edge, weights=np.rint(edge.weights)).scaled(powers)
            if not _fits_exactly(edges[n]):
                if edge.format != WeightFormat.INT8:
                    return False
                edges[n].format = WeightFormat.FP16  # a zero point or a tiny step widens the codes
    layer.edges, layer.scale = edges, scales
    return True


def _rescale(layer: Layer, was_quantised: bool, units: dict[Layer, Floats]) -> None:
    learned = [edge for edge in layer.edges if not edge.exact]
    if all(edge.format == WeightFormat.FP16 or _fits_exactly(edge) for edge in learned):
        return
    if was_quantised and _keep_codes(layer, learned):
        return
    scales = _channel_scales(layer, learned)
    if layer.model == Model.INTEGRATOR:
        scales = np.exp2(np.ceil(np.log2(scales)))  # so that its readers can undo them exactly
    layer.edges = [edge.scaled(1 / scales) for edge in layer.edges]
    if not layer.keeps:
        layer.scale = scales
        return
    if layer.model == Model.INTEGRATOR:
        units[layer] = scales
    # A state that is kept cannot be scaled as it fires, so the threshold and its like are.
    layer.bias, layer.threshold, layer.rest = (
        values / scales for values in (layer.bias, layer.threshold, layer.rest)
    )
    layer.low = np.where(layer.low > -LARGEST, np.maximum(layer.low / scales, -LARGEST), layer.low)


def _undo_units(graph: Graph, units: dict[Layer, Floats]) -> None:
    """An integrator sends its state as it is, so whatever reads it multiplies by its unit."""
    for n, result in enumerate(graph.results):
        if result in units:
            graph.results[n] = Layer(
                f"{result.name} (scaled)", result.shape, [identity_edge(result)]
            )
            graph.layers.append(graph.results[n])
    for edge in (edge for layer in graph.layers for edge in layer.edges if edge.source in units):
        edge.weights = edge.weights * units[edge.source][edge.channels, None, None, None]


def quantise(graph: Graph) -> None:
    units: dict[Layer, Floats] = {}
    for layer in graph.layers:
        learned = any(not edge.exact for edge in layer.edges)
        sizes = np.abs(layer.scale[layer.scale != 0])
        scale_fits = ((sizes >= _LEAST_SCALE) & (sizes <= LARGEST)).all()
        if layer.update == Update.ADD and (learned or not scale_fits or layer.keeps):
            layer.edges = [edge.scaled(layer.scale) for edge in layer.edges]
            layer.scale = np.ones(layer.shape[0])
            _rescale(layer, graph.quantised, units)
        for what in ("scale", "bias", "slope", "rest"):
            worst = np.abs(getattr(layer, what)).max()
            if not worst <= LARGEST:
                raise SyncompError(
                    f"layer {layer.name!r} has a {what} of {worst:g}, beyond binary16's {LARGEST:g}"
                )
    _undo_units(graph, units)
