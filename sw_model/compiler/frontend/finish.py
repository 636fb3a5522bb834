"""From the views of a model's outputs to a layer graph."""

from dataclasses import replace
from typing import Any

import numpy as np

from sw_model.compiler.frontend.elementwise import elementwise, plain
from sw_model.compiler.frontend.views import Neurons, View
from sw_model.compiler.ir.graph import Graph, Layer
from sw_model.errors import SyncompError
from sw_model.formats.numbers import Ints
from sw_model.image import HostStep


def _from_host(neurons: Neurons, view: View) -> Any:
    is_step = [isinstance(owner, HostStep) for owner in neurons.owners]
    return np.array([*is_step, False])[neurons.owner_of(view.index)]


def _output(neurons: Neurons, name: str, view: View) -> HostStep:
    """Only the host can scale its own results, as a quantised Softmax needs."""
    if _from_host(neurons, view).any() and not np.ptp(view.gain) and not np.ptp(view.offset):
        return HostStep(
            "Output", name, view.index, 0, float(view.gain.max()), float(view.offset.max())
        )
    return HostStep("Output", name, on_chip(neurons, name, view))


def on_chip(neurons: Neurons, name: str, view: View) -> Ints:
    """The neurons, or host results, that hold the view's values."""
    if not view.is_plain and _from_host(neurons, view).any():
        raise SyncompError("it scales what the host computes, which is not supported")
    if neurons.is_input(view.index).any():
        return elementwise(neurons, name, [view]).index
    return plain(neurons, name, view).index


def finish(neurons: Neurons, outputs: dict[str, View]) -> Graph:
    finals = [_output(neurons, name, v) for name, v in outputs.items()]
    steps = [owner for owner in neurons.owners if isinstance(owner, HostStep)] + finals
    read = {n for step in steps for n in np.unique(neurons.owner_of(step.index)).tolist() if n >= 0}
    results = [n for n in sorted(read) if isinstance(neurons.owners[n], Layer)]
    if not results:
        raise SyncompError("no output of the model depends on its inputs")

    # The host sees the result layers first, then each of its own steps.
    kept = results + [n for n, owner in enumerate(neurons.owners) if isinstance(owner, HostStep)]
    sizes, shift = np.diff(neurons.starts)[kept], np.zeros(len(neurons.starts), np.int32)
    shift[kept] = np.cumsum(sizes) - sizes - np.array(neurons.starts)[kept]
    host = [replace(s, index=np.asarray(s.index + shift[neurons.owner_of(s.index)])) for s in steps]
    layers = [owner for owner in neurons.owners if isinstance(owner, Layer)]
    result_layers = [owner for n in results if isinstance(owner := neurons.owners[n], Layer)]
    return Graph(layers, neurons.inputs, result_layers, host)
