"""The compiler: named passes over one layer graph.

import -> lower (fuse, split, quantise, sigma-delta) -> cut -> place -> schedule -> emit
"""

from collections.abc import Mapping, Sequence
from math import inf
from os import PathLike
from pathlib import Path
from typing import Any

from sw_model.compiler.backend.mapping import Target, map_graph
from sw_model.compiler.backend.pieces import Encoder
from sw_model.compiler.frontend.nir_import import import_nir, is_nir
from sw_model.compiler.frontend.nir_import.cells import SpikeRule
from sw_model.compiler.ir.graph import Graph
from sw_model.compiler.passes import lower
from sw_model.compiler.passes.quantise import choose_formats, quantise, weight_format
from sw_model.compiler.passes.sigma_delta import send_changes
from sw_model.errors import SyncompError
from sw_model.formats.config import MAX_CORE_KB, MAX_MESH, MeshSize, feature_names, features_without
from sw_model.formats.words import Feature, WeightFormat
from sw_model.image import Image
from sw_model.inputs import input_frames

RESYNC = 64


def compile_model(
    model: str | PathLike[str] | Any,
    *,
    weights: str = "int8",
    mesh: MeshSize = (12, 12),
    core_kb: int = MAX_CORE_KB,
    goal: str = "memory",
    input_shapes: Sequence[Sequence[int]] = (),
    layer_weights: Mapping[str, str] | None = None,
    share_states: bool = True,
    without: Sequence[str] = (),
    dt: float | None = None,
    subtract: bool = False,
    multi_spike: bool = False,
    v_min: float | None = None,
    sigma_delta: float | None = None,
    calibrate: Any = None,
    resync: int | None = None,
) -> Image:
    """Compile an ONNX or NIR model, or a file of one. docs/api.md describes the options."""
    target = Target(mesh, core_kb, goal, share_states, features_without(without))
    for name in (weights, *(layer_weights or {}).values()):
        weight_format(name)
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
    options = dict(vars(target), weights=weights, layer_weights=layer_weights)
    return compile_graph(graph, **options, sigma_delta=sigma_delta, calibrate=calibrate)


def import_model(
    model: Any, input_shapes: Sequence[Sequence[int]] = (), rule: SpikeRule | None = None
) -> Graph:
    model, rule = Path(model) if isinstance(model, str | PathLike) else model, rule or SpikeRule()
    if is_nir(model):
        return import_nir(model, input_shapes, rule)
    if rule != SpikeRule():
        raise SyncompError("--dt, --subtract, --multi-spike and --v-min are for NIR graphs")
    # ONNX takes a second to load, which running an image should not pay.
    from sw_model.compiler.frontend.onnx_import import import_onnx
    from sw_model.compiler.frontend.onnx_import.model import load

    return import_onnx(load(model) if isinstance(model, Path) else model, input_shapes)


def compile_graph(
    graph: Graph,
    *,
    weights: str = "int8",
    layer_weights: Mapping[str, str] | None = None,
    sigma_delta: float | None = None,
    calibrate: Any = None,
    **target: Any,
) -> Image:
    """Every pass after the import. They change `graph`. `target` has the fields of a Target."""
    chip = Target(**target)
    encoder = Encoder(chip.features)
    frames = None if calibrate is None else input_frames(tuple(graph.inputs), calibrate)
    lower.fuse(graph)
    lower.name_uniquely(graph)
    choose_formats(graph, weights, layer_weights or {})
    _check_features(graph, chip.features)
    lower.split(graph, chip.words, encoder)
    lower.relay_loops(graph)
    lower.name_uniquely(graph)
    quantise(graph)
    if sigma_delta is not None:
        trial = map_graph(graph, encoder, Target((MAX_MESH, MAX_MESH))) if sigma_delta else None
        send_changes(graph, sigma_delta, trial, frames)
        lower.name_uniquely(graph)
    return map_graph(graph, encoder, chip)


def _check_features(graph: Graph, features: Feature) -> None:
    for layer in graph.layers:
        narrow = any(e.format == WeightFormat.INT4 and not e.exact for e in layer.edges)
        needs = Feature.INT4 * narrow | Feature.TABLE * bool(layer.curve)
        if missing := Feature(needs) & ~features:
            raise SyncompError(
                f"layer {layer.name!r} needs {feature_names(missing)}, which is left out"
            )
