"""The layer graph that every pass works on. `validate.py` states its rules."""

from collections.abc import Iterator
from copy import copy, deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod

import numpy as np

from sw_model.compiler.ir.axes import Axis, best_shifts
from sw_model.compiler.ir.channels import ActivationFunction, NeuronModel
from sw_model.compiler.ir.runs import Run
from sw_model.formats.numbers import Floats, Ints
from sw_model.formats.words import Activation, Feature, Model, Update, WeightFormat
from sw_model.image import HostStep, Magnifier, Probe, Tail, Tensor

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
    format: WeightFormat = WeightFormat.INT8

    @property
    def kd(self) -> int:
        """The number of destination channels that each source channel feeds."""
        return self.weights.shape[1]

    @property
    def destinations(self) -> Ints:
        """The destination channel of each weight, as [n, kd]."""
        return self.first[:, None] + np.arange(self.kd)

    @cached_property
    def channel_span(self) -> int:
        """The number of source channels from the first that is read to the last."""
        return int(self.channels[-1] - self.channels[0] + 1)

    @cached_property
    def is_aligned(self) -> bool:
        """Each channel feeds only the one of the same number."""
        return self.kd == 1 and np.array_equal(self.channels, self.first)

    @cached_property
    def shifts(self) -> tuple[int, int]:
        """The `us` and `sl` of the edge's axons and kernels."""
        return best_shifts(self.y, self.x)

    def runs(self, features: Feature) -> tuple[list[Run], list[Run]]:
        """Return the runs of rows and of columns, on hardware that has these features."""
        us, sl = self.shifts
        dilate = Feature.DILATION in features and sl == 0
        return self.y.runs(us, sl, dilate), self.x.runs(us, sl, dilate)

    def select(self, rows: Ints) -> "Edge":
        """Keep only the source channels `channels[rows]`."""
        return replace(
            self, channels=self.channels[rows], first=self.first[rows], weights=self.weights[rows]
        )

    def in_stretches(self, rows: int, columns: int) -> list["Edge"]:
        """Cut the edge, so that a destination reads at most so many rows and columns of each."""
        return [
            replace(self, weights=self.weights[:, :, y_taps, x_taps], y=y, x=x)
            for y, y_taps in self.y.stretches(rows)
            for x, x_taps in self.x.stretches(columns)
        ]

    def scaled(self, factors: Floats) -> "Edge":
        """Multiply each weight by the factor of its destination channel."""
        return replace(self, weights=self.weights * factors[self.destinations][:, :, None, None])


@dataclass(eq=False)
class Layer:
    """A feature map. Its edges `update` its states, and a new layer just fires those.

    An input layer has no edges, but a `feed`: the place of each neuron among the model's input
    values, or -1 for a zero.
    """

    name: str
    shape: Shape
    edges: list[Edge] = field(default_factory=list)
    update: Update = Update.ADD
    feed: Ints | None = None
    may_fuse: bool = True  # Otherwise it must round its values before its reader scales them.
    probe: Probe | None = None  # It finds the layer's values among the model's tensors.
    activation: ActivationFunction = field(init=False)
    neuron: NeuronModel = field(init=False)

    def __post_init__(self) -> None:
        self.activation = ActivationFunction.identity(self.depth)
        self.neuron = NeuronModel.plain(self.depth)

    @property
    def depth(self) -> int:
        return self.shape[0]

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def is_input(self) -> bool:
        return self.feed is not None

    @property
    def only_clips(self) -> bool:
        """Nothing but a clip follows the scale and the bias."""
        return self.activation.kind == Activation.CLIP and not self.neuron.keeps

    @property
    def is_linear(self) -> bool:
        """Nothing at all follows the scale and the bias."""
        return self.only_clips and self.activation.is_unclipped and not self.is_input

    @property
    def channel_words(self) -> int:
        """The number of words that hold one channel's values."""
        return 2 if self.activation.is_leaky or self.neuron.model != Model.PLAIN else 1

    @property
    def state_planes(self) -> int:
        """A delta neuron has a second state, which holds the value that it last sent."""
        return 2 if self.neuron.model == Model.DELTA else 1

    @property
    def never_negative(self) -> bool:
        activation = self.activation
        if (activation.low >= 0).all() and (activation.high >= 0).all():
            return True
        if self.update != Update.MAX or not self.is_linear:
            return False
        keeps_sign = (activation.scale >= 0).all() and (activation.bias >= 0).all()
        return bool(keeps_sign) and self.skips_zeros

    @property
    def skips_zeros(self) -> bool:
        """A state that starts at zero comes out right even if the sources send no zeros."""
        if self.update == Update.MAX:
            return all(edge.source.never_negative for edge in self.edges)
        return self.update == Update.ADD


def identity_edge(source: Layer) -> Edge:
    """Make an edge that copies `source` into a layer of the same shape."""
    d, h, w = source.shape
    every = np.arange(d)
    weights = np.ones((d, 1, 1, 1))
    return Edge(source, every, every, weights, Axis.identity(h), Axis.identity(w), exact=True)


def copy_of(source: Layer, role: str) -> Layer:
    """Make a layer that copies `source`, and name it for its role, as in "conv (relay)"."""
    return Layer(f"{source.name} ({role})", source.shape, [identity_edge(source)])


@dataclass
class Graph:
    """`layers` is in firing order, and an edge from a later layer carries the frame before.

    The `host` steps index the neurons of `results`, laid end to end. `inputs`, and the fields
    from `time` to `magnifiers`, are as in an Image.
    """

    layers: list[Layer]
    inputs: list[Tensor]
    results: list[Layer]
    host: list[HostStep]
    time: str = "frames"
    dt: float = 1.0
    rule: str = ""
    resync: int = 0
    tail: Tail | None = None
    needs_single_samples: bool = False
    magnifiers: tuple[Magnifier, ...] = ()
    quantised: bool = False  # The model came with integer weights.
    has_partial_sums: bool = False  # Layers were added to shorten long sums.

    def copy(self) -> "Graph":
        """Make a graph that passes can change apart from this one. The two share their weights."""
        twins = {layer: copy(layer) for layer in self.layers}
        for twin in twins.values():
            twin.activation = deepcopy(twin.activation)
            twin.neuron = deepcopy(twin.neuron)
            twin.edges = [copy(edge) for edge in twin.edges]
            for edge in twin.edges:
                edge.source = twins[edge.source]
        results = [twins[layer] for layer in self.results]
        return replace(self, layers=[*twins.values()], inputs=[*self.inputs], results=results)

    def edges(self) -> Iterator[tuple[Edge, Layer]]:
        """Yield every edge, with the layer that it feeds."""
        for layer in self.layers:
            for edge in layer.edges:
                yield edge, layer

    def places(self) -> dict[Layer, int]:
        """Return each layer's place in the firing order."""
        return {layer: place for place, layer in enumerate(self.layers)}

    def recurrent_edges(self) -> list[tuple[Edge, Layer]]:
        """Return those of `edges` that feed their own source or an earlier layer."""
        place = self.places()
        return [(edge, layer) for edge, layer in self.edges() if place[edge.source] >= place[layer]]

    def recurrent_sources(self) -> set[Layer]:
        return {edge.source for edge, _ in self.recurrent_edges()}

    def consumers(self) -> dict[Layer, list[Layer]]:
        """Return the layers that each layer feeds, once for each edge."""
        found: dict[Layer, list[Layer]] = {layer: [] for layer in self.layers}
        for edge, layer in self.edges():
            found[edge.source].append(layer)
        return found
