"""Copying any neurons into a feature map, however a model has reshaped them.

An axon shifts rows and columns, and a kernel maps channels. Where that cannot express a copy in a
few edges, the values pass through a vector, in which each is a channel with a kernel of its own.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from sw_model.compiler.frontend.edges import Filter, read_planes
from sw_model.compiler.frontend.planes import Scrambled, planes_in_rows, planes_of
from sw_model.compiler.frontend.views import Neurons
from sw_model.compiler.ir.axes import Axis
from sw_model.compiler.ir.graph import Edge, Layer
from sw_model.errors import SyncompError
from sw_model.formats.numbers import Floats, Ints
from sw_model.formats.words import MAX_KERNEL

MAX_SCATTERED = 1 << 18  # So many values may pass through a vector.
MANY_REPEATS = 16  # of one row or column, each of which could need a fragment
MANY_KERNELS = 64  # for one source neuron, each of which takes an axon
_CHUNK = 256  # One edge to or from a vector carries about so many values.
_MOST_ROW_EDGES = 4096
# These rough costs, in words, choose between the two ways. A core has 31 populations.
_WORDS_A_FRAGMENT = 1000
_WORDS_AN_EDGE = 30
_WORDS_A_SCATTERED_VALUE = 10


def copied(neurons: Neurons, name: str, index: Ints) -> Ints:
    """Make a layer that holds a [C, H, W] array of neurons, with real zeros for its padding."""
    d, h, w = index.shape
    edges = copy_edges(neurons, name, index, np.ones(d), at_any_cost=True)
    return neurons.add_layer(Layer(name, (d, h, w), edges)).index


def with_real_zeros(neurons: Neurons, name: str, index: Ints) -> Ints:
    """Give padding neurons of its own. It sends no event, but max and multiply must see zeros."""
    index = neurons.through_input_layer(index)
    return index if (index >= 0).all() else copied(neurons, name, index)


def copy_edges(
    neurons: Neurons, name: str, index: Ints, gain: Floats, at_any_cost: bool
) -> list[Edge]:
    """Make the edges that copy a [C, H, W] array of neurons, with a gain for each channel.

    Raises Scrambled if that takes more than a few edges, unless it is wanted `at_any_cost`.
    """
    d, h, w = index.shape
    index = neurons.through_input_layer(index)
    if -(-h // MAX_KERNEL) * -(-w // MAX_KERNEL) > MANY_KERNELS and _is_broadcast(index):
        # One neuron cannot have an axon for each kernel, so it first fills a coarser map.
        coarse = copied(neurons, name, index[:, ::MAX_KERNEL, ::MAX_KERNEL])
        index = coarse.repeat(MAX_KERNEL, axis=1).repeat(MAX_KERNEL, axis=2)[:, :h, :w]
    for axis in (1, 2):
        index = _with_borders_apart(neurons, name, index, axis)
    weights = gain.reshape(d, 1, 1, 1)
    copying = Filter(np.arange(d), weights, Axis.identity(h), Axis.identity(w), exact=True)
    try:
        return read_planes(planes_of(neurons, index), copying)
    except Scrambled:
        if not at_any_cost:
            raise
    with suppress(Scrambled):
        edges = read_planes(planes_in_rows(neurons, index, _MOST_ROW_EDGES), copying)
        if index.size > MAX_SCATTERED or _words_for(edges) < _WORDS_A_SCATTERED_VALUE * index.size:
            return edges
    return _through_vectors(neurons, name, index, gain)


def _is_broadcast(index: Ints) -> bool:
    return bool(index.max() >= 0 and (index == index[:, :1, :1]).all())


def _with_borders_apart(neurons: Neurons, name: str, index: Ints, axis: int) -> Ints:
    """Give a first or last row or column a layer of its own, if a wide padding repeats it.

    A kernel can then spread it, which would otherwise spread its neighbours too.
    """
    result = index
    for end in (slice(None), slice(None, None, -1)):
        lines = np.moveaxis(index, axis, 0)[end]
        if len(lines) <= MANY_REPEATS or (lines[0] != lines[MANY_REPEATS]).any():
            continue
        repeats = int((lines == lines[0]).all(axis=(1, 2)).argmin())
        if repeats > MANY_REPEATS and (lines[0] >= 0).any():
            border = copied(neurons, name, np.expand_dims(lines[0], axis))
            result = result.copy()
            np.moveaxis(result, axis, 0)[end][:repeats] = np.moveaxis(border, axis, 0)
    return result


def _words_for(edges: list[Edge]) -> int:
    """The copy is cut wherever a run starts, and its sources wherever an edge's channels do."""
    first_rows = {run.start for edge in edges for run in edge.y.runs(0, 0)}
    first_columns = {run.start for edge in edges for run in edge.x.runs(0, 0)}
    first_channels = {int(edge.channels[0]) for edge in edges}
    fragments = len(first_rows) * len(first_columns) + len(first_channels)
    descriptors = sum(edge.channel_span for edge in edges)
    return _WORDS_A_FRAGMENT * fragments + _WORDS_AN_EDGE * len(edges) + descriptors


