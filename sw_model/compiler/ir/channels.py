"""What a layer's neurons do when they fire. Every array here has one value for each channel."""

from dataclasses import dataclass

import numpy as np

from sw_model.formats.numbers import LARGEST, Floats
from sw_model.formats.words import Activation, Model


@dataclass(eq=False)
class ActivationFunction:
    """A neuron's activation is clip(leak(scale * state + bias), low, high).

    The leak multiplies negative values by `slope`. A `curve`, tanh or sigmoid, takes its place.
    """

    scale: Floats
    bias: Floats
    slope: Floats
    low: Floats
    high: Floats
    curve: Activation | None = None

    @classmethod
    def identity(cls, channels: int) -> "ActivationFunction":
        return cls(
            scale=np.ones(channels),
            bias=np.zeros(channels),
            slope=np.ones(channels),
            low=np.full(channels, -LARGEST),
            high=np.full(channels, LARGEST),
        )

    @property
    def is_leaky(self) -> bool:
        return bool((self.slope != 1).any())

    @property
    def is_unclipped(self) -> bool:
        return bool((self.low <= -LARGEST).all() and (self.high >= LARGEST).all())

    @property
    def bounds(self) -> Floats:
        """The largest size that the clip lets through, which is infinite if an end is open."""
        ends = np.maximum(np.abs(self.low), np.abs(self.high))
        return np.where(ends < LARGEST, ends, np.inf)

    @property
    def kind(self) -> Activation:
        """The function that the population's descriptor selects."""
        if self.curve is not None:
            return self.curve
        return Activation.LEAKY if self.is_leaky else Activation.CLIP


@dataclass(eq=False)
class NeuronModel:
    """What a neuron does with its activation, and what firing leaves in its state."""

    threshold: Floats  # A spike, or a change that is sent, must be above it.
    rest: Floats  # A spike leaves this state.
    decay: Floats  # After firing, a state grows by this times itself.
    model: Model = Model.PLAIN
    keeps: bool = False  # The states last from frame to frame.
    subtracts: bool = False  # A spike subtracts the threshold, and `rest` is not used.
    fires_at_threshold: bool = False  # A single spike need not be above the threshold.
    node: str = ""  # It names the NIR node, as a fused layer takes the name of its weights.
    stalls_at: Floats | None = None  # From here on, rounding drops what a spike adds to a state.

    @classmethod
    def plain(cls, channels: int) -> "NeuronModel":
        """A plain neuron sends its activation, and starts each frame afresh."""
        return cls(threshold=np.zeros(channels), rest=np.zeros(channels), decay=np.zeros(channels))

    @property
    def decays(self) -> bool:
        return bool(self.decay.any())
