"""How many neurons the mapper expects to send, and the cycles that their events should take.

These are the cost model's rates, applied to expected numbers. Arguments may be arrays.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sw_model.compiler.backend.portable_math import power
from sw_model.compiler.backend.target import Target
from sw_model.compiler.ir.graph import Edge, Graph, Layer
from sw_model.formats.numbers import Floats
from sw_model.formats.words import PIXELS_IN_TURN, QUAD, Feature, Model, Order, quads
from sw_model.timing import rules

# Without --calibrate, so many of the neurons are expected to send.
_BEHIND_A_RELU = 0.5
_SPIKES_OR_CHANGES = 0.05

# What busy banks add.
_CYCLES_A_BEAT = 1.06
_CYCLES_A_READ = 1.3


class SendRates(NamedTuple):
    """In what share of the calibration frames each neuron, and each input value, has sent."""

    layers: Mapping[str, Floats]  # each is [channels, rows, columns]
    inputs: Floats


class Workload:
    def __init__(self, graph: Graph, target: Target, measured: SendRates | None = None) -> None:
        self.lanes = target.lanes
        self.measured = measured
        self._graph = graph
        self._has_lists = Feature.SPARSE in target.features
        self._outgoing: dict[Layer, list[tuple[Edge, Layer]]] = {
            layer: [] for layer in graph.layers
        }
        for edge, layer in graph.edges():
            self._outgoing[edge.source].append((edge, layer))
        self._densities = {layer: float(np.mean(self.rates(layer))) for layer in graph.layers}
        self._fills = {
            edge: np.count_nonzero(edge.weights) / edge.weights.size for edge, _ in graph.edges()
        }

    def rates(self, layer: Layer) -> Floats | float:
        """How likely each neuron is to send."""
        if any(not reader.skips_zeros for _, reader in self._outgoing[layer]):
            return 1.0
        if self.measured is not None and layer.feed is not None:
            return np.where(layer.feed < 0, 0, self.measured.inputs[layer.feed])
        if self.measured is not None:
            return self.measured.layers[layer.name]
        sends_seldom = layer.neuron.model in (Model.DELTA, Model.SPIKING, Model.MULTI_SPIKING)
        if sends_seldom or (layer.is_input and self._graph.time != "frames"):
            return _SPIKES_OR_CHANGES
        return _BEHIND_A_RELU if layer.never_negative else 1.0

    def density(self, layer: Layer) -> float:
        """The share of its neurons that send. A layer that seemed silent may yet send a little."""
        return max(self._densities[layer], 0.01)

    def scan_cycles(self, layer: Layer, by_host: bool = False) -> float:
        """For each neuron, whether it sends or not."""
        if by_host:
            return min(1 / QUAD + self.density(layer), 1)
        passes = rules.passes(layer.activation.kind, layer.neuron.model, layer.neuron.decays)
        return max(passes, layer.channel_words * _CYCLES_A_READ)

    def axon_cycles(self, layer: Layer, axons: ArrayLike) -> Floats:
        """For each neuron, in an SCU. Several axons count as read anew, which is the worst case."""
        counts = np.asarray(axons, float)
        return self.density(layer) * np.where(counts > 1, _CYCLES_A_READ, 1) * counts

    def lanes_cycles(
        self,
        edge: Edge,
        channels: ArrayLike,
        kd: ArrayLike,
        pixels: ArrayLike,
        taps: ArrayLike,
        merges: ArrayLike = True,
    ) -> Floats:
        """What one core takes for the events of so many source `channels` and `pixels`.

        Each reaches `kd` channels there. The kernels of all those pixels land on `taps` pixels.
        If it `merges`, the depthwise events of one pixel share their beats.
        """
        density, words = self.density(edge.source), self.lanes // QUAD
        events = bundles = np.multiply(channels, density)
        if edge.kd == 1 and not is_reduction(edge):
            any_lane_sends = 1 - power(1 - density, self.lanes)
            merged = np.ceil(np.divide(channels, self.lanes)) * any_lane_sends
            bundles = np.where(merges, merged, events)
        beats = np.multiply(taps, self._beats_a_tap(edge, kd)) * _CYCLES_A_BEAT
        planning = np.multiply(pixels, rules.PLANNING / words)
        return np.maximum(bundles * np.maximum(beats, planning), events * pixels)

    def order(self, layer: Layer) -> Order:
        """Pixel by pixel, unless an event has too few beats to hide the wait for the one before."""
        if layer.is_input and self._graph.time == "frames" and self._is_a_picture(layer):
            # Neighbouring pixels are alike, so an edge detector's terms cancel within a channel.
            # Taken pixel by pixel, they first pile up, and binary16 loses more of the result.
            return Order.BY_CHANNEL
        beats = [self._beats_an_event(edge) for edge, _ in self._outgoing[layer] if edge.kd > 1]
        merges = any(
            edge.kd == 1 and edge.y.taps * edge.x.taps > 1 for edge, _ in self._outgoing[layer]
        )
        # With one planner, an event takes as long as that wait anyway.
        least_cycles = max(sum(beats), rules.PLANNING * QUAD / self.lanes)
        if merges or not beats or least_cycles >= rules.SAME_WORD or layer.state_planes > 1:
            return Order.BY_PIXEL
        in_four_pixels = least_cycles * PIXELS_IN_TURN[Order.FOUR_PIXELS] * self.density(layer)
        return Order.FOUR_PIXELS if in_four_pixels >= 2 * rules.SAME_WORD else Order.EIGHT_PIXELS

    def _is_a_picture(self, layer: Layer) -> bool:
        """It has a few channels, which some kernel of several taps adds up."""
        edges = (edge for edge, _ in self._outgoing[layer])
        return layer.depth <= QUAD and any(e.kd > 1 and e.y.taps * e.x.taps > 1 for e in edges)

    def _beats_a_tap(self, edge: Edge, kd: ArrayLike) -> Floats:
        dense = np.ceil(np.divide(kd, self.lanes))
        if not self._has_lists:
            return dense
        return np.minimum(dense, np.multiply(kd, self._fills[edge] * rules.CYCLES_AN_ENTRY))

    def _beats_an_event(self, edge: Edge) -> float:
        taps = len(edge.y.dst) / edge.y.sources * len(edge.x.dst) / edge.x.sources
        return taps * float(self._beats_a_tap(edge, quads(edge.kd) * QUAD))


def is_reduction(edge: Edge) -> bool:
    """Tell whether several source channels feed one and the same channel."""
    return edge.kd == 1 and len(edge.first) > 1 and bool(edge.first[0] == edge.first[1])
