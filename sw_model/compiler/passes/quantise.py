"""The pass that gives each channel a scale that suits its weights' format.

It divides a channel's weights by the scale, which the activation multiplies back in. The back end
does the rounding, as a kernel's exponent depends on how the edge is cut.
"""

from dataclasses import replace

import numpy as np

from sw_model.compiler.ir.graph import Edge, Graph, Layer, copy_of
from sw_model.errors import SyncompError
from sw_model.formats.numbers import (
    LARGEST,
    LEAST_NORMAL,
    Floats,
    decode_weights,
    encode_weights,
    fitting_exponent,
    largest_weight,
    peaks_of,
    rounded_up,
)
from sw_model.formats.words import Model, Update, WeightFormat

_LOUDEST_SCALE = 2.0**6
_DEAD = 2.0**-12  # A channel whose weights are so much smaller than the largest has decayed.
_MOST_STEPS = 255  # An 8-bit code lies at most so many steps from its zero point.


def quantise(graph: Graph) -> None:
    units: dict[Layer, Floats] = {}
    for layer in graph.layers:
        if _needs_new_scales(layer):
            _rescale(layer, graph.quantised, units)
        _check_range(layer)
    _undo_units(graph, units)


def _learned_edges(layer: Layer) -> list[Edge]:
    return [edge for edge in layer.edges if not edge.exact]


def _needs_new_scales(layer: Layer) -> bool:
    if layer.update != Update.ADD:
        return False  # For a maximum or a product, a weight only says "connected".
    scale = layer.activation.scale
    sizes = np.abs(scale[scale != 0])
    fits_binary16 = ((sizes >= LEAST_NORMAL) & (sizes <= LARGEST)).all()
    return bool(_learned_edges(layer)) or layer.neuron.keeps or not fits_binary16


def _rescale(layer: Layer, was_quantised: bool, units: dict[Layer, Floats]) -> None:
    """Choose the layer's scales anew. Those of an integrator are recorded in `units`."""
    layer.edges = [edge.scaled(layer.activation.scale) for edge in layer.edges]
    layer.activation.scale = np.ones(layer.depth)
    learned = _learned_edges(layer)
    if all(edge.format == WeightFormat.FP16 or _fits_exactly(edge) for edge in learned):
        return
    if was_quantised and _keep_codes(layer):
        return
    scales = _channel_scales(layer)
    _divide_by(layer, scales)
    if layer.neuron.model == Model.INTEGRATOR:
        units[layer] = scales


def _fits_exactly(edge: Edge) -> bool:
    # The first kernel alone settles it for most edges.
    for weights in (edge.weights[:1], edge.weights):
        exponents = fitting_exponent(peaks_of(weights, edge.format), edge.format)
        codes = encode_weights(weights, edge.format, exponents)
        if (decode_weights(codes, edge.format, exponents) != weights).any():
            return False
    return True


def _typical_power(sizes: Floats) -> float:
    """Return the power of two that is nearest to a typical size.

    Dead channels, whose weights have decayed to nearly nothing, are not typical.
    """
    alive = sizes[sizes >= sizes.max() / 64]
    return 2.0 ** np.round(np.log2(np.median(alive)))


def _least_scale(layer: Layer) -> float:
    """A state is its neuron's value over the scale, so a tiny scale risks an overflow."""
    if any(edge.exact for edge in layer.edges):
        return 2.0**-4  # It adds whole values, as a residual sum does.
    return 2.0**-8 if layer.neuron.keeps else LEAST_NORMAL


def _channel_scales(layer: Layer) -> Floats:
    """Choose scales with which each channel's largest weight fills its format."""
    scales = np.zeros(layer.depth)
    for edge in _learned_edges(layer):
        peaks = np.zeros(layer.depth)
        np.maximum.at(peaks, edge.destinations, np.abs(edge.weights).max(axis=(2, 3)))
        if peaks.any():
            wanted = peaks / largest_weight(edge.format)
            # The kernels' exponents take this power of two, which leaves a typical scale near 1.
            scales = np.maximum(scales, wanted / _typical_power(wanted))
    if scales.any():
        # Beside a loud channel, the quiet ones would be held at the least scale, and lose bits.
        quietest = scales[scales >= _DEAD * scales.max()].min()
        lift = min(_least_scale(layer) / quietest, _LOUDEST_SCALE / scales.max())
        scales *= 2.0 ** max(0, np.ceil(np.log2(lift)))
    # Rounding up keeps the largest weight within the format.
    scales = rounded_up(np.where(scales > 0, np.maximum(scales, _least_scale(layer)), 1.0))
    if layer.neuron.model == Model.INTEGRATOR:
        return np.exp2(np.ceil(np.log2(scales)))  # Its readers can undo a power of two exactly.
    return scales


