"""The layer graph that every pass works on."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from sw_model.compiler.ir.axes import Axis
from sw_model.formats.numbers import LARGEST, Floats, Ints
from sw_model.formats.words import Activation, Model, Update, WeightFormat
from sw_model.image import HostStep, Tensor

Shape = tuple[int, int, int]  # depth, height, width


@dataclass(eq=False)
class Edge:
    """Source channel `channels[n]` feeds the channels from `first[n]` on, through `weights[n]`.

    `weights` is [n, kd, taps in y, taps in x], and `channels` is sorted, without repeats. The
    weights of an `exact` edge are structure (sums, pooling, resizing), never rounded to 8 bits.
    """

    source: "Layer"
    channels: Ints
    first: Ints
    weights: Floats
    y: Axis
    x: Axis
    exact: bool = False
    format: int = WeightFormat.INT8

    @property
    def kd(self) -> int:
        return self.weights.shape[1]

    @property
    def targets(self) -> Ints:
        """[n, kd]: the destination channel of each weight."""
        return self.first[:, None] + np.arange(self.kd)

    @cached_property
    def is_aligned(self) -> bool:
        """Each channel feeds only the one of the same number."""
        return self.kd == 1 and np.array_equal(self.channels, self.first)

    def select(self, rows: Ints | slice) -> "Edge":
        return replace(
            self, channels=self.channels[rows], first=self.first[rows], weights=self.weights[rows]
        )

    def scaled(self, by_target: Floats) -> "Edge":
        return replace(self, weights=self.weights * by_target[self.targets][:, :, None, None])


@dataclass(eq=False)
class Layer:
    """A feature map. A neuron fires clip(leak(scale * state + bias), low, high).

    The per-channel values may be given as scalars. `leak` multiplies negative values by `slope`.
    An input layer has `feed`, the place of each neuron among the model's inputs, and no states.
    """

    name: str
    shape: Shape
    edges: list[Edge] = field(default_factory=list)
    update: Update = Update.ADD
    scale: Floats = field(default_factory=lambda: np.array(1.0))
    bias: Floats = field(default_factory=lambda: np.array(0.0))
    slope: Floats = field(default_factory=lambda: np.array(1.0))
    low: Floats = field(default_factory=lambda: np.array(-LARGEST))
    high: Floats = field(default_factory=lambda: np.array(LARGEST))
    feed: Ints | None = None
    curve: Activation | None = None  # tanh or sigmoid, in place of the leak
    keeps: bool = False  # the states last from frame to frame
    model: Model = Model.PLAIN
    threshold: Floats = field(default_factory=lambda: np.array(0.0))
    rest: Floats = field(default_factory=lambda: np.array(0.0))
    decay: Floats = field(default_factory=lambda: np.array(0.0))
    subtracts: bool = False

    def __post_init__(self) -> None:
        for name in ("scale", "bias", "slope", "low", "high", "threshold", "rest", "decay"):
            setattr(self, name, np.full(self.shape[0], getattr(self, name), np.float64))

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1] * self.shape[2]

    @property
    def is_leaky(self) -> bool:
        return bool((self.slope != 1).any())

    @property
    def is_linear(self) -> bool:
        unclipped = (self.low <= -LARGEST).all() and (self.high >= LARGEST).all()
        return bool(unclipped) and self.only_clips and self.feed is None

    @property
    def only_clips(self) -> bool:
        return self.activation == Activation.CLIP and not self.keeps

    @property
    def activation(self) -> Activation:
        return self.curve or (Activation.LEAKY if self.is_leaky else Activation.CLIP)

    @property
    def channel_words(self) -> int:
        return 2 if self.is_leaky or self.model else 1

    @property
    def state_planes(self) -> int:
        return 2 if self.model == Model.DELTA else 1

    @property
    def never_negative(self) -> bool:
        if (self.low >= 0).all() and (self.high >= 0).all():
            return True
        keeps_sign = self.is_linear and (self.scale >= 0).all() and (self.bias >= 0).all()
        return bool(keeps_sign) and self.update == Update.MAX and self.skips_zeros

    @property
    def skips_zeros(self) -> bool:
        """Whether a state that starts at zero comes out right without the sources' zeros."""
        if self.update == Update.MAX:
            return all(edge.source.never_negative for edge in self.edges)
        return self.update == Update.ADD


def identity_edge(source: Layer) -> Edge:
    d, h, w = source.shape
    every = np.arange(d)
    return Edge(
        source, every, every, np.ones((d, 1, 1, 1)), Axis.identity(h), Axis.identity(w), True
    )


@dataclass
class Graph:
    """`layers` is in firing order, and an edge from a later layer carries the frame before.

    `host` indexes the neurons of `results`, laid end to end. The rest is as in an Image.
    """

    layers: list[Layer]
    inputs: list[Tensor]
    results: list[Layer]
    host: list[HostStep]
    time: str = "frames"
    dt: float = 1.0
    resync: int = 0
    quantised: bool = False  # the model came with integer weights

    def recurrent_sources(self) -> set[Layer]:
        place = {layer: n for n, layer in enumerate(self.layers)}
        edges = ((edge.source, layer) for layer in self.layers for edge in layer.edges)
        return {source for source, layer in edges if place[source] >= place[layer]}

    def consumers(self) -> dict[Layer, list[Layer]]:
        """One entry for each edge."""
        found: dict[Layer, list[Layer]] = {layer: [] for layer in self.layers}
        for layer in self.layers:
            for edge in layer.edges:
                found[edge.source].append(layer)
        return found
