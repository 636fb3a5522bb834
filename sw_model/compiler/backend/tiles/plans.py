"""The tiled plans for a graph, from the fastest to the smallest."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np

from sw_model.compiler.backend.cutting.arena import Lifetime, TidyArena, lifetimes
from sw_model.compiler.backend.cutting.cores import CorePool, CoreSpace
from sw_model.compiler.backend.cutting.plan import CutPlan
from sw_model.compiler.backend.fragments import Fragment
from sw_model.compiler.backend.pieces import Encoder
from sw_model.compiler.backend.place import REACH, squarest_mesh
from sw_model.compiler.backend.portable_math import power
from sw_model.compiler.backend.target import Target
from sw_model.compiler.backend.tiles.parts import Parts, state_words_of
from sw_model.compiler.backend.tiles.placing import Placer
from sw_model.compiler.backend.tiles.tilings import TilingSearch
from sw_model.compiler.backend.workload import Workload
from sw_model.compiler.ir.graph import Graph, Layer
from sw_model.errors import DoesNotFit
from sw_model.formats.config import MeshSize
from sw_model.formats.numbers import Ints
from sw_model.formats.words import HOST_ID

_PRICE_STEP = 1.6
_PRICES = 22
_SLOWEST = 1e10  # cycles. More means that some layer has no tiling that will do
_FULLEST = 0.96  # of the cores' words
_ROOMY = 0.8  # of that. A plan that stays below it shares no states
_UNEVEN_STATES = 1.3  # Not every core has the most states in use at the same time.
_SPILL_HOPS = 10  # that a core's being full is worth, to what did not fit its own core


@dataclass(frozen=True, eq=False)
class Tiles(CutPlan):
    parts: Mapping[Layer, Parts]
    places: Ints  # [cores, 2]
    state_lifetimes: Mapping[Layer, Lifetime]
    encoder: Encoder
    cores: Mapping[Layer, Ints] | None = None  # of each part. Without them, a Placer chooses
    step_length: float | None = None
    chip: MeshSize | None = None  # The Placer avoids its edges.

    def core_pool(self, capacity: int) -> CorePool:
        return _PlacedCores(capacity, self)

    def lifetimes(self, graph: Graph) -> Mapping[Layer, Lifetime]:
        return self.state_lifetimes

    def row_cuts(self, layer: Layer) -> Sequence[int]:
        return self.parts[layer].row_cuts

    def column_cuts(self, layer: Layer) -> Sequence[int]:
        return self.parts[layer].column_cuts

    def channel_cuts(self, layer: Layer) -> Sequence[int]:
        return self.parts[layer].channel_cuts

    def host_fires(self, layer: Layer) -> bool:
        return bool(self.parts[layer].tiling.by_host)


@dataclass(frozen=True)
class TilePlanner:
    graph: Graph
    target: Target
    workload: Workload
    encoder: Encoder

    def plans(self, cores: int, share_states: bool, least_price: float) -> Iterator[Tiles]:
        """Yield plans for at most so many cores, at ever higher prices for memory.

        At the `least_price`, filling those cores costs that share of the fastest plan's cycles.
        """
        graph, core_words = self.graph, self.target.core_words
        search = TilingSearch(graph, self.workload, cores, core_words)
        room = _FULLEST * cores * core_words
        _, fastest, _ = search.best(0, 0)
        # Where a core cannot hold a part of every layer, populations are as scarce as words.
        words_a_fragment = core_words / HOST_ID / (1 if len(graph.layers) > HOST_ID else 16)
        shortest = lifetimes(graph, share_states)
        least_states = _UNEVEN_STATES * most_states_in_use(shortest)
        all_states = sum(map(_state_words, graph.layers))

        last = None
        for step in range(_PRICES):
            price = least_price * float(power(_PRICE_STEP, step)) * min(fastest, _SLOWEST) / room
            tilings, _, words = search.best(price, price * words_a_fragment)
            counts = [int(tiling.fragments) for tiling in tilings.values()]
            is_too_large = words + min(least_states, all_states) > room
            if tilings == last or is_too_large or sum(counts) > HOST_ID * cores:
                continue
            last = tilings
            is_roomy = words + all_states <= _ROOMY * room
            yield Tiles(
                parts={layer: Parts(layer, tilings[layer]) for layer in graph.layers},
                places=self._places(cores, counts, words + all_states),
                state_lifetimes=lifetimes(graph, share_states=False) if is_roomy else shortest,
                encoder=self.encoder,
                chip=self.target.chip,
            )

    def _places(self, cores: int, part_counts: list[int], words: float) -> Ints:
        """A small network keeps to a corner of a large mesh."""
        needed = 2 * max(*part_counts, words / self.target.core_words, sum(part_counts) / HOST_ID)
        used = min(cores, ceil(needed)) if max(part_counts) > 1 or needed > 2 else 1
        columns, rows = squarest_mesh(used, self.target.rtl_mesh)
        y, x = np.divmod(np.arange(min(cores, columns * rows)), columns)
        return np.stack([x, y], axis=1)


def _state_words(layer: Layer) -> int:
    return 0 if layer.is_input else state_words_of(layer)


def most_states_in_use(kept: Mapping[Layer, Lifetime]) -> int:
    """In words, of all times: before anything fires, as each layer does, and afterwards."""
    in_use = np.zeros(len(kept) + 2, np.int64)
    for layer, (first, last) in kept.items():
        in_use[first + 1 : last + 2] += _state_words(layer)
    return int(in_use.max())


class _PlacedCores(CorePool):
    """Offers a part the core that it was given. What does not fit there goes to a near one."""

    def __init__(self, capacity: int, plan: Tiles) -> None:
        super().__init__(capacity)
        self.cores = [CoreSpace(capacity, arena=TidyArena()) for _ in plan.places]
        self._plan = plan
        self._placer = Placer(
            plan.parts, plan.state_lifetimes, plan.places, capacity, plan.encoder, plan.chip
        )
        if plan.cores is not None:
            self._placer.adopt(plan.cores)
        elif not self._placer.place_all():
            raise DoesNotFit("the tiles cannot all reach their readers")

    def settle(self) -> None:
        for core in self.cores:
            core.arena.settle(room=core.capacity - core.loaded)

    def place_of(self, number: int) -> tuple[int, int]:
        x, y = self._plan.places[number].tolist()
        return x, y

    def candidates(self, patch: Fragment, channel: int) -> Iterator[int]:
        layer, box, places = patch.layer, patch.box, self._plan.places
        part = self._plan.parts[layer].number_at(channel, box.y0, box.x0)
        given = int(self._placer.cores[layer][part])
        yield given

        quad = box._replace(c0=channel, d=1)
        axons = (each for each in patch.connections if each.reads_channels_of(quad))
        readers = [each.destination.core or 0 for each in axons]
        farthest = abs(places[:, None] - places[readers]).max(axis=(1, 2), initial=0)
        costs = abs(places - places[given]).sum(axis=1) + _SPILL_HOPS * self._placer.fills
        yield from (
            core for core in np.argsort(costs, kind="stable").tolist() if farthest[core] <= REACH
        )
