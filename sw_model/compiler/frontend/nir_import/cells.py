"""The layers of NIR's neurons. A cell is one node of them, or a Threshold."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from sw_model.compiler.frontend.edges import per_channel
from sw_model.compiler.frontend.elementwise import summed
from sw_model.compiler.frontend.nir_import.dynamics import Dynamics, dynamics_of
from sw_model.compiler.frontend.nir_import.frameworks import FRAMEWORKS, SpikeReset
from sw_model.compiler.frontend.nir_import.model import kind_of, shape_of_parameters
from sw_model.compiler.frontend.nir_import.rule import SpikeRule
from sw_model.compiler.frontend.nir_import.shapes import (
    Incoming,
    for_each_neuron,
    layouts,
    reshaped,
)
from sw_model.compiler.frontend.views import Neurons, View
from sw_model.compiler.ir.graph import Layer, identity_edge
from sw_model.errors import SyncompError
from sw_model.formats.numbers import LARGEST, Floats, Ints
from sw_model.formats.words import Model

if TYPE_CHECKING:
    from nir import NIRNode

_THRESHOLD_RULE = SpikeRule(FRAMEWORKS["nir"], dt=None)  # No option changes a Threshold.


class Cell:
    """Builds the layer of one node. A loop may need it when only its input's shape is known."""

    def __init__(
        self,
        neurons: Neurons,
        name: str,
        node: NIRNode,
        rule: SpikeRule,
        source: Incoming,
    ) -> None:
        self._neurons = neurons
        self._rule = _THRESHOLD_RULE if kind_of(node) == "Threshold" else rule
        declared = shape_of_parameters(node)
        given = {
            key: np.broadcast_to(values, declared)
            for key, values in dynamics_of(name, node, self._rule).items()
        }
        self._shape, each = for_each_neuron(given, source)
        candidates = layouts(neurons, self._shape, source)
        self._positions, self._dynamics = _first_that_suits(candidates, each)

        d, h, w = self._positions.shape
        self.layer = Layer(name, (d, h, w))
        _make_integrator(self.layer)
        self.layer.neuron.node = name
        in_node_order = np.argsort(self._positions, axis=None).reshape(self._shape)
        self.view = neurons.add_layer(self.layer).take(in_node_order)
        if "threshold" not in each and each["start"].any():
            self.view = self.view.affine(offset=each["start"])

    def connect(self, input_view: View) -> None:
        """Give the layer its neuron model and its edges."""
        layer = self.layer
        dynamics = self._dynamics
        spikes = "threshold" in dynamics
        unit = self._make_spiking() if spikes else 1.0
        layer.neuron.decay = 0 - dynamics["loss"]
        layer.activation.bias = dynamics["drift"] / unit
        gain = dynamics["gain"] / unit

        view = reshaped(input_view, self._shape).take(self._positions)
        if "current_loss" in dynamics:
            layer.edges = [identity_edge(self._current(view, gain))]
        else:
            total = summed(self._neurons, layer.name, [view.affine(gain[:, None, None])])
            layer.edges = total.edges
            layer.activation.bias = layer.activation.bias + total.activation.bias

        is_late = self._rule.framework.reset == SpikeReset.SUBTRACT_LATE
        if spikes and is_late and layer.neuron.decays:
            # The chip subtracts at once, so the decay gives some back. The spike takes that too.
            given_back = dynamics["loss"] * layer.neuron.threshold
            layer.edges.append(identity_edge(layer).scaled(-given_back))

    def _current(self, view: View, gain: Floats) -> Layer:
        """Make the synaptic current a layer of its own, in the units of the potential."""
        gain = gain * self._dynamics["current_gain"]
        current = summed(self._neurons, self.layer.name, [view.affine(gain[:, None, None])])
        current.name += " (current)"
        _make_integrator(current)
        current.neuron.decay = 0 - self._dynamics["current_loss"]
        self._neurons.add_layer(current)
        return current

    def _make_spiking(self) -> Floats:
        """Return the state's unit, which is a power of two that brings the threshold near 1."""
        framework = self._rule.framework
        threshold = self._dynamics["threshold"]
        subtracts = framework.reset != SpikeReset.HARD
        if (framework.multi_spike or subtracts) and (threshold <= 0).any():
            raise SyncompError(
                "subtracting and firing several spikes a step need a positive v_threshold"
            )
        unit = np.exp2(np.floor(np.log2(np.where(threshold != 0, np.abs(threshold), 1))))
        neuron = self.layer.neuron
        neuron.model = Model.MULTI_SPIKING if framework.multi_spike else Model.SPIKING
        neuron.threshold = threshold / unit
        neuron.rest = self._dynamics["rest"] / unit
        neuron.subtracts = subtracts
        neuron.fires_at_threshold = framework.fires_at_threshold
        if self._rule.v_min is not None:
            lowest = self._rule.v_min - self._dynamics["start"]
            if (lowest > threshold).any():
                raise SyncompError("its v_threshold lies below --v-min")
            self.layer.activation.low = np.maximum(lowest / unit, -LARGEST)
        return unit


def _make_integrator(layer: Layer) -> None:
    layer.neuron.model = Model.INTEGRATOR
    layer.neuron.keeps = True


def _first_that_suits(candidates: Iterator[Ints], each: Dynamics) -> tuple[Ints, Dynamics]:
    """Find a layout in which each channel has one value of each number, and those values."""
    for positions in candidates:
        found = {name: per_channel(values.ravel()[positions]) for name, values in each.items()}
        even = {name: values for name, values in found.items() if values is not None}
        if len(even) == len(each):
            return positions, even
    raise AssertionError("the last layout gives each neuron a channel")
