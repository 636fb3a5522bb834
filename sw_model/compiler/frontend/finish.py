"""Making the layer graph, once the views of a model's outputs are known."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sw_model.compiler.frontend.arrangements import as_stored
from sw_model.compiler.frontend.elementwise import elementwise
from sw_model.compiler.frontend.views import Neurons, View
from sw_model.compiler.ir.graph import Graph, Layer
from sw_model.errors import SyncompError
from sw_model.formats.numbers import Ints
from sw_model.image import HostStep


def finish(neurons: Neurons, outputs: dict[str, View], for_tail: Sequence[HostStep] = ()) -> Graph:
    """The steps `for_tail` read neurons that are `readable_by_host`."""
    steps = [HostStep("Output", n, readable_by_host(neurons, n, v)) for n, v in outputs.items()]
    steps += for_tail
    results = sorted({owner for step in steps for owner in neurons.owners_among(step.index)})
    if not results:
        raise SyncompError("no output of the model depends on its inputs")
    return Graph(
        layers=[owner for owner in neurons.owners if isinstance(owner, Layer)],
        inputs=neurons.inputs,
        results=[neurons.layer_at(owner) for owner in results],
        host=_renumbered(neurons, steps, results),
        magnifiers=tuple(neurons.magnifiers),
    )


def readable_by_host(neurons: Neurons, name: str, view: View) -> Ints:
    """Return neurons that hold just the view's values. Those of an input layer will not do."""
    has_inputs = neurons.is_input(view.index).any()
    if view.is_plain and not has_inputs:
        return view.index
    try:
        if not has_inputs:
            positions = _in_changed_channels(neurons, view)
            if len(positions) and as_stored(neurons, view.take(positions)):
                index = view.index.flatten()
                index[positions] = elementwise(neurons, name, [view.take(positions)]).index
                return index.reshape(view.shape)
        return elementwise(neurons, name, [view]).index
    except SyncompError as error:
        raise SyncompError(f"output {name!r}: {error}") from error


def _in_changed_channels(neurons: Neurons, view: View) -> Ints:
    """List the positions that need a new layer: the channels that the view scales or shifts.

    A linear layer is taken whole, as it then fuses with the new one.
    """
    index = view.index.ravel()
    is_changed = ((view.gain != 1) | (view.offset != 0)).ravel()
    owners = neurons.owner_of(index)
    for owner in neurons.owners_among(index):
        own = np.flatnonzero(owners == owner)
        layer, channels, _, _ = neurons.locate(owner, index[own])
        changed_channels = np.bincount(channels[is_changed[own]], minlength=layer.depth) > 0
        is_changed[own] = changed_channels.any() if layer.is_linear else changed_channels[channels]
    return np.flatnonzero(is_changed)


def _renumbered(neurons: Neurons, steps: list[HostStep], results: list[int]) -> list[HostStep]:
    """Number the neurons as the host does, which sees only the result layers."""
    # The last entry belongs to no owner. It leaves `NOTHING` as it is.
    shifts = np.zeros(len(neurons.owners) + 1, np.int32)
    new_start = 0
    for owner in results:
        shifts[owner] = new_start - neurons.starts[owner]
        new_start += neurons.starts[owner + 1] - neurons.starts[owner]
    return [
        replace(step, index=np.asarray(step.index + shifts[neurons.owner_of(step.index)]))
        for step in steps
    ]
