"""Constants that vary within a channel. They are the weights of neurons that always fire 1."""

from itertools import product

import numpy as np

from sw_model.compiler.frontend.views import Neurons
from sw_model.compiler.ir.axes import Axis
from sw_model.compiler.ir.graph import Edge, Layer
from sw_model.formats.numbers import Floats

# One neuron feeds a block of this shape. However that is cut, its axons fit one population.
_BLOCK = (32, 48, 48)


def add_constant(neurons: Neurons, layer: Layer, values: Floats) -> None:
    """Add [C, H, W] values to a layer's sums. A channel that has just one takes it as its bias."""
    varies = np.ptp(values, axis=(1, 2)) > 0
    layer.activation.bias[:] = np.where(varies, 0, values[:, 0, 0])
    if not varies.any():
        return
    varying = np.where(varies[:, None, None], values, 0)
    blocks = _blocks(varying)
    ones = Layer(layer.name, (len(blocks), 1, 1))
    ones.activation.bias[:] = 1
    neurons.add_layer(ones)
    _, h, w = layer.shape
    for number, (channels, rows, columns) in enumerate(blocks):
        edge = Edge(
            source=ones,
            channels=np.array([number]),
            first=np.array([channels.start]),
            weights=varying[None, channels, rows, columns],
            y=Axis.scatter(h, range(h)[rows]),
            x=Axis.scatter(w, range(w)[columns]),
            exact=True,
        )
        layer.edges.append(edge)


def _blocks(values: Floats) -> list[tuple[slice, slice, slice]]:
    """Cover all values but zeros."""
    depth, height, width = _BLOCK
    starts = [range(0, size, step) for size, step in zip(values.shape, _BLOCK, strict=True)]
    blocks = []
    for c, y, x in product(*starts):
        rows = slice(y, y + height)
        columns = slice(x, x + width)
        used = c + np.flatnonzero(values[c : c + depth, rows, columns].any(axis=(1, 2)))
        if len(used):
            blocks.append((slice(used[0], used[-1] + 1), rows, columns))
    return blocks
