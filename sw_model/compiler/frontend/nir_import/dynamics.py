"""From a node's parameters and a rule to the numbers of one time step.

    current   = (1 - current_loss) * current + current_gain * input
    potential = (1 - loss) * potential + gain * current + drift

A node without a synaptic current has its input in the place of the current.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from sw_model.compiler.frontend.nir_import.frameworks import Decay, Gain, SpikeReset
from sw_model.compiler.frontend.nir_import.model import PARAMETERS, kind_of, parameter
from sw_model.compiler.frontend.nir_import.rule import SpikeRule
from sw_model.errors import SyncompError, warn
from sw_model.formats.numbers import Floats

if TYPE_CHECKING:
    from nir import NIRNode

# The keys are the names above, and `start`, `threshold` and `rest`, where the node has them.
# Potentials are counted from the `start`, as the chip clears its states to zero.
Dynamics = dict[str, Floats]

_LONGEST_TAU = 100  # A time constant of more steps than this draws a warning.
_PLAUSIBLE_GAINS = (0.01, 100)
_MAY_BE_INFINITE = ("tau", "tau_mem", "tau_syn", "r", "w_in")


def dynamics_of(name: str, node: NIRNode, rule: SpikeRule) -> Dynamics:
    if kind_of(node) == "Threshold":
        # This is a neuron that keeps nothing from one step to the next.
        one, zero = np.ones(()), np.zeros(())
        threshold = parameter(node, "threshold")
        return dict(loss=one, gain=one, drift=zero, start=zero, threshold=threshold, rest=zero)
    return _Stepper(name, node, rule).dynamics()


class _Stepper:
    def __init__(self, name: str, node: NIRNode, rule: SpikeRule) -> None:
        self._name = name
        self._kind = kind_of(node)
        self._rule = rule
        self._given = {
            key: parameter(node, key, may_be_infinite=key in _MAY_BE_INFINITE)
            for key in PARAMETERS
            if hasattr(node, key)
        }

    def dynamics(self) -> Dynamics:
        given = self._given
        framework = self._rule.framework
        start = self._start()
        found = {"start": start}
        if "v_leak" in given:
            formula = framework.li_gain if self._kind == "LI" else framework.lif_gain
            tau = "tau" if "tau" in given else "tau_mem"
            found["loss"] = self._loss(tau)
            found["gain"] = self._gain(formula, "r", tau, found["loss"])
            found["drift"] = found["loss"] * (given["v_leak"] - start)
        else:
            found["loss"] = found["drift"] = np.zeros(())
            found["gain"] = self._gain(framework.if_gain, "r", "", found["loss"])
        self._warn_of_implausible(found["gain"])
        if "tau_syn" in given:
            loss = found["current_loss"] = self._loss("tau_syn")
            found["current_gain"] = self._gain(framework.current_gain, "w_in", "tau_syn", loss)
        if "v_threshold" in given:
            found["threshold"] = given["v_threshold"] - start
            found["rest"] = given["v_reset"] - start
        return found

    def _start(self) -> Floats:
        framework = self._rule.framework
        key = next((key for key in framework.starts_at if key in self._given), None)
        if key is None or not self._given[key].any():
            return np.zeros(())
        uses_the_threshold = framework.multi_spike or framework.reset != SpikeReset.HARD
        if uses_the_threshold and "v_threshold" in self._given:
            self._warn(f"starts at 0 and not at its {key}, as it subtracts or fires several spikes")
            return np.zeros(())
        return self._given[key]

    @np.errstate(divide="ignore")
    def _loss(self, key: str) -> Floats:
        """Return the share of a state that a step takes, for the time constant of this name."""
        tau = self._given[key]
        dt = self._rule.dt
        decay = self._rule.framework.decay
        if np.isposinf(tau).all():
            return np.zeros(tau.shape)
        if dt is None:
            raise SyncompError(
                f"it has a time constant ({key}); give the time step with --dt, or name the "
                "exporter with --framework"
            )
        if (tau == 0).any() or ((tau < 0).any() and decay != Decay.CLAMPED):
            raise SyncompError(f"its {key} of {tau.min():g} is not positive")
        if decay == Decay.EULER and (tau * 1.001 < dt).any():
            raise SyncompError(f"its {key} of {tau.min():g} is below --dt {dt:g}; lower --dt")
        steps = round(tau[np.isfinite(tau)].max(initial=0) / dt)
        if steps > _LONGEST_TAU:
            message = (
                f"{key} of {self._name!r} is {steps:,} steps, so binary16 can leave its "
                f"state off by about {min(steps / 1000, 1):.0%}"
            )
            if self._rule.framework.dt is None:  # A framework's step is a part of the network.
                message += "; a larger --dt would help"
            warn(message)
        return -np.expm1(-dt / tau) if decay == Decay.EXPONENTIAL else np.clip(dt / tau, 0, 1)

    @np.errstate(invalid="ignore")
    def _gain(self, formula: Gain, r_key: str, tau_key: str, loss: Floats) -> Floats:
        r = self._given[r_key]
        dt = self._rule.dt or 1.0
        gain = {
            Gain.STEP_TIMES_R: dt * r,
            Gain.LOSS_TIMES_R: loss * r,
            Gain.R: r,
            Gain.KEPT: 1 - loss,
            Gain.ONE: np.ones(()),
        }[formula]
        if formula == Gain.LOSS_TIMES_R:
            tau = self._given[tau_key]
            if self._rule.framework.decay == Decay.CLAMPED:
                gain = dt * r / tau  # Only the decay is clamped.
            # snnTorch writes a beta of 1 as tau = r = infinity, and adds the input whole.
            gain = np.where(np.isposinf(tau) & np.isposinf(r), 1.0, gain)
        if not np.isfinite(gain).all():
            raise SyncompError(f"its {r_key} holds NaN or infinity")
        return gain

    def _warn_of_implausible(self, gain: Floats) -> None:
        sizes = np.abs(gain[gain != 0])
        if not sizes.size:
            return
        typical = float(np.median(sizes))
        lowest, highest = _PLAUSIBLE_GAINS
        # A leaky neuron's gain is rightly small, if its time constant is long.
        is_leaky = "v_leak" in self._given
        if typical > highest or (typical < lowest and not is_leaky):
            formula = "dt * r / tau" if is_leaky else "dt * r"
            dt = self._rule.dt or 1.0
            self._warn(
                f"multiplies its input by {formula} = {typical:g}, which is implausible. Name the "
                f"exporter with --framework, or give the step: --dt {dt / typical:g} makes that 1"
            )

    def _warn(self, problem: str) -> None:
        message = f"node {self._name!r} ({self._kind}) {problem}"
        warn(message)
