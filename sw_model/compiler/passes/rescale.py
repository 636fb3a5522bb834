"""The pass that moves values which are too small or too large into binary16's range.

It multiplies a channel by a power of two, its *unit*, and divides the weights that read it by the
same. That changes no result, except where a value would have underflowed or overflowed.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sw_model.compiler.ir.estimates import Sizes, estimated_sizes, sensitivities
from sw_model.compiler.ir.graph import Graph, Layer
from sw_model.errors import warn
from sw_model.formats.numbers import LARGEST, UNDERFLOWING, Bools, Floats
from sw_model.formats.words import Update

# The inputs' true size may be unknown, so values are brought only a little way into the range.
_SMALL = 2.0**-10
_SMALL_BECOMES = 2.0**-6
_LARGE = 2.0**13
_LARGE_BECOMES = 2.0**9
_LEAP = 2.0**8  # Estimates drift in a deep network, so only such growth in one layer is believed.
_MATTERS = 1e-5  # A channel with less of the outputs' power is as good as dead, and may vanish.


def rescale(graph: Graph, measured: Mapping[str, Sizes] | None = None) -> None:
    """Go by the `measured` sizes of the layers, by name, or else by estimates."""
    if graph.time == "steps":
        return  # A spiking layer has its own unit, which its threshold sets.
    sizes = {x: measured[x.name] for x in graph.layers} if measured else estimated_sizes(graph)
    small = _small_channels(graph, sizes)
    pinned = _pinned_layers(graph) | (set() if measured else _around_squares(graph))
    units: dict[Layer, Floats] = {}
    underflowing = []
    for layer in graph.layers:
        unit = np.ones(layer.depth)
        if layer not in pinned:
            unit = _unit(sizes[layer], small[layer], _large_sums(layer, sizes, units))
        state_unit = _apply(layer, unit, units)
        if (unit != 1).any():
            units[layer] = unit
        lowest = sizes[layer].sums * np.minimum(unit, state_unit)
        if (small[layer] & (lowest < UNDERFLOWING)).any() and not layer.is_input:
            underflowing.append((layer.name, lowest[small[layer]].min()))
    if underflowing:
        name, size = underflowing[0]
        basis = "on the calibration samples" if measured else "for inputs near 1"
        warn(
            f"layer {name!r} has values near {size:.0e} {basis}, which underflow binary16 and "
            "cannot be rescaled safely; `syncomp check` shows what that costs"
        )


def _small_channels(graph: Graph, sizes: Mapping[Layer, Sizes]) -> dict[Layer, Bools]:
    small = {layer: (own.sums > 0) & (own.sums < _SMALL) for layer, own in sizes.items()}
    if any(channels.any() for channels in small.values()):
        for layer, sensitivity in sensitivities(graph, sizes).items():
            small[layer] &= sensitivity * sizes[layer].sums ** 2 > _MATTERS
    return small


def _large_sums(
    layer: Layer, sizes: Mapping[Layer, Sizes], units: Mapping[Layer, Floats]
) -> Floats:
    """Return how large the layer's sums get, or zeros if that is not known."""
    own = sizes[layer]
    if own.peaks is not None:
        return own.peaks
    sources = [edge.source for edge in layer.edges]
    follows_large = any((units[source] < 1).any() for source in sources if source in units)
    largest_source = max((sizes[source].values.max() for source in sources), default=0)
    return own.sums * (follows_large or own.sums.max() > _LEAP * largest_source)


def _unit(sizes: Sizes, is_small: Bools, large_sums: Floats) -> Floats:
    up = _power_of_two(_SMALL_BECOMES, sizes.sums)
    # Behind a clip, the values may be far smaller than the sums, and must not underflow either.
    least = _power_of_two(_SMALL_BECOMES, sizes.values).clip(max=1) * (sizes.values > 0)
    down = np.maximum(_power_of_two(_LARGE_BECOMES, large_sums), least)
    return np.select([large_sums > _LARGE, is_small], [down, up], 1.0)


def _power_of_two(wanted: float, sizes: Floats) -> Floats:
    return np.exp2(np.round(np.log2(wanted / np.where(sizes > 0, sizes, wanted))))


def _pinned_layers(graph: Graph) -> set[Layer]:
    """Find the layers whose values must keep the model's units."""
    pinned = {x for x in graph.layers if x.is_input or x.activation.curve is not None}
    for layer in graph.layers:
        if layer.update != Update.ADD and not _states_have_one_unit(layer):
            pinned.update(edge.source for edge in layer.edges)
    return pinned | set(graph.results)


def _around_squares(graph: Graph) -> set[Layer]:
    """Find the products of two unbounded factors, those factors, and all that follows.

    Such a product squares the inputs' unknown size, so no estimate is safe from there on.
    """
    after: set[Layer] = set()
    factors: set[Layer] = set()
    for layer in graph.layers:
        unbounded = np.zeros(layer.depth)
        for edge in layer.edges if layer.update == Update.MULTIPLY else ():
            is_open = np.isinf(edge.source.activation.bounds[edge.channels, None])
            np.add.at(unbounded, edge.destinations, is_open)
        if unbounded.max() > 1:
            factors.update(edge.source for edge in layer.edges)
        if unbounded.max() > 1 or any(edge.source in after for edge in layer.edges):
            after.add(layer)
    return after | factors


def _states_have_one_unit(layer: Layer) -> bool:
    """A maximum or a product has no weights to undo a unit, so its states take their sources'."""
    if any(edge.kd > 1 or not edge.weights.all() for edge in layer.edges):
        return False
    if layer.update == Update.MAX:
        fed = np.concatenate([np.zeros(0, int), *(edge.first for edge in layer.edges)])
        return len(np.unique(fed)) == len(fed)
    return all((axis.read_counts == 1).all() for edge in layer.edges for axis in (edge.y, edge.x))


def _apply(layer: Layer, unit: Floats, units: Mapping[Layer, Floats]) -> Floats:
    """Give the layer this unit, and undo those of its sources. Return the unit of its sums."""
    activation = layer.activation
    scaled_edges = [edge for edge in layer.edges if edge.source in units]
    state_unit = np.ones(layer.depth)
    if layer.update != Update.ADD:
        for edge in scaled_edges:
            np.multiply.at(state_unit, edge.first, units[edge.source][edge.channels])
        activation.scale = activation.scale * unit / state_unit
        state_unit = unit / np.abs(activation.scale).clip(min=1)
    elif scaled_edges or (unit != 1).any():
        for edge in scaled_edges:
            edge.weights = edge.weights / units[edge.source][edge.channels, None, None, None]
        layer.edges = [edge.scaled(activation.scale * unit) for edge in layer.edges]
        activation.scale = np.ones(layer.depth)
        state_unit = unit
    if (unit != 1).any():
        layer.activation = replace(
            activation,
            bias=activation.bias * unit,
            low=_scaled_end(activation.low, unit),
            high=_scaled_end(activation.high, unit),
        )
        layer.probe = layer.probe and layer.probe.after(unit, np.zeros(layer.depth))
    return state_unit


def _scaled_end(end: Floats, unit: Floats) -> Floats:
    """The end of binary16's range stands for no clip at all, and stays."""
    return np.where(np.abs(end) < LARGEST, (end * unit).clip(-LARGEST, LARGEST), end)
