"""Matching the shapes in an NIR file, which exporters write loosely, to the values that flow."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from math import prod

import numpy as np

from sw_model.compiler.frontend.arrangements import as_one_stored_map
from sw_model.compiler.frontend.views import Neurons, View
from sw_model.errors import SyncompError
from sw_model.formats.numbers import Floats, Ints

# A node's input, or only its shape if a loop needs the node before its turn.
Incoming = View | tuple[int, ...]


class ShapeMismatch(SyncompError):
    """A node cannot take what it is given."""

    def __init__(self, wanted: Iterable[int], given: Iterable[int]) -> None:
        super().__init__(f"it takes shape {list(wanted)}, but is given {list(given)}")


def reshaped(view: View, shape: Iterable[int]) -> View:
    """Give the view the shape that a node takes, if it can be meant so.

    Exporters differ on axes of size 1, and some leave a Flatten out.
    """
    wanted = [int(size) for size in shape]
    given_sides = [size for size in view.shape if size != 1]
    wanted_sides = [size for size in wanted if size != 1]
    one_is_flat = len(given_sides) <= 1 or len(wanted_sides) <= 1
    if view.index.size != np.prod(wanted) or not (one_is_flat or given_sides == wanted_sides):
        raise ShapeMismatch(wanted, view.shape)
    return view.reshape(*wanted)


def for_each_neuron(
    parameters: Mapping[str, Floats], source: Incoming
) -> tuple[tuple[int, ...], dict[str, Floats]]:
    """Return the shape of a node's neurons, and its parameters in that shape."""
    input_shape = source.shape if isinstance(source, View) else source
    own = np.broadcast_shapes(*(values.shape for values in parameters.values()))
    spread = {name: np.broadcast_to(values, own) for name, values in parameters.items()}
    if prod(own) == prod(input_shape) > 1:
        return own, spread
    sides = own
    while len(sides) > len(input_shape) and sides[0] == 1:
        sides = sides[1:]
    # The framework has broadcast as NumPy does. Failing that, a vector has a value a channel.
    by_channel = [(*sides, *[1] * count) for count in (2, 1) if len(sides) == 1]
    for shape in (sides, *by_channel):
        with suppress(ValueError):
            return input_shape, {
                name: np.broadcast_to(values.reshape(shape), input_shape)
                for name, values in spread.items()
            }
    raise ShapeMismatch(own, input_shape)


def layouts(neurons: Neurons, shape: tuple[int, ...], source: Incoming) -> Iterator[Ints]:
    """Yield ways to see the neurons as a [C, H, W] array of flat positions, the likeliest first."""
    if isinstance(source, View):
        stored = as_one_stored_map(neurons, reshaped(source, shape))
        if stored is not None:
            yield stored
    positions = np.arange(prod(shape))
    for axis, channels in enumerate(shape):
        sides = shape[axis + 1 :]
        if len(sides) <= 2:
            missing_sides = (1,) * (2 - len(sides))
            yield positions.reshape(channels, *missing_sides, *sides)
        if channels != 1:
            break  # Only a leading axis of size 1 can be a batch, with the channels after it.
    if len(shape) > 3:
        yield positions.reshape(-1, *shape[-2:])
    yield positions.reshape(-1, 1, 1)  # With a channel of its own, any neuron may differ.
