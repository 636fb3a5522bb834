"""Giving each part of each layer a core, so that most events travel only between neighbours.

One layer at a time takes the cores that cost it least, while the others stay. If some core is then
too full or some axon too long, these things cost more, and all layers choose again.
"""

from collections.abc import Mapping
from itertools import product
from math import sqrt
from typing import NamedTuple

import numpy as np

from sw_model.compiler.backend.cutting.arena import Lifetime
from sw_model.compiler.backend.pieces import Encoder
from sw_model.compiler.backend.place import distances, excess_between
from sw_model.compiler.backend.portable_math import power
from sw_model.compiler.backend.tiles.parts import Parts, traffic
from sw_model.compiler.ir.graph import Layer
from sw_model.formats.config import MeshSize
from sw_model.formats.numbers import Floats, Ints
from sw_model.formats.words import HOST_ID

_ROUNDS = 50
_PATIENCE = 10  # rounds without progress
ARENA_GAPS = 1.05  # States that come and go leave some words unused between them.
_LAYERS_AT_ONCE = 4  # in a wavefront

# What makes a core a poor choice for a part. A hop for each of its events counts 1.
_FROM_HOME = 0.5  # for the square of its distance from where the part belongs
_LARGE_FROM_HOME = 10.0  # and so much more, for a part that would fill a core
_BUSY = 2.0  # for holding a layer that could otherwise work at the same time
_FILLED = 100.0  # for a whole core's words or populations, if it is half full
_OVERFILLED = 100.0  # for a whole core's words or populations too many
_TOO_FAR = 100.0  # for each hop that its longest axons lack
_DEARER = 1.2  # Each round multiplies the last two by this.
_GRUDGE = 200.0  # What was too much for a core makes its words so much dearer in later rounds.


class _Link(NamedTuple):
    other: Layer
    packets: Floats  # [own parts, the other's]


