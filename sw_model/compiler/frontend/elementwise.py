"""Layers that work value by value: activations, sums, products and maxima."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sw_model.compiler.frontend.arrangements import Arrangement, arrangements, as_stored, as_vector
from sw_model.compiler.frontend.constant_maps import add_constant
from sw_model.compiler.frontend.copies import copy_edges, with_real_zeros
from sw_model.compiler.frontend.edges import channel_gain, per_channel
from sw_model.compiler.frontend.planes import Scrambled
from sw_model.compiler.frontend.views import NOTHING, Move, Neurons, View, check_size
from sw_model.compiler.ir.graph import Layer
from sw_model.formats.numbers import LARGEST, LEAST_NORMAL, Floats, Ints, rounded
from sw_model.formats.words import Activation, Update

_LARGE_OFFSET = 4  # Rounding a sum of this size costs a value near 1 two of its 11 bits.
_WHOLE_NUMBERS = 1024  # Up to twice this, binary16 holds them all.


class _NotPerChannel(Exception):
    """In this arrangement, a parameter differs within a channel."""


class _Allowance(NamedTuple):
    """Which costly means an attempt may use."""

    constant_maps: bool
    any_copy: bool


_FROM_CHEAP_TO_COSTLY = (_Allowance(False, False), _Allowance(True, False), _Allowance(True, True))
_ANYTHING = _FROM_CHEAP_TO_COSTLY[-1]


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
    is_maps: bool = False,
) -> View:
    """Combine the operands by `update`, and `then` apply a nonlinearity.

    With `is_maps`, the operands are known to be [C, H, W].
    """
    shape = np.broadcast_shapes(*(view.shape for view in operands))
    check_size(shape)
    prepare = plain
    if update == Update.ADD:
        prepare = centred if len(operands) == 1 else _term_of_a_sum

    def broadcast(array: np.ndarray) -> np.ndarray:
        return np.broadcast_to(array, shape)

    operands = [prepare(neurons, name, view, is_maps).moved(broadcast) for view in operands]
    spread_out = then.mapped(broadcast)
    zeros_stay = len(operands) == 1 and then.keeps_zero

    def build(arrangement: Arrangement, allowed: _Allowance) -> View:
        result = np.full(shape, NOTHING, np.int32)
        for positions in arrangement:
            own = _for_channels(spread_out, positions)
            views = [view.take(positions) for view in operands]
            layer = _combine(neurons, name, views, update, allowed)
            _apply(own, layer)
            result.reshape(-1)[positions] = neurons.add_layer(layer).index
        return View.of(result)

    for allowed in _FROM_CHEAP_TO_COSTLY:
        for arrangement in arrangements(neurons, operands, zeros_stay, is_maps):
            try:
                return build(arrangement, allowed)
            except (Scrambled, _NotPerChannel):
                continue
    return build(as_vector(operands[0].index.size), _ANYTHING)


def summed(neurons: Neurons, name: str, views: list[View]) -> Layer:
    """Make a layer that adds [C, H, W] views, with a scale of 1. It is not among the neurons."""
    layer = _combine(neurons, name, views, Update.ADD, _ANYTHING)
    layer.edges = [edge.scaled(layer.activation.scale) for edge in layer.edges]
    layer.activation.scale[:] = 1
    return layer


def plain(neurons: Neurons, name: str, view: View, is_maps: bool = False) -> View:
    """Return the view's values as neurons, with no gain or offset left to apply."""
    return view if view.is_plain else elementwise(neurons, name, [view], is_maps=is_maps)


def is_per_channel(neurons: Neurons, view: View) -> bool:
    """Tell whether the view shows layers as stored, with one gain and offset for each channel."""
    parts = [view.take(positions) for positions in as_stored(neurons, view)]
    even = (per_channel(values) is not None for p in parts for values in (p.gain, p.offset))
    return bool(parts) and all(even)


def settled(neurons: Neurons, name: str, view: View) -> View:
    """Let a linear layer take its view's offset now, so that no reader needs a layer for that."""
    if not 0 < np.abs(view.compact_offset).max() <= LARGEST:
        return view
    layers = neurons.layers_among(view.index)
    is_whole = len(layers) == 1 and layers[0].size == view.index.size
    if is_whole and layers[0].is_linear and is_per_channel(neurons, view):
        return plain(neurons, name, view)
    return view