def _divide_by(layer: Layer, scales: Floats) -> None:
    """Divide the weights by the scales, and make up for that where the neurons fire."""
    activation = layer.activation
    neuron = layer.neuron
    layer.edges = [edge.scaled(1 / scales) for edge in layer.edges]
    if not neuron.keeps:
        activation.scale = scales
        return
    # A state that is kept cannot be scaled as it fires, so all that it is compared with is.
    activation.bias = activation.bias / scales
    neuron.threshold = neuron.threshold / scales
    neuron.rest = neuron.rest / scales
    scaled_low = np.maximum(activation.low / scales, -LARGEST)
    activation.low = np.where(activation.low > -LARGEST, scaled_low, activation.low)


def _grid_steps(layer: Layer) -> Floats | None:
    """Find, for each channel, the largest step of which its weights are small whole multiples."""
    learned = [(edge.weights, edge.destinations) for edge in _learned_edges(layer)]
    largest_codes = np.arange(1, _MOST_STEPS + 1)[:, None]
    steps = np.zeros(layer.depth)
    for channel in range(layer.depth):
        own = [weights[destinations == channel].ravel() for weights, destinations in learned]
        sizes = np.unique(np.abs(np.concatenate(own)))
        if len(sizes) > 4 * _MOST_STEPS:
            return None
        if sizes.any():
            # Row n holds the codes that the weights would have if the largest were n + 1.
            codes = sizes / sizes[-1] * largest_codes
            are_whole = (np.abs(codes - np.rint(codes)) < 1e-4).all(axis=1)
            if not are_whole.any():
                return None
            steps[channel] = sizes[-1] / (1 + are_whole.argmax())
    return steps if steps.any() else None


def _keep_codes(layer: Layer) -> bool:
    """Give weights that were quantised before their old codes. Tell whether that was possible."""
    steps = _grid_steps(layer)
    if steps is None:
        return False
    # A channel's scale is its step over a power of two, which its weights take.
    typical = _typical_power(steps)
    steps = np.where(steps > 0, steps, typical)
    powers = np.minimum(typical, np.exp2(np.floor(np.log2(steps / _least_scale(layer)))))
    scales = steps / powers
    edges = []
    for edge in layer.edges:
        if edge.exact:
            edges.append(edge.scaled(1 / scales))
            continue
        codes = np.rint(edge.scaled(1 / steps).weights)
        coded = replace(edge, weights=codes).scaled(powers)
        if not _fits_exactly(coded):
            if edge.format != WeightFormat.INT8:
                return False
            coded.format = WeightFormat.FP16  # A zero point or a tiny step has widened the codes.
        edges.append(coded)
    layer.edges = edges
    layer.activation.scale = scales
    return True


def _check_range(layer: Layer) -> None:
    stored = {
        "scale": layer.activation.scale,
        "bias": layer.activation.bias,
        "slope": layer.activation.slope,
        "rest": layer.neuron.rest,
    }
    for what, values in stored.items():
        worst = np.abs(values).max()
        if not worst <= LARGEST:
            raise SyncompError(
                f"layer {layer.name!r} has a {what} of {worst:g}, beyond binary16's {LARGEST:g}"
            )


def _undo_units(graph: Graph, units: dict[Layer, Floats]) -> None:
    """An integrator sends its state as it is, so whatever reads it multiplies by its unit."""
    for place, result in enumerate(graph.results):
        if result in units:
            scaled = copy_of(result, "scaled")
            graph.results[place] = scaled
            graph.layers.append(scaled)
    for edge, _ in graph.edges():
        if edge.source in units:
            edge.weights = edge.weights * units[edge.source][edge.channels, None, None, None]