class Placer:
    """`places` is [cores, 2], and `capacity` is a core's words."""

    def __init__(
        self,
        parts: Mapping[Layer, Parts],
        lifetimes: Mapping[Layer, Lifetime],
        places: Ints,
        capacity: int,
        encoder: Encoder,
        chip: MeshSize | None,
    ) -> None:
        self._parts = {layer: own for layer, own in parts.items() if not own.tiling.by_host}
        self._numbers = {layer: number for number, layer in enumerate(parts)}
        self._places = places
        self._capacity = capacity
        self._times = {
            layer: slice(own.first + 1, own.last + 2) for layer, own in lifetimes.items()
        }
        self._hops = distances(places, chip).astype(float)
        self._excess = excess_between(places).astype(float)
        cuts = {layer: own.channel_cuts for layer, own in parts.items()}
        self._words = {layer: own.loaded_words(encoder, cuts) for layer, own in self._parts.items()}
        self._links: dict[Layer, list[_Link]] = {layer: [] for layer in self._parts}
        for layer, own in self._parts.items():
            for edge in layer.edges:
                if edge.source in self._parts:
                    packets = traffic(edge, parts[edge.source], own)
                    self._links[edge.source].append(_Link(layer, packets))
                    self._links[layer].append(_Link(edge.source, packets.T))
                    self._words[edge.source] += np.count_nonzero(packets, axis=1)  # the axons

        self.cores: dict[Layer, Ints] = {}  # of each part
        self._loaded = np.zeros(len(places))
        self._states = np.zeros((len(parts) + 2, len(places)))  # in use as each layer fires
        self._holds = np.zeros((len(parts), len(places)))
        self._grudges = np.zeros(len(places))
        self._strictness = 1.0

    @property
    def fills(self) -> Floats:
        """Of each core: its words or its populations, as a share of what it can hold."""
        words = (self._loaded + ARENA_GAPS * self._states.max(axis=0)) / self._capacity
        return np.maximum(words, self._holds.sum(axis=0) / HOST_ID)

    def adopt(self, cores: Mapping[Layer, Ints]) -> None:
        """Takes these cores, in place of a search."""
        for layer in self._parts:
            self.cores[layer] = cores[layer]
            self._occupy(layer, 1)

    def place_all(self) -> bool:
        """Returns whether every part is within reach of its readers."""
        overfills = []
        for _ in range(_ROUNDS):
            for layer in reversed(self._parts):
                self._place(layer)
            overfill = np.maximum(self.fills - 1, 0)
            overfills.append(overfill.sum())
            is_stuck = len(overfills) > _PATIENCE and overfills[-1] >= 0.97 * overfills[-_PATIENCE]
            if is_stuck or (not overfill.any() and self._all_reach()):
                break
            self._grudges += _GRUDGE * overfill
            self._strictness *= _DEARER
        return self._all_reach()

    def _place(self, layer: Layer) -> None:
        from scipy.optimize import linear_sum_assignment  # It is slow to load.

        if layer in self.cores:
            self._occupy(layer, -1)
            del self.cores[layer]
        costs = self._mean_hops(layer) + self._cost_of_room(layer) + self._cost_of_company(layer)
        costs += _TOO_FAR * self._strictness * self._hops_lacking(layer)
        # A large part would go far for room, and so put its layer out of the next one's reach.
        words = self._words[layer] + self._parts[layer].state_words
        weight = _FROM_HOME + _LARGE_FROM_HOME * words.mean() / self._capacity
        costs += weight * self._distances_from_home(layer, costs / weight)
        _, self.cores[layer] = linear_sum_assignment(costs)
        self._occupy(layer, 1)

    def _occupy(self, layer: Layer, sign: int) -> None:
        parts, cores = self._parts[layer], self.cores[layer]
        self._loaded[cores] += sign * self._words[layer]
        self._states[self._times[layer], cores] += sign * parts.state_words
        self._holds[self._numbers[layer], cores] += sign

    def _placed_links(self, layer: Layer) -> list[tuple[Floats, Ints]]:
        links = self._links[layer]
        return [(packets, self.cores[other]) for other, packets in links if other in self.cores]

    def _mean_hops(self, layer: Layer) -> Floats:
        """[parts, cores], as are all the costs."""
        hops = np.zeros((len(self._parts[layer]), len(self._places)))
        count = np.full((len(hops), 1), 1e-9)
        for packets, cores in self._placed_links(layer):
            hops += packets @ self._hops[cores]
            count += packets.sum(axis=1, keepdims=True)
        return hops / count

    def _hops_lacking(self, layer: Layer) -> Floats:
        lacking = np.zeros((len(self._parts[layer]), len(self._places)))
        for packets, cores in self._placed_links(layer):
            are_linked = (packets > 0).astype(float)
            most_axons = max(are_linked.sum(axis=1).max(), 1)
            lacking += are_linked @ self._excess[cores] / sqrt(most_axons)
        return lacking

    def _all_reach(self) -> bool:
        return not any(
            self._hops_lacking(layer)[np.arange(len(cores)), cores].any()
            for layer, cores in self.cores.items()
        )

    def _cost_of_room(self, layer: Layer) -> Floats:
        parts = self._parts[layer]
        arenas = self._states.max(axis=0)
        in_use = self._states[self._times[layer]].max(axis=0)
        grown = np.maximum(arenas, in_use + parts.state_words[:, None])
        before = (self._loaded + ARENA_GAPS * arenas) / self._capacity
        after = (self._loaded + self._words[layer][:, None] + ARENA_GAPS * grown) / self._capacity
        populations = self._holds.sum(axis=0) / HOST_ID
        of_words = self._cost_of(after) - self._cost_of(before)
        return of_words + self._cost_of(populations + 1 / HOST_ID) - self._cost_of(populations)

    def _cost_of(self, fills: Floats) -> Floats:
        """It rises ever faster, so that words go to the emptier cores first."""
        overfilled = _OVERFILLED * self._strictness * np.maximum(fills - 1, 0)
        return _FILLED * (fills**2 + power(fills, 5) / 2) + self._grudges * fills + overfilled

    def _cost_of_company(self, layer: Layer) -> Floats:
        apart = abs(np.arange(len(self._holds)) - self._numbers[layer])
        return _BUSY * np.clip(2 - 2 * apart / _LAYERS_AT_ONCE, 0, 1) @ self._holds

    def _distances_from_home(self, layer: Layer, costs: Floats) -> Floats:
        """Squared. The parts lie in a rectangle, wherever its cores cost least."""
        parts, sides = self._parts[layer], self._sides(layer)
        mesh, margins = self._places.max(axis=0) + 1, (sides - 1) / 2
        lines = (
            np.arange(margin, size - 1 - margin + 0.01, 0.5)
            for margin, size in zip(margins, mesh, strict=True)
        )
        centres = np.array(list(product(*lines)))
        typical = costs.min(axis=0) if parts.tiling.tiles > 1 else costs.mean(axis=0)
        around = np.square(self._places - centres[:, None]).sum(axis=2) + typical
        centre = centres[np.sort(around, axis=1)[:, : len(parts)].sum(axis=1).argmin()]
        return np.square(self._places - (centre + parts.layout(sides))[:, None]).sum(axis=2)

    def _sides(self, layer: Layer) -> Floats:
        """Just large enough. But tiles spread out as far as the layers that they are linked to."""
        count, mesh = len(self._parts[layer]), self._places.max(axis=0) + 1
        # A square, unless the mesh is too narrow one way. The other side then makes up for it.
        columns, rows = np.minimum(sqrt(count), mesh)
        sides = np.minimum((count / rows, count / columns), mesh)
        links = self._placed_links(layer)
        if self._parts[layer].tiling.tiles > 1 and links:
            places = self._places[np.concatenate([cores for _, cores in links])]
            # An even spread over n places has a variance of (n * n - 1) / 12.
            sides = np.clip(np.sqrt(12 * places.var(axis=0) + 1), sides, mesh)
        return sides
