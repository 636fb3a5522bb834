"""What a graph's numbers give away about its exporter, and about the step that it was run with."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from sw_model.compiler.frontend.nir_import.frameworks import NORSE_STEP, SNNTORCH_STEP
from sw_model.compiler.frontend.nir_import.model import CELLS, kind_of
from sw_model.formats.numbers import Floats

if TYPE_CHECKING:
    from nir import NIRNode

_NORSE_UNIT = 1e3  # Norse 1.1 multiplies time constants by its step, so a file's 1 is 1,000 s.
_LONGEST_SCALED_STEP = 2e-5  # A shorter --dt is in that unit, and a longer one in seconds.


class Traits:
    """The parameters of all neurons in a graph, laid end to end."""

    def __init__(self, nodes: Mapping[str, NIRNode]) -> None:
        self.names = list(nodes)
        cells = [node for node in nodes.values() if kind_of(node) in CELLS]
        leaky = [node for node in cells if hasattr(node, "v_leak")]
        pairs = [np.broadcast_arrays(_membrane_tau(node), _r(node)) for node in leaky]
        self.tau = _joined(tau for tau, _ in pairs)
        self.leaky_r = _joined(r for _, r in pairs)
        self.if_r = _joined(_r(node) for node in cells if not hasattr(node, "v_leak"))
        # PyTorch's parameters are float32, where a graph that is written by hand has float64.
        self.are_float32 = bool(cells) and all(_r(node).dtype == np.float32 for node in cells)
        self.has_scalar_ifs = any(kind_of(node) == "IF" and _r(node).ndim == 0 for node in cells)


def _r(node: NIRNode) -> np.ndarray:
    return np.asarray(vars(node)["r"])


def _membrane_tau(node: NIRNode) -> np.ndarray:
    return np.asarray(vars(node).get("tau", vars(node).get("tau_mem")))


def _joined(arrays: Iterable[np.ndarray]) -> Floats:
    return np.concatenate([np.zeros(0), *map(np.ravel, arrays)]).astype(np.float64)


def _agreed(steps: Floats) -> float | None:
    """The step that all neurons point to, without the rounding of float32."""
    steps = steps[~np.isnan(steps)]  # An infinite time constant points to none.
    if len(steps) and 0 < steps[0] < np.inf and np.allclose(steps, steps[0], rtol=1e-3, atol=0):
        return float(f"{np.median(steps):.5g}")
    return None


@np.errstate(all="ignore")
def _spikingjelly_step(traits: Traits) -> float | None:
    """An IFNode has r = 1 / dt. A LIFNode has r = tau / dt, or else 1."""
    from_leaky = (traits.tau / traits.leaky_r)[traits.leaky_r != 1]
    return _agreed(np.concatenate([1 / traits.if_r, from_leaky]))


@np.errstate(all="ignore")
def _rockpool_step(traits: Traits) -> float | None:
    """It writes r = exp(-u) / u for u = dt / tau. Newton's method solves that for log u."""
    if (traits.leaky_r == 1).all():
        return None
    log_r = np.log(traits.leaky_r)
    log_u = np.minimum(-log_r, 3)
    for _ in range(20):
        log_u -= (np.exp(log_u) + log_u + log_r) / (np.exp(log_u) + 1)
    return _agreed(np.exp(log_u) * traits.tau)


def step_in_file(framework: str, traits: Traits) -> float | None:
    """The step in seconds, for the exporters whose parameters depend on it."""
    if framework == "spikingjelly":
        return _spikingjelly_step(traits)
    return _rockpool_step(traits) if framework == "rockpool" else None


@np.errstate(all="ignore")
def has_snntorchs_step(traits: Traits) -> bool:
    """Its exporter writes r = tau / dt, for one fixed dt."""
    is_endless = np.isinf(traits.tau) & np.isinf(traits.leaky_r)
    has_its_step = np.isclose(traits.tau / traits.leaky_r, SNNTORCH_STEP, rtol=1e-3, atol=0)
    all_have_it = (is_endless | has_its_step).all() and not len(traits.if_r)
    return bool(all_have_it and not (traits.leaky_r == 1).all())


def time_unit(framework: str, traits: Traits, dt: float | None) -> float:
    """The seconds that a time of 1 in the file stands for. `dt` is the user's step, if any."""
    # In seconds, no time constant could be shorter than the step.
    is_below_the_step = (traits.tau < 0.999 * (dt or NORSE_STEP)).any()
    is_scaled = is_below_the_step or (dt is not None and dt < _LONGEST_SCALED_STEP)
    return _NORSE_UNIT if framework == "norse" and is_scaled else 1.0


def step_in_file_unit(dt: float, unit: float) -> float:
    """A user may give Norse's step in seconds, or as its file counts it."""
    return dt if dt < _LONGEST_SCALED_STEP else dt / unit


def likely_framework(traits: Traits) -> str | None:
    """Name the framework whose exporter writes such numbers and names, if there is one."""
    every_r = np.concatenate([traits.if_r, traits.leaky_r])
    if not len(every_r):
        return None
    has_fx_names = any(re.fullmatch(r"input_1|_\d+", name) for name in traits.names)
    if (len(traits.if_r) and (traits.if_r >= 1000).all()) or (
        has_fx_names and not traits.are_float32
    ):
        return "spikingjelly"
    if has_snntorchs_step(traits):
        return "snntorch"
    step = _rockpool_step(traits)
    has_round_step = step is not None and step == float(f"{step:.1g}")
    if has_round_step or any(re.search(r"\d_\w+Torch$", name) for name in traits.names):
        return "rockpool"
    if traits.are_float32 and (every_r == 1).all():
        is_in_seconds = (traits.tau < 0.5).any()
        return "norse" if is_in_seconds or traits.has_scalar_ifs else "sinabs"
    return None
