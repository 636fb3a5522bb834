"""How each framework steps its neurons. The table in docs/temporal.md is made from this one.

An NIR file holds differential equations. The step, the reset and much else are the framework's own,
and some exporters write parameters that their neurons do not follow.
"""

from dataclasses import dataclass
from enum import Enum


class Decay(Enum):
    """The share `k` of a state that a step keeps."""

    EULER = "1 - dt / tau"
    CLAMPED = "1 - dt / tau, held to 0..1"
    EXPONENTIAL = "exp(-dt / tau)"


class Gain(Enum):
    """What an input is multiplied by. For a synaptic current, `w_in` takes the place of `r`."""

    STEP_TIMES_R = "dt r"
    LOSS_TIMES_R = "(1 - k) r"
    R = "r"
    KEPT = "k"
    ONE = "1"


class SpikeReset(Enum):
    """What a spike does to the potential. The values are those of --reset."""

    HARD = "hard"
    SUBTRACT = "subtract"
    SUBTRACT_LATE = "subtract-late"

    @property
    def meaning(self) -> str:
        return {
            SpikeReset.HARD: "goes to v_reset",
            SpikeReset.SUBTRACT: "loses the threshold",
            SpikeReset.SUBTRACT_LATE: "loses the threshold a step later, after its decay",
        }[self]


@dataclass(frozen=True)
class Framework:
    """The rule of a framework's neurons, as they are by default."""

    title: str
    dt: float | None  # `exporters.py` finds another, where a file shows that it has one.
    decay: Decay = Decay.EULER
    if_gain: Gain = Gain.STEP_TIMES_R  # of I and IF
    li_gain: Gain = Gain.LOSS_TIMES_R
    lif_gain: Gain = Gain.LOSS_TIMES_R  # of LIF, and of the potential of CubaLI and CubaLIF
    current_gain: Gain = Gain.LOSS_TIMES_R
    fires_at_threshold: bool = False
    multi_spike: bool = False
    reset: SpikeReset = SpikeReset.HARD
    starts_at: tuple[str, ...] = ()  # The potential starts at the first of these that a node has.


SNNTORCH_STEP = 1e-4
NORSE_STEP = 1e-3

FRAMEWORKS = {
    "nir": Framework("NIR", dt=None),
    # Leaky, Synaptic, RLeaky and RSynaptic, in snntorch/_neurons, and export_nir.py.
    "snntorch": Framework(
        "snnTorch",
        dt=SNNTORCH_STEP,
        decay=Decay.CLAMPED,
        if_gain=Gain.R,
        reset=SpikeReset.SUBTRACT_LATE,
    ),
    # IAF, LIF and ExpLeak, in sinabs/layers, and nir.py. Time constants are counted in steps.
    "sinabs": Framework(
        "Sinabs",
        dt=1.0,
        decay=Decay.EXPONENTIAL,
        if_gain=Gain.R,
        li_gain=Gain.R,
        fires_at_threshold=True,
        multi_spike=True,
        reset=SpikeReset.SUBTRACT,
    ),
    # LIFCell, LIFBoxCell, LIBoxCell and IAFCell, in norse/torch, and utils/export_nir.py.
    "norse": Framework(
        "Norse",
        dt=NORSE_STEP,
        if_gain=Gain.R,
        current_gain=Gain.R,
        starts_at=("v_leak", "v_reset"),
    ),
    # LIFTorch, LIFNeuronTorch and ExpSynTorch, in rockpool/nn/modules/torch, and nir.py there.
    "rockpool": Framework(
        "Rockpool",
        dt=1e-3,
        decay=Decay.EXPONENTIAL,
        if_gain=Gain.R,
        li_gain=Gain.KEPT,
        lif_gain=Gain.ONE,
        current_gain=Gain.KEPT,
        fires_at_threshold=True,
        multi_spike=True,
        reset=SpikeReset.SUBTRACT,
    ),
    # IFNode, LIFNode, ParametricLIFNode and CUBALIFNode, and nir_exchange/to_nir.py.
    "spikingjelly": Framework(
        "SpikingJelly",
        dt=1e-4,
        fires_at_threshold=True,
        starts_at=("v_reset",),
    ),
}
