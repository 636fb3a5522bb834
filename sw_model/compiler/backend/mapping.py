"""From a lowered graph to an image: tries ways to cut it, and keeps the best that can be placed."""

from contextlib import suppress
from dataclasses import dataclass

from sw_model.compiler.backend.cores import TIGHT_PACKINGS, Packing
from sw_model.compiler.backend.cut import cut
from sw_model.compiler.backend.emit import Emitter
from sw_model.compiler.backend.fragments import DoesNotFit, Fragment
from sw_model.compiler.backend.pieces import Encoder
from sw_model.compiler.backend.place import REACH, core_count, place
from sw_model.compiler.backend.schedule import schedule
from sw_model.compiler.backend.spread import Spread, spreads
from sw_model.compiler.ir.graph import Graph
from sw_model.errors import SyncompError
from sw_model.formats.config import ALL_FEATURES, MAX_CORE_KB, Config, MeshSize, check_mesh
from sw_model.formats.words import Feature
from sw_model.image import Image

GOALS = ("memory", "latency")


@dataclass(frozen=True)
class Target:
    mesh: MeshSize = (12, 12)
    core_kb: int = MAX_CORE_KB
    goal: str = "memory"
    share_states: bool = True
    features: Feature = ALL_FEATURES

    def __post_init__(self) -> None:
        if self.goal not in GOALS:
            raise SyncompError(f"the goal is memory or latency, not {self.goal!r}")
        check_mesh(self.mesh)
        Config(core_kb=self.core_kb)

    @property
    def words(self) -> int:
        return Config(core_kb=self.core_kb).words


def map_graph(graph: Graph, encoder: Encoder, target: Target) -> Image:
    def image(fragments: list[Fragment]) -> Image:
        places = place(fragments, target.mesh, target.core_kb)
        return Emitter(graph, fragments, places).image(schedule(fragments), target.core_kb)

    if target.goal == "latency":
        # The second count makes a square in which every core reaches every other.
        columns, rows = target.mesh
        for cores in dict.fromkeys(
            [columns * rows, min(columns, REACH + 1) * min(rows, REACH + 1)]
        ):
            for spread in spreads(graph, cores):
                with suppress(DoesNotFit):  # a network that fills the mesh is spread already
                    return image(cut(graph, encoder, target.words, spread, Packing(shares=False)))

    shares = target.share_states and graph.time == "frames"
    best = cut(graph, encoder, target.words, Spread(), Packing(shares))
    with suppress(DoesNotFit):
        return image(best)
    # Tighter packings make more fragments, and so more descriptors and events.
    for tried, packing in enumerate(TIGHT_PACKINGS if shares else ()):
        if tried >= 2 and core_count(best) > 1.1 * target.mesh[0] * target.mesh[1]:
            break
        with suppress(DoesNotFit):
            fragments = cut(graph, encoder, target.words, Spread(), packing)
            best = min(best, fragments, key=core_count)
            return image(fragments)
    return image(best)  # which says why not
