"""Ways to see a tensor as feature maps.

A tensor may have any shape, but a layer is a [C, H, W] map with one set of parameters for each
channel. An *arrangement* is a list of [C, H, W] arrays of positions in the flattened tensor, each
of which becomes a layer.
"""

from collections.abc import Iterator, Sequence
from math import prod

import numpy as np

from sw_model.compiler.frontend.views import MAX_SIDE, Neurons, View
from sw_model.formats.numbers import Ints

_LONG_VECTOR = 1024  # A longer one is better a row, as each channel takes a word of its own.

Arrangement = list[Ints]


def as_stored(neurons: Neurons, view: View, zeros_stay: bool = False) -> Arrangement:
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


def as_one_stored_map(neurons: Neurons, view: View) -> Ints | None:
    """Return the arrangement `as_stored`, if that is a single map."""
    stored = as_stored(neurons, view)
    return stored[0] if len(stored) == 1 else None


def arrangements(
    neurons: Neurons, operands: Sequence[View], zeros_stay: bool, is_maps: bool
) -> Iterator[Arrangement]:
    """Yield arrangements for operands of one shape, the likeliest first.

    With `is_maps`, the shape is known to be [C, H, W].
    """
    for view in operands:
        stored = as_stored(neurons, view, zeros_stay)
        if stored:
            yield stored
    shape = operands[0].shape
    positions = np.arange(prod(shape)).reshape(shape)
    for guess in [positions] if is_maps else _guesses(positions):
        if max(guess.shape[1:]) <= MAX_SIDE:
            yield [guess]
            yield [guess.swapaxes(1, 2)]


def as_vector(size: int) -> Arrangement:
    """Give each value a channel of its own, which suits any parameters."""
    return [np.arange(size).reshape(-1, 1, 1)]


def _guesses(positions: Ints) -> list[Ints]:
    shape = positions.shape
    if len(shape) < 3:
        is_long = positions.size > _LONG_VECTOR
        return [np.atleast_2d(positions)[:, None]] if is_long else []
    maps = positions.reshape(-1, *shape[-2:])
    is_1d = len(shape) == 3 and shape[0] == 1  # It is then [N, C, T].
    guesses = [maps.swapaxes(0, 1) if is_1d else maps, np.moveaxis(maps, -1, 0)]
    if shape[-1] <= 4 < shape[1]:  # This looks like an image with its colours last.
        guesses.reverse()
    return guesses
