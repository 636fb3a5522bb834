"""Running a layer graph in floating point, with no rounding and no limit on its values."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sw_model.compiler.ir.axes import Axis
from sw_model.compiler.ir.estimates import Sizes
from sw_model.compiler.ir.graph import Edge, Graph, Layer
from sw_model.formats.curves import FUNCTIONS
from sw_model.formats.numbers import LARGEST, Floats, Halves, Ints, from_bits
from sw_model.formats.words import Update
from sw_model.image.places import gather

_BATCH_VALUES = 1 << 23  # Frames run side by side, as far as their largest array stays below this.
_OPERATIONS = {
    Update.ADD: (np.add, 0.0),
    Update.MAX: (np.maximum, -np.inf),
    Update.MULTIPLY: (np.multiply, 1.0),
}

# It is shown what an edge's weights multiply: [n, taps in y, taps in x, frames, rows, columns].
EdgeWatcher = Callable[[Edge, Floats], None]


class Activity(NamedTuple):
    """A layer in some frames. The arrays are [C, frames, H, W]."""

    layer: Layer
    states: Floats  # times the scale
    sums: Floats  # those plus the bias
    values: Floats


def simulate(graph: Graph, frames: Halves, watch: EdgeWatcher | None = None) -> Iterator[Activity]:
    sizes = [layer.size for layer in graph.layers]
    sizes += [edge.weights[:, 0].size * layer.size // layer.depth for edge, layer in graph.edges()]
    step = max(1, _BATCH_VALUES // max(sizes))
    for start in range(0, len(frames), step):
        inputs = from_bits(frames[start : start + step])
        values: dict[Layer, Floats] = {}
        uses_left = Counter(edge.source for edge, _ in graph.edges())
        for layer in graph.layers:
            activity = _activity(layer, _states(layer, inputs, values, watch))
            values[layer] = activity.values
            yield activity
            uses_left.subtract(edge.source for edge in layer.edges)
            values = {each: array for each, array in values.items() if uses_left[each]}


def measure_sizes(graph: Graph, frames: Halves) -> dict[str, Sizes]:
    totals = {layer: np.zeros((3, layer.depth)) for layer in graph.layers}
    others = (1, 2, 3)
    for layer, states, sums, values in simulate(graph, frames):
        squared_sums, squared_values, peaks = totals[layer]
        share = sums.shape[1] / len(frames)
        squared_sums += share * np.square(sums).mean(others)
        squared_values += share * np.square(values).mean(others)
        peaks[:] = np.max([peaks, np.abs(states).max(others), np.abs(sums).max(others)], axis=0)
    return {
        layer.name: Sizes(np.sqrt(squared_sums), np.sqrt(squared_values), peaks)
        for layer, (squared_sums, squared_values, peaks) in totals.items()
    }


def rows_by_destination(edge: Edge) -> Iterator[tuple[int, Ints]]:
    """Yield each first destination channel, with the kernels that start there."""
    order = np.argsort(edge.first, kind="stable")
    firsts, starts = np.unique(edge.first[order], return_index=True)
    yield from zip(firsts.tolist(), np.split(order, starts[1:]), strict=True)


def _states(
    layer: Layer, inputs: Floats, values: dict[Layer, Floats], watch: EdgeWatcher | None
) -> Floats:
    if layer.feed is not None:
        return gather(inputs, layer.feed).swapaxes(0, 1)
    combine, start = _OPERATIONS[layer.update]
    states = np.full((layer.depth, len(inputs), *layer.shape[1:]), start)
    for edge in layer.edges:
        rows, columns = (np.flatnonzero(axis.read_counts) for axis in (edge.y, edge.x))
        by_row = _taps(values[edge.source][edge.channels], edge.y, 2, layer.update)
        taps = np.moveaxis(_taps(by_row, edge.x, 4, layer.update), (2, 1, 0), (0, 1, 2))
        if watch is not None and not edge.exact:
            watch(edge, taps)
        is_whole = (len(rows), len(columns)) == layer.shape[1:]
        pixels = () if is_whole else (slice(None), *np.ix_(rows, columns))
        for first, own in rows_by_destination(edge):
            weights = edge.weights[own].swapaxes(0, 1).reshape(edge.kd, -1)
            read = taps[own].reshape(weights.shape[1], -1)
            if layer.update == Update.ADD:
                terms = weights @ read
            else:
                terms = np.stack([combine.reduce(read[w != 0], initial=start) for w in weights])
            fed = (slice(first, first + edge.kd), *pixels)
            states[fed] = combine(states[fed], terms.reshape(edge.kd, *taps.shape[3:]))
    return states


def _taps(values: Floats, axis: Axis, dimension: int, update: Update) -> Floats:
    """Return what each tap reads, on a new first axis. Destinations with no read are left out."""
    combine, start = _OPERATIONS[update]
    is_reached = axis.read_counts > 0
    places = np.cumsum(is_reached)[axis.dst] - 1
    sources = np.moveaxis(values, dimension, 0)
    keys = axis.tap * is_reached.sum() + places
    order = np.argsort(keys, kind="stable")
    distinct, starts = np.unique(keys[order], return_index=True)
    read = sources[axis.src[order]]
    if update == Update.ADD and (axis.gain != 1).any():
        read *= axis.gain[order].reshape(-1, *[1] * (read.ndim - 1))
    taps = np.full((axis.taps * is_reached.sum(), *sources.shape[1:]), start)
    taps[distinct] = combine.reduceat(read, starts) if len(distinct) < len(keys) else read
    return np.moveaxis(taps.reshape(axis.taps, -1, *sources.shape[1:]), 1, dimension + 1)


def _activity(layer: Layer, states: Floats) -> Activity:
    def own(by_channel: Floats) -> Floats:
        return by_channel[:, None, None, None]

    activation = layer.activation
    states = np.where(states == -np.inf, -LARGEST, states) * own(activation.scale)
    sums = states + own(activation.bias)
    values = sums
    if activation.curve is not None:
        values = FUNCTIONS[activation.curve](sums)
    elif activation.is_leaky:
        values = np.where(sums < 0, sums * own(activation.slope), sums)
    low = np.where(activation.low > -LARGEST, activation.low, -np.inf)
    high = np.where(activation.high < LARGEST, activation.high, np.inf)
    return Activity(layer, states, sums, values.clip(own(low), own(high)))
