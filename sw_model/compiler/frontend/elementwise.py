"""Layers that work value by value: activations, sums, products and maxima.

A tensor may have any shape, but a layer is a [C, H, W] map with one set of parameters for each
channel. So the work here is to find an *arrangement*: a list of [C, H, W] arrays of positions in
the flattened tensor, each of which becomes a layer.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sw_model.compiler.frontend.edges import Filter, channel_gain, per_channel, read_flat, read_maps
from sw_model.compiler.frontend.planes import Scrambled
from sw_model.compiler.frontend.views import NOTHING, Move, Neurons, View, check_size
from sw_model.compiler.ir.axes import Axis
from sw_model.compiler.ir.graph import Edge, Layer
from sw_model.errors import SyncompError
from sw_model.formats.numbers import LARGEST, Floats, Ints
from sw_model.formats.words import Activation, Update

_MAX_SCATTERED = 1024  # So many values may be copied one by one, if they form no feature map.
_MANY_EDGES = 16  # Beyond this, a vector is copied through one dense edge from each source.

Arrangement = list[Ints]


class _NotPerChannel(SyncompError):
    def __init__(self) -> None:
        super().__init__("its parameters differ within a channel")


@dataclass(frozen=True)
class Nonlinearity:
    """The part of an ActivationFunction that follows the bias. Arrays broadcast against a view."""

    slope: Floats | float = 1.0
    low: Floats | float = -LARGEST
    high: Floats | float = LARGEST
    curve: Activation | None = None

    @property
    def keeps_zero(self) -> bool:
        return self.curve != Activation.SIGMOID and bool(np.max(self.low) <= 0 <= np.min(self.high))

    def mapped(self, change: Move) -> "Nonlinearity":
        """Change each parameter that is an array, and leave single numbers as they are."""

        def changed(values: Floats | float) -> Floats | float:
            return change(np.asarray(values)) if np.ndim(values) else values

        return Nonlinearity(changed(self.slope), changed(self.low), changed(self.high), self.curve)


LINEAR = Nonlinearity()


def elementwise(
    neurons: Neurons,
    name: str,
    operands: Sequence[View],
    update: Update = Update.ADD,
    then: Nonlinearity = LINEAR,
) -> View:
    """Combine the operands by `update`, and `then` apply a nonlinearity."""
    shape = np.broadcast_shapes(*(view.shape for view in operands))
    check_size(shape)
    if update != Update.ADD:
        operands = [plain(neurons, name, view) for view in operands]

    def broadcast(array: np.ndarray) -> np.ndarray:
        return np.broadcast_to(array, shape)

    operands = [view.moved(broadcast) for view in operands]
    spread_out = then.mapped(broadcast)
    zeros_stay = len(operands) == 1 and then.keeps_zero

    problem: SyncompError = Scrambled()
    for arrangement, constant_maps in _attempts(neurons, operands, zeros_stay):
        result = np.full(shape, NOTHING, np.int32)
        try:
            for positions in arrangement:
                views = [view.take(positions) for view in operands]
                own = _for_channels(spread_out, positions)
                layer = _combine(neurons, name, views, update, constant_maps)
                _apply(own, layer)
                result.reshape(-1)[positions] = neurons.add_layer(layer).index
        except (Scrambled, _NotPerChannel) as error:
            problem = error
        else:
            return View.of(result)
    raise problem


def summed(neurons: Neurons, name: str, views: list[View]) -> Layer:
    """Make a layer that adds [C, H, W] views. It is not yet among the neurons."""
    return _combine(neurons, name, views, Update.ADD, constant_maps=True)


def plain(neurons: Neurons, name: str, view: View) -> View:
    """Return the view's values as neurons, with no gain or offset left to apply."""
    return view if view.is_plain else elementwise(neurons, name, [view])


def with_real_zeros(neurons: Neurons, name: str, index: Ints) -> Ints:
    """Give padding neurons of its own. It sends no event, but max and multiply must see zeros."""
    index = neurons.through_input_layer(index)
    if (index >= 0).all():
        return index
    d, h, w = index.shape
    return neurons.add_layer(Layer(name, (d, h, w), _copy(neurons, index, np.ones(d)))).index


def as_stored(neurons: Neurons, view: View, zeros_stay: bool) -> Arrangement:
    """Arrange the view as the layers that it shows are arranged, or return [] if it cannot be.

    If `zeros_stay`, the view's padding is left out.
    """
    index = view.index.ravel()
    is_padding = index < 0
    if neurons.is_input(index).any():
        return []
    if is_padding.any() and (not zeros_stay or view.offset.ravel()[is_padding].any()):
        return []
    arrangement = []
    owners = neurons.owner_of(index)
    for owner in np.unique(owners[~is_padding]).tolist():
        positions = np.flatnonzero(owners == owner)
        positions = positions[np.argsort(index[positions], kind="stable")]
        _, *coordinates = neurons.locate(owner, index[positions])
        shape = [np.count_nonzero(np.bincount(values)) for values in coordinates]
        has_repeats = not np.diff(index[positions]).all()
        if has_repeats or np.prod(shape) != len(positions):
            return []
        arrangement.append(positions.reshape(shape))
    return arrangement


