"""NIR's neurons, stepped by forward Euler. A cell is one node of them."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from math import prod
from typing import TYPE_CHECKING

import numpy as np

from sw_model.compiler.frontend.arrangements import as_one_stored_map
from sw_model.compiler.frontend.edges import per_channel
from sw_model.compiler.frontend.elementwise import summed
from sw_model.compiler.frontend.nir_import.model import parameter
from sw_model.compiler.frontend.nir_import.stateless import reshaped
from sw_model.compiler.frontend.views import Neurons, View
from sw_model.compiler.ir.graph import Layer, identity_edge
from sw_model.errors import SyncompError, SyncompWarning
from sw_model.formats.numbers import LARGEST, Floats, Ints
from sw_model.formats.words import Model

if TYPE_CHECKING:
    from nir import NIRNode

CELLS = ("CubaLI", "CubaLIF", "I", "IF", "LI", "LIF")
_PARAMETERS = ("r", "tau", "tau_syn", "tau_mem", "v_leak", "v_threshold", "v_reset", "w_in")
_LONGEST_TAU = 100  # A time constant of more steps than this draws a warning.


@dataclass(frozen=True)
class SpikeRule:
    """The user gives these settings, as an NIR file does not record them."""

    dt: float | None = None
    subtract: bool = False
    multi_spike: bool = False
    v_min: float | None = None


class Cell:
    """Builds the layer of one node. A loop may need it before its input is known."""

    def __init__(
        self, neurons: Neurons, name: str, node: NIRNode, rule: SpikeRule, input_view: View | None
    ) -> None:
        self._neurons = neurons
        self._rule = rule
        given = {key: parameter(node, key) for key in _PARAMETERS if hasattr(node, key)}
        self._shape = given["r"].shape or (1,)
        if input_view is not None:
            if given["r"].size == 1:
                self._shape = input_view.shape
            input_view = reshaped(input_view, self._shape)
        arrangements = _arrangements(neurons, self._shape, input_view)
        self._positions, self._parameters = _first_that_suits(arrangements, given)

        d, h, w = self._positions.shape
        self.layer = Layer(name, (d, h, w))
        _make_integrator(self.layer)
        in_node_order = np.argsort(self._positions, axis=None).reshape(self._shape)
        self.view = neurons.add_layer(self.layer).take(in_node_order)

    def connect(self, input_view: View) -> None:
        """Give the layer its neuron model and its edges."""
        layer = self.layer
        parameters = self._parameters
        unit = self._make_spiking() if "v_threshold" in parameters else 1.0
        if "v_leak" in parameters:
            rate = self._rate("tau" if "tau" in parameters else "tau_mem")
            layer.neuron.decay = -rate
            layer.activation.bias = rate * parameters["v_leak"] / unit
        else:
            rate = self._rule.dt or 1.0
        gain = rate * parameters["r"] / unit

        view = reshaped(input_view, self._shape).take(self._positions)
        if "tau_syn" in parameters:
            layer.edges = [identity_edge(self._current(view, gain))]
        else:
            total = summed(self._neurons, layer.name, [view.affine(gain[:, None, None])])
            layer.edges = total.edges
            layer.activation.bias = layer.activation.bias + total.activation.bias

    def _current(self, view: View, gain: Floats) -> Layer:
        """Make the synaptic current a layer of its own, in the units of the potential."""
        rate = self._rate("tau_syn")
        gain = gain * rate * self._parameters["w_in"]
        current = summed(self._neurons, self.layer.name, [view.affine(gain[:, None, None])])
        current.name += " (current)"
        _make_integrator(current)
        current.neuron.decay = -rate
        self._neurons.add_layer(current)
        return current

    def _rate(self, name: str) -> Floats:
        """Return dt / tau for the time constant of this name."""
        tau = self._parameters[name]
        dt = self._rule.dt
        if dt is None:
            raise SyncompError(f"it has a time constant ({name}); give the time step with --dt")
        if (tau * 1.001 < dt).any():
            raise SyncompError(f"its {name} of {tau.min():g} is below --dt {dt:g}; lower --dt")
        steps = round(tau.max() / dt)
        if steps > _LONGEST_TAU:
            message = (
                f"{name} of {self.layer.name!r} is {steps:,} steps, so binary16 can leave its "
                f"state off by about {min(steps / 1000, 1):.0%}; a larger --dt would help"
            )
            warnings.warn(message, SyncompWarning, stacklevel=1)
        return np.minimum(dt / tau, 1)

    def _make_spiking(self) -> Floats:
        """Return the state's unit, which is a power of two that brings the threshold near 1."""
        rule = self._rule
        threshold = self._parameters["v_threshold"]
        if (rule.multi_spike or rule.subtract) and (threshold <= 0).any():
            raise SyncompError("--multi-spike and --subtract need a positive v_threshold")
        if rule.v_min is not None and (rule.v_min > threshold).any():
            raise SyncompError("its v_threshold lies below --v-min")
        unit = np.exp2(np.floor(np.log2(np.where(threshold != 0, np.abs(threshold), 1))))
        neuron = self.layer.neuron
        neuron.model = Model.MULTI_SPIKING if rule.multi_spike else Model.SPIKING
        neuron.threshold = threshold / unit
        neuron.rest = self._parameters["v_reset"] / unit
        neuron.subtracts = rule.subtract
        if rule.v_min is not None:
            self.layer.activation.low = np.maximum(rule.v_min / unit, -LARGEST)
        return unit


def _make_integrator(layer: Layer) -> None:
    layer.neuron.model = Model.INTEGRATOR
    layer.neuron.keeps = True


def _arrangements(neurons: Neurons, shape: tuple[int, ...], view: View | None) -> Iterator[Ints]:
    """Yield ways to see the neurons as a [C, H, W] array of flat positions, the likeliest first."""
    if view is not None:
        stored = as_one_stored_map(neurons, view)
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


def _first_that_suits(
    arrangements: Iterator[Ints], given: dict[str, Floats]
) -> tuple[Ints, dict[str, Floats]]:
    """Find an arrangement in which each channel has one value of each parameter, and those."""
    problem = "neurons in more than three dimensions are not supported"
    for positions in arrangements:
        found = {name: _for_channels(values, positions) for name, values in given.items()}
        even = {name: values for name, values in found.items() if values is not None}
        uneven = [name for name in given if name not in even]
        if not uneven:
            return positions, even
        problem = f"its {uneven[0]} differs within a channel, which is not supported"
    raise SyncompError(problem)


def _for_channels(values: Floats, positions: Ints) -> Floats | None:
    flat = values.ravel() if values.size > 1 else values.item()
    return per_channel(np.broadcast_to(flat, positions.size)[positions])