def centred(neurons: Neurons, name: str, view: View, is_maps: bool = False) -> View:
    """Where a large offset may cancel most of a value, subtract first and leave the gain for later.

    Of (x - 1000.3) / 7, binary16 forms x - 1000.5 exactly, but x / 7 only to an eighth.
    """
    gain, offset = view.compact_gain, view.compact_offset
    if np.abs(offset).max() > _LARGE_OFFSET or np.abs(gain).max() > 1 / LEAST_NORMAL:
        neurons.note_magnified_inputs(view)
    if not _has_large_offset(neurons, view) or _is_exact_in_one_step(gain, offset):
        return view
    shift, is_too_large = rounded(offset / np.where(gain == 0, np.inf, gain))
    if is_too_large.any():
        return view
    shifted = _rounded_apart(neurons, name, View.of(view.index, offset=shift), is_maps)
    rest = offset - gain * shift
    return shifted.affine(gain, np.where(np.abs(rest) < 1e-6 * np.abs(offset), 0, rest))


def _term_of_a_sum(neurons: Neurons, name: str, view: View, is_maps: bool) -> View:
    """A large offset is taken off before the sum, in which the other terms would lose bits."""
    view = centred(neurons, name, view, is_maps)
    is_large = _has_large_offset(neurons, view) and np.abs(view.compact_offset).max() <= LARGEST
    return _rounded_apart(neurons, name, view, is_maps) if is_large else view


def _has_large_offset(neurons: Neurons, view: View) -> bool:
    """That of linear layers does not count, as it becomes a part of their own bias."""
    if np.abs(view.compact_offset).max() <= _LARGE_OFFSET:
        return False
    are_linear = all(layer.is_linear for layer in neurons.layers_among(view.index))
    return not are_linear or bool(neurons.is_input(view.index).any())


def _is_exact_in_one_step(gain: Floats, offset: Floats) -> bool:
    """Tell whether subtracting first would gain nothing."""
    if (np.abs(gain) == 1).all():
        return True
    is_power_of_two = np.abs(np.frexp(gain)[0]) == 0.5
    stays_whole = (gain == np.rint(gain)) & (np.abs(offset) <= _WHOLE_NUMBERS)
    return bool((is_power_of_two | stays_whole).all() and (rounded(offset)[0] == offset).all())


def _rounded_apart(neurons: Neurons, name: str, view: View, is_maps: bool) -> View:
    """As `plain`, in new layers that will not fuse with their readers."""
    first_owner = len(neurons.owners)
    result = plain(neurons, name, view, is_maps)
    for owner in neurons.owners_among(result.index):
        if owner >= first_owner:
            neurons.layer_at(owner).may_fuse = False
    return result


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
    neurons: Neurons, name: str, views: list[View], update: Update, allowed: _Allowance
) -> Layer:
    """Make a layer that combines [C, H, W] views."""
    d, h, w = views[0].shape
    offset = sum((view.offset for view in views), np.zeros(()))
    has_offset_map = per_channel(offset) is None
    has_gain_map = any(channel_gain(view) is None for view in views)
    if (has_offset_map or has_gain_map) and not allowed.constant_maps:
        raise _NotPerChannel

    layer = Layer(name, (d, h, w), update=update)
    add_constant(neurons, layer, offset)
    for index, gain in _with_channel_gains(neurons, name, views, allowed):
        if update != Update.ADD:
            index = with_real_zeros(neurons, name, index)
        if len(views) == 1 and not has_offset_map:
            layer.activation.scale = gain  # There it is rounded together with the bias.
            gain = np.ones(d)
        layer.edges += copy_edges(neurons, name, index, gain, allowed.any_copy)
    return layer


def _with_channel_gains(
    neurons: Neurons, name: str, views: list[View], allowed: _Allowance
) -> Iterator[tuple[Ints, Floats]]:
    """Yield each view as neurons, and a gain for each channel. Finer gains take a product."""
    for view in views:
        gain = channel_gain(view)
        if gain is not None:
            yield view.index, gain
            continue
        d, h, w = view.shape
        gains = Layer(name, (d, h, w))
        add_constant(neurons, gains, view.gain)
        factors = [View.of(view.index), neurons.add_layer(gains)]
        product = _combine(neurons, name, factors, Update.MULTIPLY, allowed)
        yield neurons.add_layer(product).index, np.ones(d)
