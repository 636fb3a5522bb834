"""Layers that work value by value: activations, sums, products and maxima."""

from collections.abc import Iterator, Sequence
from itertools import chain, repeat
from math import prod
from typing import Any

import numpy as np

from sw_model.compiler.frontend.edges import channel_gain, per_channel, read_flat, read_view
from sw_model.compiler.frontend.views import NOTHING, Neurons, Scrambled, View, check_size
from sw_model.compiler.ir.axes import Axis
from sw_model.compiler.ir.graph import Edge, Layer
from sw_model.errors import SyncompError
from sw_model.formats.numbers import Floats, Ints
from sw_model.formats.words import Activation, Update

_MAX_SCATTERED = 1024  # values that may be copied one by one when they form no feature map


def elementwise(
    neurons: Neurons,
    name: str,
    operands: Sequence[View],
    update: Update = Update.ADD,
    curve: Activation | None = None,
    **values: Any,
) -> View:
    """Combine the operands. `values` are the Layer's, and broadcast against the result."""
    shape = np.broadcast_shapes(*(view.shape for view in operands))
    check_size(shape)
    if update != Update.ADD:
        operands = [plain(neurons, name, view) for view in operands]
    operands = [view.moved(lambda a: np.broadcast_to(a, shape)) for view in operands]
    fields = {key: np.broadcast_to(value, shape) for key, value in values.items()}
    zero_stays = len(operands) == 1 and curve != Activation.SIGMOID
    zero_stays &= bool(np.max(values.get("low", 0)) <= 0 <= np.min(values.get("high", 0)))

    problem: SyncompError = Scrambled()
    attempts = chain(
        *(
            zip(_arrangements(neurons, operands, zero_stays), repeat(constant_maps))
            for constant_maps in (False, True)
        ),
        # Last, each value is a channel of its own, which no later convolution can read.
        [([np.arange(prod(shape)).reshape(-1, 1, 1)], False)],
    )
    for pieces, constant_maps in attempts:
        result = np.full(shape, NOTHING, np.int32)
        try:
            for at in pieces:
                views = [view.moved(lambda a, at=at: a.ravel()[at]) for view in operands]
                own = {key: value.ravel()[at] for key, value in fields.items()}
                layer = _layer(neurons, name, views, update, own, constant_maps)
                layer.curve = curve
                result.reshape(-1)[at] = neurons.layer(layer).index
        except (Scrambled, _NotPerChannel) as error:
            problem = error
        else:
            return View.of(result)
    raise problem


def summed(neurons: Neurons, name: str, views: list[View]) -> Layer:
    """A layer that adds [C, H, W] views. It is not yet among the neurons."""
    return _layer(neurons, name, views, Update.ADD, {}, True)


def plain(neurons: Neurons, name: str, view: View) -> View:
    """The view's values as neurons, with no gain or offset left to apply."""
    return view if view.is_plain else elementwise(neurons, name, [view])


class _NotPerChannel(SyncompError):
    def __init__(self) -> None:
        super().__init__("its parameters differ within a channel")


def _arrangements(neurons: Neurons, operands: list[View], skip_zeros: bool) -> Iterator[list[Ints]]:
    """Ways to see the tensor as [C, H, W] arrays of flat positions, the likeliest first."""
    for view in operands:
        if pieces := as_stored(neurons, view, skip_zeros):
            yield pieces
    at = np.arange(operands[0].index.size).reshape(operands[0].shape)
    if at.ndim >= 3:
        maps = at.reshape(-1, *at.shape[-2:]) if at.ndim > 3 else at.reshape(-1, 1, at.shape[-1])
        last = np.moveaxis(at.reshape(-1, *at.shape[-2:]), -1, 0)
        looks_channels_last = at.shape[-1] <= 4 < at.shape[1]
        for choice in (last, maps) if looks_channels_last else (maps, last):
            yield [choice]
            yield [choice.swapaxes(1, 2)]


def as_stored(neurons: Neurons, view: View, skip_zeros: bool) -> list[Ints]:
    """One piece for each layer that the view shows, in that layer's own arrangement."""
    index = view.index.ravel()
    holes = index < 0
    if neurons.is_input(index).any() or (holes.any() and not skip_zeros):
        return []
    if view.offset.ravel()[holes].any():
        return []
    pieces, owners = [], neurons.owner_of(index)
    for owner in np.unique(owners[~holes]).tolist():
        at = np.flatnonzero(owners == owner)
        at = at[np.argsort(index[at], kind="stable")]
        _, *coordinates = neurons.locate(owner, index[at])
        shape = [np.count_nonzero(np.bincount(values)) for values in coordinates]
        if np.prod(shape) != len(at) or not np.diff(index[at]).all():
            return []
        pieces.append(at.reshape(shape))
    return pieces


def _layer(
    neurons: Neurons,
    name: str,
    views: list[View],
    update: Update,
    fields: dict[str, Floats],
    constant_maps: bool,
) -> Layer:
    d, h, w = views[0].shape
    values: dict[str, Any] = {key: per_channel(value) for key, value in fields.items()}
    offset = sum((view.offset for view in views), np.zeros(()))
    bias = per_channel(offset)
    uneven = bias is None or any(channel_gain(view) is None for view in views)
    if any(value is None for value in values.values()) or (uneven and not constant_maps):
        raise _NotPerChannel
    edges = [] if bias is not None else [_constant_edge(neurons, name, offset)]
    for view in views:
        index, gain = view.index, channel_gain(view)
        if gain is None:
            factors = Layer(name, (d, h, w), [_constant_edge(neurons, name, view.gain)])
            product = [View.of(index), neurons.layer(factors)]
            index = neurons.layer(_layer(neurons, name, product, Update.MULTIPLY, {}, False)).index
            gain = np.ones(d)
        if update != Update.ADD:
            index = with_real_zeros(neurons, name, index)
        edges += _copy(neurons, index, gain)
    return Layer(
        name, (d, h, w), edges, update, bias=np.array(0.0) if bias is None else bias, **values
    )


def with_real_zeros(neurons: Neurons, name: str, index: Ints) -> Ints:
    """Padding sends no event, but max and multiply must see its zeros."""
    index = neurons.fed(index)
    if (index >= 0).all():
        return index
    d, h, w = index.shape
    return neurons.layer(Layer(name, (d, h, w), _copy(neurons, index, np.ones(d)))).index


def _copy(neurons: Neurons, index: Ints, gain: Floats) -> list[Edge]:
    d, h, w = index.shape
    axes = Axis.identity(h), Axis.identity(w)
    edges = read_view(neurons, index, np.arange(d), gain.reshape(d, 1, 1, 1), *axes, True)
    if h * w == 1 and len(edges) > 16:
        if d > _MAX_SCATTERED:
            raise Scrambled
        return read_flat(neurons, index.ravel(), np.diag(gain), True)
    return edges


def _constant_edge(neurons: Neurons, name: str, values: Floats) -> Edge:
    """Adds a constant [C, H, W] map, as the weights of a neuron that always fires 1."""
    one = Layer(name, (1, 1, 1), bias=np.array(1.0))
    neurons.layer(one)
    axes = Axis.scatter_all(values.shape[1]), Axis.scatter_all(values.shape[2])
    return Edge(one, np.zeros(1, int), np.zeros(1, int), np.array(values[None]), *axes, True)