def _attempts(
    neurons: Neurons, operands: list[View], zeros_stay: bool
) -> Iterator[tuple[Arrangement, bool]]:
    """Yield each arrangement to try, and whether it may store constant maps, which are costly."""
    for constant_maps in (False, True):
        for arrangement in _arrangements(neurons, operands, zeros_stay):
            yield arrangement, constant_maps
    # In the last resort each value is a channel of its own, which no later convolution can read.
    yield [np.arange(operands[0].index.size).reshape(-1, 1, 1)], False


def _arrangements(
    neurons: Neurons, operands: list[View], zeros_stay: bool
) -> Iterator[Arrangement]:
    """Yield ways to see the tensor as feature maps, the likeliest first."""
    for view in operands:
        stored = as_stored(neurons, view, zeros_stay)
        if stored:
            yield stored
    shape = operands[0].shape
    if len(shape) < 3:
        return
    positions = np.arange(operands[0].index.size).reshape(-1, *shape[-2:])
    channels_first = positions if len(shape) > 3 else positions.reshape(-1, 1, shape[-1])
    channels_last = np.moveaxis(positions, -1, 0)
    guesses = [channels_first, channels_last]
    if shape[-1] <= 4 < shape[1]:  # This looks like an image with its colours last.
        guesses.reverse()
    for guess in guesses:
        yield [guess]
        yield [guess.swapaxes(1, 2)]


def _for_channels(nonlinearity: Nonlinearity, positions: Ints) -> Nonlinearity:
    """Reduce the parameters at a [C, H, W] array of positions to one for each channel."""

    def reduced(values: Floats) -> Floats:
        found = per_channel(values.ravel()[positions])
        if found is None:
            raise _NotPerChannel
        return found

    return nonlinearity.mapped(reduced)


def _apply(nonlinearity: Nonlinearity, layer: Layer) -> None:
    layer.activation.slope[:] = nonlinearity.slope
    layer.activation.low[:] = nonlinearity.low
    layer.activation.high[:] = nonlinearity.high
    layer.activation.curve = nonlinearity.curve


def _combine(
    neurons: Neurons, name: str, views: list[View], update: Update, constant_maps: bool
) -> Layer:
    """Make a layer that combines [C, H, W] views.

    A gain or an offset that varies within a channel needs `constant_maps`.
    """
    d, h, w = views[0].shape
    offset = sum((view.offset for view in views), np.zeros(()))
    bias = per_channel(offset)
    gains = [channel_gain(view) for view in views]
    if not constant_maps and (bias is None or any(gain is None for gain in gains)):
        raise _NotPerChannel

    layer = Layer(name, (d, h, w), update=update)
    if bias is None:
        layer.edges.append(_constant_edge(neurons, name, offset))
    else:
        layer.activation.bias[:] = bias
    for view, gain in zip(views, gains, strict=True):
        index = view.index
        if gain is None:
            index = _times_its_gain(neurons, name, view)
            gain = np.ones(d)
        if update != Update.ADD:
            index = with_real_zeros(neurons, name, index)
        layer.edges += _copy(neurons, index, gain)
    return layer


def _times_its_gain(neurons: Neurons, name: str, view: View) -> Ints:
    """Multiply the view's neurons by a layer that fires the view's gains."""
    d, h, w = view.shape
    gains = Layer(name, (d, h, w), [_constant_edge(neurons, name, view.gain)])
    factors = [View.of(view.index), neurons.add_layer(gains)]
    product = _combine(neurons, name, factors, Update.MULTIPLY, constant_maps=False)
    return neurons.add_layer(product).index


def _copy(neurons: Neurons, index: Ints, gain: Floats) -> list[Edge]:
    """Make the edges that copy a [C, H, W] array of neurons, with a gain for each channel."""
    d, h, w = index.shape
    weights = gain.reshape(d, 1, 1, 1)
    copying = Filter(np.arange(d), weights, Axis.identity(h), Axis.identity(w), exact=True)
    edges = read_maps(neurons, index, copying)
    if h * w == 1 and len(edges) > _MANY_EDGES:
        if d > _MAX_SCATTERED:
            raise Scrambled
        return read_flat(neurons, index.ravel(), np.diag(gain), exact=True)
    return edges


def _constant_edge(neurons: Neurons, name: str, values: Floats) -> Edge:
    """Make an edge that adds a constant [C, H, W] map, as the weights of a neuron that fires 1."""
    one = Layer(name, (1, 1, 1))
    one.activation.bias[:] = 1
    neurons.add_layer(one)
    _, h, w = values.shape
    return Edge(
        source=one,
        channels=np.zeros(1, int),
        first=np.zeros(1, int),
        weights=np.array(values[None]),
        y=Axis.scatter_all(h),
        x=Axis.scatter_all(w),
        exact=True,
    )
