"""Tensors as views of neurons.

A model's tensor is an array of neuron numbers. Reshapes, transposes, concatenations and padding
only move those numbers, so they cost nothing on the chip. A layer that reads the tensor then
finds out, through `planes.planes_of`, which feature maps it really reads.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
from numpy.typing import ArrayLike

from sw_model.compiler.ir.graph import Layer
from sw_model.errors import SyncompError
from sw_model.formats.numbers import Bools, Floats, Ints
from sw_model.image import Magnifier, Tensor

MAX_TENSOR = 1 << 24
MAX_SIDE = 1 << 16
MAX_NEURONS = 1 << 28
_MAGNIFIED_VALUES = 64
NOTHING = -1  # This neuron number reads as zero.

Move = Callable[[np.ndarray], np.ndarray]  # It rearranges an array of any type.
Owner = Layer | Tensor  # Each has a range of neuron numbers.


def check_size(shape: Sequence[int]) -> None:
    if not 0 < prod(shape) <= MAX_TENSOR or min(shape, default=1) < 1:
        raise SyncompError(
            f"a tensor of shape {list(shape)} is outside the limit of 1 to {MAX_TENSOR:,} values"
        )


def check_total(values: int) -> None:
    if values > MAX_NEURONS:
        raise SyncompError(f"the model is above the limit of {MAX_NEURONS:,} values in all")


def check_side(side: int) -> None:
    if side > MAX_SIDE:
        raise SyncompError(f"a feature map's side is above the limit of {MAX_SIDE:,}")


@dataclass(frozen=True)
class View:
    """Each value is neuron `index` times `gain` plus `offset`. The three have the same shape."""

    index: Ints
    gain: Floats
    offset: Floats
    is_integer: bool = False

    @classmethod
    def of(cls, index: Ints, gain: ArrayLike = 1.0, offset: ArrayLike = 0.0) -> "View":
        """Make a view from arrays that broadcast against each other."""
        gain = np.asarray(gain, np.float64)
        offset = np.asarray(offset, np.float64)
        index = np.asarray(index)
        check_size(np.broadcast_shapes(index.shape, gain.shape, offset.shape))
        index, gain, offset = np.broadcast_arrays(index, gain, offset)
        return cls(index, gain, offset)

    @classmethod
    def constant(cls, values: Floats) -> "View":
        return cls.of(np.array(NOTHING, np.int32), offset=values)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.index.shape

    @property
    def is_plain(self) -> bool:
        """The values are the neurons' own, with no gain or offset."""
        return bool((self.compact_gain == 1).all() and not self.compact_offset.any())

    @property
    def compact_gain(self) -> Floats:
        """The gain, with a size of 1 on each axis along which it was broadcast."""
        return _unbroadcast(self.gain)

    @property
    def compact_offset(self) -> Floats:
        return _unbroadcast(self.offset)

    def shape_in_batch(self, batch: int) -> tuple[int, ...]:
        """Return the tensor's shape, if the view shows one of so many samples."""
        return self.shape if batch == 1 else (batch, *self.shape[1:])

    def moved(self, move: Move) -> "View":
        """Apply a function that only moves elements."""
        index = np.asarray(move(self.index))

        def follow(array: Floats) -> Floats:
            if any(array.strides):
                return np.asarray(move(array))
            return np.broadcast_to(array.flat[0], index.shape)  # One value needs no memory.

        return View(index, follow(self.gain), follow(self.offset), self.is_integer)

    def __getitem__(self, key: int | tuple[int | slice | None, ...] | None) -> "View":
        return self.moved(lambda array: array[key])

    def take(self, positions: Ints) -> "View":
        """Pick the values at these positions of the flattened view."""
        return self.moved(lambda array: array.ravel()[positions])

    def reshape(self, *shape: int) -> "View":
        return self.moved(lambda array: array.reshape(shape))

    def moveaxis(self, source: int, destination: int) -> "View":
        return self.moved(lambda array: np.moveaxis(array, source, destination))

    def swapaxes(self, first: int, second: int) -> "View":
        return self.moved(lambda array: array.swapaxes(first, second))

    def affine(self, gain: Floats | float = 1.0, offset: Floats | float = 0.0) -> "View":
        """Multiply the values by `gain`, and then add `offset`."""
        check_size(np.broadcast_shapes(self.shape, np.shape(gain), np.shape(offset)))
        new_gain = self.compact_gain * gain
        new_offset = self.compact_offset * gain + offset
        return View.of(self.index, new_gain, new_offset)


