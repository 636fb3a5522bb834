"""The compiler: named passes over one layer graph.

import -> lower (fuse, split, quantise, sigma-delta) -> cut -> place -> schedule -> emit
"""

from collections.abc import Sequence
from contextlib import suppress
from math import inf
from os import PathLike
from pathlib import Path
from typing import Any

from sw_model.compiler import lower
from sw_model.compiler.cut import DoesNotFit, Fragment, cut
from sw_model.compiler.emit import Emitter
from sw_model.compiler.graph import Graph
from sw_model.compiler.nir_import import import_nir, is_nir
from sw_model.compiler.nir_import.cells import SpikeRule
from sw_model.compiler.pieces import Encoder
from sw_model.compiler.place import REACH, place
from sw_model.compiler.quantise import quantise
from sw_model.compiler.schedule import schedule
from sw_model.compiler.sigma_delta import send_changes
from sw_model.compiler.spread import Spread, spreads
from sw_model.config import MAX_CORE_KB, MAX_MESH, Config, Mesh, check_mesh
from sw_model.errors import SyncompError
from sw_model.host import input_frames
from sw_model.image import Image
from sw_model.words import WeightFormat

GOALS = ("memory", "latency")
FORMATS = {entry.name.lower(): entry for entry in WeightFormat}
RESYNC = 64


def compile_model(
    model: str | PathLike[str] | Any,
    *,
    weights: str = "int8",
    mesh: Mesh = (12, 12),
    core_kb: int = MAX_CORE_KB,
    goal: str = "memory",
    input_shapes: Sequence[Sequence[int]] = (),
    dt: float | None = None,
    subtract: bool = False,
    multi_spike: bool = False,
    v_min: float | None = None,
    sigma_delta: float | None = None,
    calibrate: Any = None,
    resync: int | None = None,
) -> Image:
    """Compile an ONNX or NIR model, or a file of one. docs/api.md describes the options."""
    _check_options(weights, mesh, core_kb, goal)
    if dt is not None and not 0 < dt < inf:
        raise SyncompError(f"--dt is a positive number of seconds, not {dt!r}")
    if v_min is not None and not -inf < v_min < inf:
        raise SyncompError(f"--v-min is a finite number, not {v_min!r}")
    if sigma_delta is None and (calibrate is not None or resync is not None):
        raise SyncompError("--calibrate and --resync need --sigma-delta")
    if sigma_delta is not None and not 0 <= sigma_delta < inf:
        raise SyncompError(f"--sigma-delta is a share of the RMS, as in 0.03, not {sigma_delta!r}")
    if sigma_delta and calibrate is None:
        raise SyncompError("--sigma-delta needs --calibrate: a few typical frames")
    if resync is not None and resync < 0:
        raise SyncompError(f"--resync is a number of frames, or 0 for never, not {resync!r}")

    graph = import_model(model, input_shapes, SpikeRule(dt, subtract, multi_spike, v_min))
    if sigma_delta is not None:
        if graph.time == "steps":
            raise SyncompError("--sigma-delta is for ONNX models, and this is an NIR graph")
        graph.time, graph.resync = "video", RESYNC if resync is None else resync
    options: dict[str, Any] = dict(weights=weights, mesh=mesh, core_kb=core_kb, goal=goal)
    return compile_graph(graph, **options, sigma_delta=sigma_delta, calibrate=calibrate)


def _check_options(weights: str, mesh: Mesh, core_kb: int, goal: str) -> None:
    if weights not in FORMATS:
        raise SyncompError(f"weights are one of {', '.join(FORMATS)}, not {weights!r}")
    if goal not in GOALS:
        raise SyncompError(f"the goal is memory or latency, not {goal!r}")
    check_mesh(mesh)
    Config(core_kb=core_kb)


def import_model(
    model: Any, input_shapes: Sequence[Sequence[int]] = (), rule: SpikeRule | None = None
) -> Graph:
    model, rule = Path(model) if isinstance(model, str | PathLike) else model, rule or SpikeRule()
    if is_nir(model):
        return import_nir(model, input_shapes, rule)
    if rule != SpikeRule():
        raise SyncompError("--dt, --subtract, --multi-spike and --v-min are for NIR graphs")
    # ONNX takes a second to load, which running an image should not pay.
    from sw_model.compiler.onnx_import import import_onnx
    from sw_model.compiler.onnx_import.model import load

    return import_onnx(load(model) if isinstance(model, Path) else model, input_shapes)


def compile_graph(
    graph: Graph,
    *,
    weights: str = "int8",
    mesh: Mesh = (12, 12),
    core_kb: int = MAX_CORE_KB,
    goal: str = "memory",
    sigma_delta: float | None = None,
    calibrate: Any = None,
) -> Image:
    """Every pass after the import. They change `graph`."""
    config, encoder = Config(core_kb=core_kb), Encoder(FORMATS[weights])
    frames = None if calibrate is None else input_frames(tuple(graph.inputs), calibrate)
    lower.fuse(graph)
    lower.split(graph, config.words, encoder)
    lower.relay_loops(graph)
    lower.name_uniquely(graph)
    quantise(graph, FORMATS[weights])
    if sigma_delta is not None:
        roomy = (MAX_MESH, MAX_MESH)
        trial = _map(graph, encoder, Config(), roomy, "memory") if sigma_delta else None
        send_changes(graph, sigma_delta, trial, frames)
        lower.name_uniquely(graph)
    return _map(graph, encoder, config, mesh, goal)


def _map(graph: Graph, encoder: Encoder, config: Config, mesh: Mesh, goal: str) -> Image:
    fragments, places = _cut_and_place(graph, encoder, config, mesh, goal)
    return Emitter(graph, fragments, places).image(schedule(fragments), config.core_kb)


def _cut_and_place(
    graph: Graph, encoder: Encoder, config: Config, mesh: Mesh, goal: str
) -> tuple[list[Fragment], list[tuple[int, int]]]:
    def attempt(spread: Spread) -> tuple[list[Fragment], list[tuple[int, int]]]:
        fragments = cut(graph, encoder, config.words, spread)
        return fragments, place(fragments, mesh, config.core_kb)

    if goal == "latency":
        # The second count makes a square in which every core reaches every other.
        for cores in dict.fromkeys(
            [mesh[0] * mesh[1], min(mesh[0], REACH + 1) * min(mesh[1], REACH + 1)]
        ):
            for spread in spreads(graph, cores):
                with suppress(DoesNotFit):  # a network that fills the mesh is spread already
                    return attempt(spread)
    return attempt(Spread())
