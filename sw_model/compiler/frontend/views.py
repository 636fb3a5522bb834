"""Tensors as views of neurons.

A model's tensor is an array of neuron numbers. Reshapes, transposes, concatenations and padding
only move those numbers, so they cost nothing on the chip. A layer that reads the tensor then
finds out, through `Neurons.planes`, which feature maps it really reads.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple

import numpy as np

from sw_model.compiler.ir.graph import Layer
from sw_model.errors import SyncompError
from sw_model.formats.numbers import Floats, Ints
from sw_model.image import HostStep, Tensor

MAX_TENSOR = 1 << 24
MAX_SIDE = 1 << 16
MAX_NEURONS = 1 << 28
_MAX_PLANES = 64  # that one channel of a view may be pieced together from
NOTHING = -1


class Scrambled(SyncompError):
    """A view does not keep its feature maps' rows and columns."""

    def __init__(self) -> None:
        super().__init__("its input was reshaped so that rows, columns and channels are mixed")


def check_size(shape: Sequence[int]) -> None:
    if not 0 < prod(shape) <= MAX_TENSOR or min(shape, default=1) < 1:
        raise SyncompError(
            f"a tensor of shape {list(shape)} is outside the limit of 1 to {MAX_TENSOR:,} values"
        )


@dataclass(frozen=True)
class View:
    """The value is neuron `index` times `gain` plus `offset`; index -1 reads as zero."""

    index: Ints
    gain: Floats
    offset: Floats
    is_integer: bool = False

    @classmethod
    def of(cls, index: Ints, gain: Any = 1.0, offset: Any = 0.0) -> "View":
        gain, offset = np.asarray(gain, np.float64), np.asarray(offset, np.float64)
        check_size(np.broadcast_shapes(index.shape, gain.shape, offset.shape))
        index, gain, offset = np.broadcast_arrays(index, gain, offset)
        return cls(index, gain, offset)

    @classmethod
    def constant(cls, value: Any) -> "View":
        return cls.of(np.array(NOTHING, np.int32), 1.0, value)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.index.shape

    @property
    def is_plain(self) -> bool:
        return bool((self.gain == 1).all() and not self.offset.any())

    def moved(self, move: Callable[[Any], Any]) -> "View":
        """Apply a function that only moves elements."""
        index = np.asarray(move(self.index))

        def follow(array: Floats) -> Floats:
            uniform = not any(array.strides)
            return (
                np.broadcast_to(array.flat[0], index.shape) if uniform else np.asarray(move(array))
            )

        return View(index, follow(self.gain), follow(self.offset), self.is_integer)

    def affine(self, gain: Any = 1.0, offset: Any = 0.0) -> "View":
        check_size(np.broadcast_shapes(self.shape, np.shape(gain), np.shape(offset)))
        own_gain, own_offset = _compact(self.gain), _compact(self.offset)
        return View.of(self.index, own_gain * gain, own_offset * gain + offset)


def _compact(array: Floats) -> Floats:
    """Undo broadcasting."""
    return array[tuple(slice(None if stride else 1) for stride in array.strides)]


class Planes(NamedTuple):
    """Channel `at[n]` of a view shows `layer`'s channel `channels[n]`, through these positions."""

    layer: Layer
    at: Ints
    channels: Ints
    rows: Ints
    columns: Ints