def _unbroadcast(array: Floats) -> Floats:
    """Shrink each axis along which the array was broadcast to size 1."""
    return array[(*(slice(None if stride else 1) for stride in array.strides), ...)]


class Neurons:
    """Numbers the model's input values, and after them every neuron.

    `owners[n]` has the numbers from `starts[n]` up to `starts[n + 1]`.
    """

    def __init__(self, inputs: Sequence[Tensor]) -> None:
        self.inputs = list(inputs)
        self.owners: list[Owner] = []
        self.starts = [0]
        self.magnifiers: dict[Magnifier, None] = {}  # a set that keeps its order
        self._input_layers: dict[tuple[tuple[int, ...], bytes], Ints] = {}
        self.input_views = [self.add(tensor, tensor.shape) for tensor in inputs]
        self.input_count = self.starts[-1]

    def add(self, owner: Owner, shape: Sequence[int]) -> View:
        """Give `owner` the next numbers, and return a view of them."""
        check_size(shape)
        if isinstance(owner, Layer):
            check_side(max(shape[1:]))
        start = self.starts[-1]
        stop = start + prod(shape)
        check_total(stop)
        self.owners.append(owner)
        self.starts.append(stop)
        return View.of(np.arange(start, stop, dtype=np.int32).reshape(shape))

    def add_layer(self, layer: Layer) -> View:
        return self.add(layer, layer.shape)

    def owner_of(self, index: Ints) -> Ints:
        """Return the place of each neuron's owner in `owners`, or -1 for `NOTHING`."""
        return np.searchsorted(self.starts, index, side="right") - 1

    def owners_among(self, index: Ints) -> list[int]:
        """Return the sorted places in `owners` of all that own some of these neurons."""
        lowest, highest = self.owner_of(np.array([index.min(), index.max()])).tolist()
        owners = [lowest] if lowest == highest else np.unique(self.owner_of(index)).tolist()
        return [owner for owner in owners if owner >= 0]

    def layers_among(self, index: Ints) -> list[Layer]:
        owners = (self.owners[owner] for owner in self.owners_among(index))
        return [owner for owner in owners if isinstance(owner, Layer)]

    def layer_at(self, owner: int) -> Layer:
        layer = self.owners[owner]
        assert isinstance(layer, Layer)
        return layer

    def is_input(self, index: Ints) -> Bools:
        return (index >= 0) & (index < self.input_count)

    def note_magnified_inputs(self, view: View) -> None:
        """Record some of the input values that the view shows, with their gains and offsets."""
        owners = self.owner_of(view.index).ravel()
        for owner, tensor in enumerate(self.inputs):
            shown = np.flatnonzero(owners == owner)
            if len(shown):
                count = min(len(shown), _MAGNIFIED_VALUES)
                own = view.take(np.random.default_rng(0).choice(shown, count, replace=False))
                columns = (own.index - self.starts[owner], own.gain, own.offset)
                self.magnifiers[Magnifier(tensor.name, *(tuple(c.tolist()) for c in columns))] = (
                    None
                )

    def through_input_layer(self, index: Ints) -> Ints:
        """Replace the input values in a [C, H, W] array by an input layer in that arrangement."""
        is_input = self.is_input(index)
        channels = is_input.any(axis=(1, 2))
        if not channels.any():
            return index
        feed = np.where(is_input, index, NOTHING)[channels]
        key = (feed.shape, feed.tobytes())
        if key not in self._input_layers:
            name = self.owners[int(self.owner_of(feed.max()))].name
            d, h, w = feed.shape
            self._input_layers[key] = self.add_layer(Layer(name, (d, h, w), feed=feed)).index
        # The input layer takes the padding too, so that all of a channel is read alike.
        result = index.copy()
        is_fed = index[channels] < self.input_count
        result[channels] = np.where(is_fed, self._input_layers[key], index[channels])
        return result

    def locate(self, owner: int, index: Ints) -> tuple[Layer, Ints, Ints, Ints]:
        """Return the layer, and the channel, row and column of each of these neurons of it."""
        layer = self.layer_at(owner)
        c, y, x = np.unravel_index(index - self.starts[owner], layer.shape)
        return layer, c, y, x
