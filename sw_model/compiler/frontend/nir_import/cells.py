"""NIR's neurons, stepped by forward Euler."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sw_model.compiler.frontend.edges import per_channel
from sw_model.compiler.frontend.elementwise import as_stored, summed
from sw_model.compiler.frontend.nir_import.stateless import numbers, reshaped
from sw_model.compiler.frontend.views import Neurons, View
from sw_model.compiler.ir.graph import Layer, identity_edge
from sw_model.errors import SyncompError, SyncompWarning
from sw_model.formats.numbers import LARGEST, Floats, Ints
from sw_model.formats.words import Model

CELLS = ("CubaLI", "CubaLIF", "I", "IF", "LI", "LIF")
_PARAMETERS = ("r", "tau", "tau_syn", "tau_mem", "v_leak", "v_threshold", "v_reset", "w_in")
_LONGEST_TAU = 100  # steps


@dataclass(frozen=True)
class SpikeRule:
    """What an NIR file does not record."""

    dt: float | None = None
    subtract: bool = False
    multi_spike: bool = False
    v_min: float | None = None


def _arrangements(neurons: Neurons, shape: Any, view: View | None) -> Iterator[Ints]:
    """Ways to see the neurons as a [C, H, W] array of flat positions, the likeliest first."""
    if view is not None and len(stored := as_stored(neurons, view, False)) == 1:
        yield stored[0]
    at, sides = np.arange(np.prod(shape)), list(shape)
    while sides:
        if len(sides) <= 3:
            yield at.reshape(sides[0], *[1] * (3 - len(sides)), *sides[1:])
        sides = sides[1:] if sides[0] == 1 else []


class Cell:
    """One node. A recurrent edge may need its layer before its input, `view`, is known."""

    def __init__(
        self, neurons: Neurons, name: str, node: Any, rule: SpikeRule, view: View | None
    ) -> None:
        self._neurons, self._node, self._rule = neurons, node, rule
        given = {key: numbers(node, key) for key in _PARAMETERS if hasattr(node, key)}
        self._shape = given["r"].shape or (1,)
        if view is not None:
            self._shape = view.shape if given["r"].size == 1 else self._shape
            view = reshaped(view, self._shape)
        problem = "neurons in more than three dimensions are not supported"
        for at in _arrangements(neurons, self._shape, view):
            self._at = at
            flat = (
                values.ravel() if values.size > 1 else values.item() for values in given.values()
            )
            found = (per_channel(np.broadcast_to(v, self._at.size)[self._at]) for v in flat)
            self._values: dict[str, Any] = dict(zip(given, found, strict=True))
            if not (uneven := [key for key, values in self._values.items() if values is None]):
                break
            problem = f"its {uneven[0]} differs within a channel, which is not supported"
        else:
            raise SyncompError(problem)
        d, h, w = self._at.shape
        self.layer = Layer(name, (d, h, w), model=Model.INTEGRATOR, keeps=True)
        places = np.argsort(self._at, axis=None).reshape(self._shape)
        self.view = neurons.layer(self.layer).moved(lambda a: a.ravel()[places])

    def _rate(self, name: str) -> Floats:
        """dt / tau."""
        tau, dt = self._values[name], self._rule.dt
        if dt is None:
            raise SyncompError(f"it has a time constant ({name}); give the time step with --dt")
        if (tau * 1.001 < dt).any():
            raise SyncompError(f"its {name} of {tau.min():g} is below --dt {dt:g}; lower --dt")
        if (steps := round(tau.max() / dt)) > _LONGEST_TAU:
            message = (
                f"{name} of {self.layer.name!r} is {steps:,} steps, so binary16 can leave its "
                f"state off by about {min(steps / 1000, 1):.0%}; a larger --dt would help"
            )
            warnings.warn(message, SyncompWarning, stacklevel=1)
        return np.minimum(dt / tau, 1)

    def _spiking(self) -> Floats:
        """Returns the state's unit: a power of two that brings the threshold near 1."""
        layer, rule, threshold = self.layer, self._rule, self._values["v_threshold"]
        if (rule.multi_spike or rule.subtract) and (threshold <= 0).any():
            raise SyncompError("--multi-spike and --subtract need a positive v_threshold")
        if rule.v_min is not None and (rule.v_min > threshold).any():
            raise SyncompError("its v_threshold lies below --v-min")
        unit = np.exp2(np.floor(np.log2(np.where(threshold, np.abs(threshold), 1))))
        layer.model = Model.MULTI_SPIKING if rule.multi_spike else Model.SPIKING
        layer.threshold, layer.rest = threshold / unit, self._values["v_reset"] / unit
        layer.subtracts = rule.subtract
        if rule.v_min is not None:
            layer.low = np.maximum(rule.v_min / unit, -LARGEST)
        return unit

    def connect(self, view: View) -> None:
        layer, node = self.layer, self._node
        unit = self._spiking() if hasattr(node, "v_threshold") else 1.0
        if hasattr(node, "v_leak"):
            rate = self._rate("tau" if hasattr(node, "tau") else "tau_mem")
            layer.decay, layer.bias = -rate, rate * self._values["v_leak"] / unit
        else:
            rate = self._rule.dt or 1.0
        gain = rate * self._values["r"] / unit

        view = reshaped(view, self._shape).moved(lambda a: a.ravel()[self._at])
        if hasattr(node, "tau_syn"):
            # The current is a population of its own, in the units of the potential.
            rate = self._rate("tau_syn")
            gain = gain * rate * self._values["w_in"]
            source = summed(self._neurons, layer.name, [view.affine(gain[:, None, None])])
            source.name += " (current)"
            source.model, source.keeps, source.decay = Model.INTEGRATOR, True, -rate
            self._neurons.layer(source)
            layer.edges = [identity_edge(source)]
        else:
            source = summed(self._neurons, layer.name, [view.affine(gain[:, None, None])])
            layer.edges, layer.bias = source.edges, layer.bias + source.bias
