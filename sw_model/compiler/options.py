"""The options that the passes and the back end go by, and the checks on what a user gives."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from math import inf
from numbers import Real

from sw_model.compiler.backend.goals import Goal, MemoryGoal
from sw_model.compiler.backend.target import Target
from sw_model.compiler.ir.estimates import Sizes
from sw_model.compiler.ir.graph import Graph
from sw_model.errors import SyncompError, wrong_argument
from sw_model.formats.numbers import Halves
from sw_model.formats.words import WeightFormat
from sw_model.inputs import Inputs

RESYNC = 64

_FORMATS = {weight_format.name.lower(): weight_format for weight_format in WeightFormat}


@dataclass(frozen=True)
class SigmaDelta:
    """A change is sent once it is above this `share` of the RMS, which the `frames` give."""

    share: float
    frames: Halves | None = None  # A share of 0 needs none.
    resync: int = RESYNC


@dataclass(frozen=True)
class Tuning:
    """What --max-error has measured and chosen. Each mapping's keys are layers' names."""

    sizes: Mapping[str, Sizes] | None = None
    formats: Mapping[str, WeightFormat] = field(default_factory=dict)
    part_lengths: Mapping[str, int] = field(default_factory=dict)
    round_weights: Callable[[Graph], None] = lambda _: None


@dataclass(frozen=True)
class CompileOptions:
    target: Target = field(default_factory=Target)
    goal: Goal = field(default_factory=MemoryGoal)
    weights: WeightFormat = WeightFormat.INT8
    # The keys are what `names.layers_meant_by` takes. The last that matches a layer wins.
    layer_weights: Mapping[str, WeightFormat] = field(default_factory=dict)
    sigma_delta: SigmaDelta | None = None
    calibration: Inputs | None = None  # The mapper goes by their sparsity.
    tuning: Tuning = field(default_factory=Tuning)


def format_named(name: str) -> WeightFormat:
    if name not in _FORMATS:
        raise SyncompError(f"weights are one of {', '.join(_FORMATS)}, not {name!r}")
    return _FORMATS[name]


def check_max_error(max_error: float | None) -> None:
    if max_error is None:
        return
    if not isinstance(max_error, Real):
        raise wrong_argument("max_error", max_error, "a number, as in 0.03")
    if not 0 <= max_error <= 1:
        raise SyncompError(f"--max-error is from 0 to 1, as in 0.03 for 3%, not {max_error:g}")


def check_calibration(calibrates: bool, max_error: float | None) -> None:
    check_max_error(max_error)
    if max_error is not None and not calibrates:
        raise SyncompError("--max-error needs --calibrate: some typical samples")


def check_sigma_delta(share: float | None, calibrates: bool, resync: int | None) -> None:
    if share is None:
        if resync is not None:
            raise SyncompError("--resync needs --sigma-delta")
        return
    if not 0 <= share < inf:
        raise SyncompError(f"--sigma-delta is a share of the RMS, as in 0.03, not {share!r}")
    if share > 0 and not calibrates:
        raise SyncompError("--sigma-delta needs --calibrate: a few typical frames")
    if resync is not None and resync < 0:
        raise SyncompError(f"--resync is a number of frames, or 0 for never, not {resync!r}")
