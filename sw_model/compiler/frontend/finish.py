"""Making the layer graph, once the views of a model's outputs are known."""

from dataclasses import replace

import numpy as np

from sw_model.compiler.frontend.elementwise import elementwise, plain
from sw_model.compiler.frontend.views import Neurons, View
from sw_model.compiler.ir.graph import Graph, Layer
from sw_model.errors import SyncompError
from sw_model.formats.numbers import Ints
from sw_model.image import HostStep


def finish(neurons: Neurons, outputs: dict[str, View]) -> Graph:
    output_steps = [_output_step(neurons, name, view) for name, view in outputs.items()]
    steps = [owner for owner in neurons.owners if isinstance(owner, HostStep)] + output_steps
    read_by_host = {owner for step in steps for owner in neurons.owners_among(step.index)}
    results = [owner for owner in sorted(read_by_host) if isinstance(neurons.owners[owner], Layer)]
    if not results:
        raise SyncompError("no output of the model depends on its inputs")
    return Graph(
        layers=[owner for owner in neurons.owners if isinstance(owner, Layer)],
        inputs=neurons.inputs,
        results=[neurons.layer_at(owner) for owner in results],
        host=_renumbered(neurons, steps, results),
    )


def readable_by_host(neurons: Neurons, name: str, view: View) -> Ints:
    """Return neurons, or host results, that hold just the view's values."""
    if not view.is_plain and neurons.any_from_host(view.index):
        raise SyncompError("it scales what the host computes, which is not supported")
    if neurons.is_input(view.index).any():
        return elementwise(neurons, name, [view]).index  # An input layer cannot be a result.
    return plain(neurons, name, view).index


def _output_step(neurons: Neurons, name: str, view: View) -> HostStep:
    is_uniform = not np.ptp(view.gain) and not np.ptp(view.offset)
    if is_uniform and neurons.any_from_host(view.index):
        # Only the host can scale its own results, as a quantised Softmax needs.
        gain = float(view.gain.max())
        offset = float(view.offset.max())
        return HostStep("Output", name, view.index, gain=gain, offset=offset)
    return HostStep("Output", name, readable_by_host(neurons, name, view))


def _renumbered(neurons: Neurons, steps: list[HostStep], results: list[int]) -> list[HostStep]:
    """Number the values as the host does: the result layers first, and then its own steps."""
    computed = [place for place, owner in enumerate(neurons.owners) if isinstance(owner, HostStep)]
    # The last entry belongs to no owner. It leaves `NOTHING` as it is.
    shifts = np.zeros(len(neurons.owners) + 1, np.int32)
    new_start = 0
    for owner in results + computed:
        shifts[owner] = new_start - neurons.starts[owner]
        new_start += neurons.starts[owner + 1] - neurons.starts[owner]
    return [
        replace(step, index=np.asarray(step.index + shifts[neurons.owner_of(step.index)]))
        for step in steps
    ]