def _through_vectors(neurons: Neurons, name: str, index: Ints, gain: Floats) -> list[Edge]:
    count = np.count_nonzero(index >= 0)
    if count > MAX_SCATTERED:
        raise SyncompError(
            f"its input is reshaped so that {count:,} values must be copied one by one, which is "
            f"above the limit of {MAX_SCATTERED:,}"
        )
    owners = neurons.owner_of(index)
    edges = []
    for owner in neurons.owners_among(index):
        wanted, which = np.unique(index[owners == owner], return_inverse=True)
        vector, channels = _in_a_vector(neurons, name, owner, wanted)
        places = np.argwhere(owners == owner)
        edges += _scattering(vector, channels[which], places, gain, index.shape)
    return edges


def _in_a_vector(neurons: Neurons, name: str, owner: int, index: Ints) -> tuple[Layer, Ints]:
    """Return a 1x1 layer that holds these neurons of one layer, and the channel of each."""
    source, c, y, x = neurons.locate(owner, index)
    d, h, w = source.shape
    if h * w == 1:
        return source, c
    # Each edge reads a block of the source, and fills a stretch of the vector.
    block_depth = min(d, MAX_KERNEL)
    block_width = min(w, MAX_KERNEL)
    block_height = min(_CHUNK // max(block_depth, 4) // block_width, MAX_KERNEL)
    blocks = _groups(c // block_depth, y // block_height, x // block_width)
    channels = np.argsort(np.concatenate(blocks))
    edges = [_gathering(source, c[own], y[own], x[own], channels[own]) for own in blocks]
    depth = max(int(edge.destinations.max()) for edge in edges) + 1
    vector = Layer(name, (depth, 1, 1), edges)
    neurons.add_layer(vector)
    return vector, channels


def _gathering(source: Layer, c: Ints, y: Ints, x: Ints, destinations: Ints) -> Edge:
    """Make an edge that takes each of these neurons to a channel of a 1x1 layer. Both ascend."""
    channels, starts, kernel = np.unique(c, return_index=True, return_inverse=True)
    first = destinations[starts]
    depths = destinations - first[kernel]
    rows, columns = _range_of(y), _range_of(x)
    weights = np.zeros((len(channels), depths.max() + 1, len(rows), len(columns)))
    weights[kernel, depths, y - rows[0], x - columns[0]] = 1
    y_axis = Axis.table(source.shape[1], np.array([rows]))
    x_axis = Axis.table(source.shape[2], np.array([columns]))
    return Edge(source, channels, first, weights, y_axis, x_axis, exact=True)


def _scattering(
    vector: Layer, sources: Ints, places: Ints, gain: Floats, shape: tuple[int, ...]
) -> Iterator[Edge]:
    """Make the edges that take channel `sources[n]` to the neuron at (c, y, x) = `places[n]`."""
    chunks = sources // _CHUNK
    tiles = places[:, 1:] // MAX_KERNEL
    for own in _groups(chunks, *tiles.T, _earlier_channels(sources, places[:, 0])):
        c, y, x = places[own].T
        # Every edge lists its whole chunk, or the vector would be cut wherever one ends.
        start = int(chunks[own[0]]) * _CHUNK
        channels = np.arange(start, min(start + _CHUNK, vector.depth))
        kernel = sources[own] - start
        first = np.full(len(channels), c[0])
        first[kernel] = c
        rows, columns = _range_of(y), _range_of(x)
        weights = np.zeros((len(channels), 1, len(rows), len(columns)))
        weights[kernel, 0, y - rows[0], x - columns[0]] = gain[c]
        y_axis = Axis.scatter(shape[1], rows)
        x_axis = Axis.scatter(shape[2], columns)
        yield Edge(vector, channels, first, weights, y_axis, x_axis, exact=True)


def _earlier_channels(sources: Ints, channels: Ints) -> Ints:
    """A kernel here reaches one channel. Count the lower ones that each source also reaches."""
    pairs, which = np.unique(np.stack([sources, channels], axis=1), axis=0, return_inverse=True)
    first_of_source = np.searchsorted(pairs[:, 0], pairs[:, 0])
    return (np.arange(len(pairs)) - first_of_source)[which.ravel()]


def _groups(*keys: Ints) -> list[Ints]:
    """Return the positions at which all keys are equal, group by group, and each in its order."""
    order = np.lexsort(keys[::-1])
    changes = np.diff(np.stack(keys)[:, order], axis=1).any(axis=0)
    return np.split(order, np.flatnonzero(changes) + 1)


def _range_of(values: Ints) -> range:
    return range(values.min(), values.max() + 1)
