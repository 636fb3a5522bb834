"""Finding the layers that a model's tensor shows, so that `syncomp check` can compare the two."""

import numpy as np

from sw_model.compiler.frontend.edges import per_channel
from sw_model.compiler.frontend.views import Neurons, View
from sw_model.compiler.ir.graph import Layer
from sw_model.image import Probe


def attach_probes(neurons: Neurons, tensor: str, view: View, first_owner: int) -> None:
    """Give a probe to each layer, from this place in `owners` on, that the view shows whole."""
    if first_owner == len(neurons.owners):
        return
    for owner in neurons.owners_among(view.index):
        layer = neurons.owners[owner]
        if owner >= first_owner and isinstance(layer, Layer) and layer.probe is None:
            layer.probe = _probe(tensor, view, layer, neurons.starts[owner])


def _probe(tensor: str, view: View, layer: Layer, first_neuron: int) -> Probe | None:
    neuron = view.index.ravel() - first_neuron
    shown = np.flatnonzero((neuron >= 0) & (neuron < layer.size))
    places = np.full(layer.shape, -1)
    places.ravel()[neuron[shown]] = shown
    start = int(places.flat[0])
    corners = (places[-1, 0, 0], places[0, -1, 0], places[0, 0, -1])
    strides = [
        int(corner - start) // max(1, size - 1)
        for corner, size in zip(corners, layer.shape, strict=True)
    ]
    probe = Probe(tensor, view.index.size, start, tuple(strides))
    if len(shown) != layer.size or not np.array_equal(probe.places(layer.shape), places):
        return None
    if view.is_plain:
        return probe
    own = view.take(places)
    gains, offsets = per_channel(own.gain), per_channel(own.offset)
    return None if gains is None or offsets is None else probe.with_units(gains, offsets)
