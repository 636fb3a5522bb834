"""NIR's neurons, stepped by forward Euler."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from sw_model.compiler.edges import per_channel
from sw_model.compiler.elementwise import summed
from sw_model.compiler.graph import Layer, identity_edge
from sw_model.compiler.nir_import.stateless import numbers, reshaped
from sw_model.compiler.views import Neurons, View
from sw_model.errors import SyncompError, SyncompWarning
from sw_model.numbers import LARGEST, Floats
from sw_model.words import Model

CELLS = ("CubaLI", "CubaLIF", "I", "IF", "LI", "LIF")
_SLOWEST_LEAK = 2.0**-11  # a smaller step is lost when the state is rounded


@dataclass(frozen=True)
class SpikeRule:
    """What an NIR file does not record."""

    dt: float | None = None
    subtract: bool = False
    multi_spike: bool = False
    v_min: float | None = None


class Cell:
    """One node. Its layer exists before its input does, so that a recurrent edge can read it."""

    def __init__(self, neurons: Neurons, name: str, node: Any, rule: SpikeRule, maps: bool) -> None:
        self._neurons, self._node, self._rule = neurons, node, rule
        self._shape = numbers(node, "r").shape or (1,)
        sides = list(self._shape)
        while len(sides) > 1 and sides[0] == 1 and (len(sides) > 3 or not maps):
            del sides[0]
        if len(sides) > 3:
            raise SyncompError("neurons in more than three dimensions are not supported")
        d, h, w = {1: (*sides, 1, 1), 2: (sides[0], 1, sides[-1]), 3: sides}[len(sides)]
        self.layer = Layer(name, (d, h, w), model=Model.INTEGRATOR, keeps=True)
        self.view = reshaped(neurons.layer(self.layer), self._shape)

    def _values(self, name: str) -> Floats:
        values = np.broadcast_to(numbers(self._node, name), self._shape)
        if (own := per_channel(values.reshape(self.layer.shape))) is None:
            raise SyncompError(f"its {name} differs within a channel, which is not supported")
        return own

    def _rate(self, name: str) -> Floats:
        """dt / tau."""
        tau, dt = self._values(name), self._rule.dt
        if dt is None:
            raise SyncompError(f"it has a time constant ({name}); give the time step with --dt")
        if (tau * 1.001 < dt).any():
            raise SyncompError(f"its {name} of {tau.min():g} is below --dt {dt:g}; lower --dt")
        if (dt < _SLOWEST_LEAK * tau).any():
            message = f"{name} of {self.layer.name!r} is over 2048 steps, so its leak is lost"
            warnings.warn(message, SyncompWarning, stacklevel=1)
        return np.minimum(dt / tau, 1)

    def _spiking(self) -> Floats:
        """Returns the state's unit: a power of two that brings the threshold near 1."""
        layer, rule, threshold = self.layer, self._rule, self._values("v_threshold")
        if (rule.multi_spike or rule.subtract) and (threshold <= 0).any():
            raise SyncompError("--multi-spike and --subtract need a positive v_threshold")
        if rule.v_min is not None and (rule.v_min > threshold).any():
            raise SyncompError("its v_threshold lies below --v-min")
        unit = np.exp2(np.floor(np.log2(np.where(threshold, np.abs(threshold), 1))))
        layer.model = Model.MULTI_SPIKING if rule.multi_spike else Model.SPIKING
        layer.threshold, layer.rest = threshold / unit, self._values("v_reset") / unit
        layer.subtracts = rule.subtract
        if rule.v_min is not None:
            layer.low = np.maximum(rule.v_min / unit, -LARGEST)
        return unit

    def connect(self, view: View) -> None:
        layer, node = self.layer, self._node
        unit = self._spiking() if hasattr(node, "v_threshold") else 1.0
        if hasattr(node, "v_leak"):
            rate = self._rate("tau" if hasattr(node, "tau") else "tau_mem")
            layer.decay, layer.bias = -rate, rate * self._values("v_leak") / unit
        else:
            rate = self._rule.dt or 1.0
        gain = rate * self._values("r") / unit

        view = reshaped(view, self._shape).moved(lambda a: a.reshape(layer.shape))
        if hasattr(node, "tau_syn"):
            # The current is a population of its own, in the units of the potential.
            rate = self._rate("tau_syn")
            gain = gain * rate * self._values("w_in")
            source = summed(self._neurons, layer.name, [view.affine(gain[:, None, None])])
            source.name += " (current)"
            source.model, source.keeps, source.decay = Model.INTEGRATOR, True, -rate
            self._neurons.layer(source)
            layer.edges = [identity_edge(source)]
        else:
            source = summed(self._neurons, layer.name, [view.affine(gain[:, None, None])])
            layer.edges, layer.bias = source.edges, layer.bias + source.bias
