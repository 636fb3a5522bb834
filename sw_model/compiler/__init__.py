"""The compiler: named passes over one layer graph.

import -> lower (fuse, split, quantise) -> cut -> place -> schedule -> emit
"""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from sw_model.compiler import lower
from sw_model.compiler.cut import Cutter, DoesNotFit, Fragment
from sw_model.compiler.emit import Emitter
from sw_model.compiler.graph import Graph
from sw_model.compiler.pieces import Encoder
from sw_model.compiler.place import REACH, place
from sw_model.compiler.quantise import quantise
from sw_model.compiler.schedule import schedule
from sw_model.config import MAX_CORE_KB, Config, Mesh, check_mesh
from sw_model.errors import SyncompError
from sw_model.image import Image
from sw_model.words import WeightFormat

GOALS = ("memory", "latency")
FORMATS = {entry.name.lower(): entry for entry in WeightFormat}


def compile_model(
    model: str | PathLike[str] | Any,
    *,
    weights: str = "int8",
    mesh: Mesh = (12, 12),
    core_kb: int = MAX_CORE_KB,
    goal: str = "memory",
    input_shapes: Sequence[Sequence[int]] = (),
) -> Image:
    """Compile an ONNX file or `onnx.ModelProto`. `mesh` is the most that it may use."""
    check_options(weights, mesh, core_kb, goal)
    graph = import_model(model, input_shapes)
    return compile_graph(graph, weights=weights, mesh=mesh, core_kb=core_kb, goal=goal)


def check_options(weights: str, mesh: Mesh, core_kb: int, goal: str) -> None:
    if weights not in FORMATS:
        raise SyncompError(f"weights are one of {', '.join(FORMATS)}, not {weights!r}")
    if goal not in GOALS:
        raise SyncompError(f"the goal is memory or latency, not {goal!r}")
    check_mesh(mesh)
    Config(core_kb=core_kb)


def compile_graph(
    graph: Graph,
    *,
    weights: str = "int8",
    mesh: Mesh = (12, 12),
    core_kb: int = MAX_CORE_KB,
    goal: str = "memory",
) -> Image:
    """Every pass after the import. They change `graph`."""
    config, encoder = Config(core_kb=core_kb), Encoder(FORMATS[weights])
    lower.fuse(graph)
    lower.split(graph, config.words, encoder)
    lower.name_uniquely(graph)
    quantise(graph, FORMATS[weights])
    fragments, places = _cut_and_place(graph, encoder, config, mesh, goal)
    return Emitter(graph, fragments, places).image(schedule(fragments), core_kb)


def import_model(model: Any, input_shapes: Sequence[Sequence[int]]) -> Graph:
    # ONNX takes a second to load, which running an image should not pay.
    from sw_model.compiler.onnx_import import import_onnx
    from sw_model.compiler.onnx_import.model import load

    return import_onnx(
        load(Path(model)) if isinstance(model, str | PathLike) else model, input_shapes
    )


def _cut_and_place(
    graph: Graph, encoder: Encoder, config: Config, mesh: Mesh, goal: str
) -> tuple[list[Fragment], list[tuple[int, int]]]:
    def attempt(spread_over: int) -> tuple[list[Fragment], list[tuple[int, int]]]:
        fragments = Cutter(graph, encoder, config.words, spread_over).cut()
        return fragments, place(fragments, mesh, config.core_kb)

    if goal == "latency":
        # The second count makes a square in which every core reaches every other.
        for cores in dict.fromkeys(
            [mesh[0] * mesh[1], min(mesh[0], REACH + 1) * min(mesh[1], REACH + 1)]
        ):
            try:
                return attempt(cores)
            except DoesNotFit:
                continue  # a network that fills the mesh is spread already
    return attempt(0)