class Neurons:
    """Numbers the model's input values, and after them every neuron and host result."""

    def __init__(self, inputs: Sequence[Tensor]) -> None:
        self.inputs = list(inputs)
        self.owners: list[Layer | HostStep | Tensor] = []
        self.starts = [0]
        self._fed: dict[tuple[tuple[int, ...], bytes], Ints] = {}
        self.input_views = [self.add(tensor, tensor.shape) for tensor in inputs]
        self.input_count = self.starts[-1]

    def add(self, owner: Layer | HostStep | Tensor, shape: Sequence[int]) -> View:
        check_size(shape)
        if isinstance(owner, Layer) and max(shape[1:]) > MAX_SIDE:
            raise SyncompError(f"a feature map's side is above the limit of {MAX_SIDE:,}")
        start, stop = self.starts[-1], self.starts[-1] + prod(shape)
        if stop > MAX_NEURONS:
            raise SyncompError(f"the model is above the limit of {MAX_NEURONS:,} values in all")
        self.owners.append(owner)
        self.starts.append(stop)
        return View.of(np.arange(start, stop, dtype=np.int32).reshape(shape))

    def layer(self, layer: Layer) -> View:
        return self.add(layer, layer.shape)

    def owner_of(self, index: Ints) -> Ints:
        """Places in `owners`; -1 for nothing."""
        return np.searchsorted(self.starts, index, side="right") - 1

    def is_input(self, index: Ints) -> Any:
        return (index >= 0) & (index < self.input_count)

    def fed(self, index: Ints) -> Ints:
        """Give the input values in a [C, H, W] view an input layer in that arrangement."""
        raw = self.is_input(index)
        channels = raw.any(axis=(1, 2))
        if not channels.any():
            return index
        feed = np.where(raw, index, NOTHING)[channels]
        key = (feed.shape, feed.tobytes())
        if key not in self._fed:
            name = self.owners[int(self.owner_of(feed.max()))].name
            shape = (feed.shape[0], feed.shape[1], feed.shape[2])
            self._fed[key] = self.layer(Layer(name, shape, feed=feed)).index
        result = index.copy()
        result[channels] = np.where(raw[channels], self._fed[key], index[channels])
        return result

    def locate(self, owner: int, index: Ints) -> tuple[Layer, Ints, Ints, Ints]:
        """The layer, and the channel, row and column of each of these neurons of one owner."""
        layer = self.owners[owner]
        assert isinstance(layer, Layer)
        c, y, x = np.unravel_index(index - self.starts[owner], layer.shape)
        return layer, c, y, x

    def planes(self, index: Ints) -> list[Planes]:
        """Take a [C, H, W] view apart. Raises Scrambled if it has no such parts."""
        index = self.fed(index)
        # Channels that differ by a whole number of planes of one layer are analysed once.
        alike: dict[tuple[int, bytes], list[int]] = {}
        highest = index.max(axis=(1, 2))
        owners = self.owner_of(highest)
        single = (
            self.owner_of(np.where(index < 0, highest[:, None, None], index).min((1, 2))) == owners
        )
        shifts = np.zeros(len(index), int)
        for at in np.flatnonzero(highest >= 0).tolist():
            layer, start = self.owners[owners[at]], self.starts[owners[at]]
            assert isinstance(layer, Layer)
            area = layer.shape[1] * layer.shape[2]
            shifts[at] = (highest[at] - start) // area * single[at]
            pattern = np.where(index[at] < 0, np.iinfo(np.int32).min, index[at] - shifts[at] * area)
            alike.setdefault((owners[at], pattern.tobytes()), []).append(at)

        found: dict[tuple[Layer, bytes, bytes], list[Planes]] = {}
        for channels in alike.values():
            at = np.array(channels)
            for layer, c, rows, columns in self._channel_parts(index[at[0]]):
                part = Planes(layer, at, c + shifts[at] - shifts[at[0]], rows, columns)
                found.setdefault((layer, rows.tobytes(), columns.tobytes()), []).append(part)
        return [
            parts[0]._replace(
                at=np.concatenate([p.at for p in parts]),
                channels=np.concatenate([p.channels for p in parts]),
            )
            for parts in found.values()
        ]

    def _channel_parts(self, plane: Ints) -> list[tuple[Layer, int, Ints, Ints]]:
        parts, owners = [], self.owner_of(plane)
        for owner in np.unique(owners[owners >= 0]).tolist():
            at_y, at_x = np.nonzero(owners == owner)
            layer, c, y, x = self.locate(owner, plane[at_y, at_x])
            for channel in np.unique(c).tolist():
                own = c == channel
                rows, columns = np.full(plane.shape[0], NOTHING), np.full(plane.shape[1], NOTHING)
                rows[at_y[own]], columns[at_x[own]] = y[own], x[own]
                is_grid = (rows >= 0).sum() * (columns >= 0).sum() == own.sum()
                agrees = (rows[at_y[own]] == y[own]).all() and (columns[at_x[own]] == x[own]).all()
                if not (is_grid and agrees) or len(parts) == _MAX_PLANES:
                    raise Scrambled
                parts.append((layer, channel, rows, columns))
        return parts
