"""NIR's Delay, as a shift register."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from sw_model.compiler.frontend.copies import copy_edges
from sw_model.compiler.frontend.elementwise import plain
from sw_model.compiler.frontend.nir_import.model import parameter
from sw_model.compiler.frontend.nir_import.rule import SpikeRule
from sw_model.compiler.frontend.nir_import.shapes import (
    Incoming,
    for_each_neuron,
    layouts,
    reshaped,
)
from sw_model.compiler.frontend.views import Neurons, View
from sw_model.compiler.ir.graph import Layer
from sw_model.errors import SyncompError, warn
from sw_model.formats.numbers import Floats, Ints

if TYPE_CHECKING:
    from nir import NIRNode

MAX_DELAY = 1024  # steps


class DelayLine:
    """One layer holds the map of each of the last steps, the newest in its top rows.

    An edge from the layer to itself takes a step, and moves each map down by one place.
    """

    def __init__(
        self,
        neurons: Neurons,
        name: str,
        node: NIRNode,
        rule: SpikeRule,
        source: Incoming,
    ) -> None:
        self._neurons = neurons
        self._shape, each = for_each_neuron({"delay": parameter(node, "delay")}, source)
        steps = _whole_steps(name, each["delay"], rule)
        self._positions = next(layouts(neurons, self._shape, source))

        d, h, w = self._positions.shape
        places = int(steps.max()) + 1
        self.layer = Layer(name, (d, places * h, w), may_fuse=False)
        self._maps = neurons.add_layer(self.layer).index.reshape(d, places, h, w)
        wanted = steps.ravel()[self._positions]
        delayed = np.take_along_axis(self._maps, wanted[:, None], axis=1)
        in_node_order = np.argsort(self._positions, axis=None).reshape(self._shape)
        self.view = View.of(delayed).take(in_node_order)

    def connect(self, input_view: View) -> None:
        neurons = self._neurons
        layer = self.layer
        view = reshaped(input_view, self._shape).take(self._positions)
        newest = plain(neurons, f"{layer.name} (input)", view, is_maps=True).index
        newest = neurons.through_input_layer(newest)
        index = np.concatenate([newest[:, None], self._maps[:, :-1]], axis=1).reshape(layer.shape)
        layer.edges = copy_edges(neurons, layer.name, index, np.ones(layer.depth), at_any_cost=True)


def _whole_steps(name: str, delay: Floats, rule: SpikeRule) -> Ints:
    if (delay < 0).any():
        raise SyncompError(f"its delay of {delay.min():g} is negative")
    if rule.dt is None and delay.any():
        raise SyncompError("its delay is a time; give the time step with --dt")
    exact = delay / (rule.dt or 1.0)
    if exact.max() >= MAX_DELAY + 0.5:
        raise SyncompError(
            f"its delay is {exact.max():,.0f} steps, above the limit of {MAX_DELAY:,}; check --dt"
        )
    steps = np.rint(exact).astype(int)
    worst = np.abs(exact - steps).argmax()
    if abs(exact.flat[worst] - steps.flat[worst]) > 1e-3:
        message = (
            f"node {name!r} (Delay) has a delay of {exact.flat[worst]:.3g} steps, which is rounded "
            f"to {steps.flat[worst]}; a smaller --dt would help"
        )
        warn(message)
    return steps
