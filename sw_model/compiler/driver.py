"""From a model to an image: a front end, the passes, and the back end."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from sw_model.compiler.backend.goals import goal_named
from sw_model.compiler.backend.mapping import map_graph
from sw_model.compiler.backend.target import Target
from sw_model.compiler.calibration import Samples, calibration_frames
from sw_model.compiler.frontend.nir_import import model as nir_model
from sw_model.compiler.frontend.nir_import.cells import SpikeRule
from sw_model.compiler.frontend.nir_import.importer import import_nir
from sw_model.compiler.ir.graph import Graph
from sw_model.compiler.options import (
    RESYNC,
    CompileOptions,
    SigmaDelta,
    check_sigma_delta,
    check_spike_rule,
    format_named,
)
from sw_model.compiler.pipeline import passes_for, run_passes
from sw_model.errors import SyncompError, SyncompWarning, wrong_argument
from sw_model.formats.config import MAX_CORE_KB, MeshSize, features_without
from sw_model.image import Image

if TYPE_CHECKING:
    from nir import NIRGraph
    from onnx import ModelProto


def compile_model(
    model: str | PathLike[str] | ModelProto | NIRGraph,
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
    calibrate: Samples | None = None,
    resync: int | None = None,
) -> Image:
    """Compile an ONNX or NIR model, or a file of one. docs/api.md describes the options."""
    if not isinstance(without, Iterable):
        raise wrong_argument("without", without, "a list of features")
    if not isinstance(layer_weights or {}, Mapping):
        raise wrong_argument("layer_weights", layer_weights, "a dict from names to formats")
    _check_shapes(input_shapes)
    features = features_without(without)
    options = CompileOptions(
        goal=goal_named(goal, share_states),
        target=Target(mesh, core_kb, features),
        weights=format_named(weights),
        layer_weights={layer: format_named(name) for layer, name in (layer_weights or {}).items()},
    )
    rule = SpikeRule(dt, subtract, multi_spike, v_min)
    check_spike_rule(rule)
    check_sigma_delta(sigma_delta, calibrate is not None, resync)

    graph = import_model(model, input_shapes, rule)
    if sigma_delta is not None:
        if graph.time == "steps":
            raise SyncompError("--sigma-delta is for ONNX models, and this is an NIR graph")
        frames = None if calibrate is None else calibration_frames(graph, calibrate)
        video = SigmaDelta(sigma_delta, frames, RESYNC if resync is None else resync)
        options = replace(options, sigma_delta=video)
    image = compile_graph(graph, options)
    if image.why_no_hardware:
        warnings.warn(image.why_no_hardware, SyncompWarning, stacklevel=2)
    return image


def _check_shapes(input_shapes: Sequence[Sequence[int]]) -> None:
    wanted = "a list with a shape for each input, as in [(1, 3, 32, 32)]"
    shapes = () if input_shapes is None else input_shapes
    if not isinstance(shapes, Iterable) or any(isinstance(shape, str | int) for shape in shapes):
        raise SyncompError(f"input_shapes must be {wanted}, but is {input_shapes!r}")


def import_model(
    model: str | PathLike[str] | ModelProto | NIRGraph,
    input_shapes: Sequence[Sequence[int]] = (),
    rule: SpikeRule | None = None,
) -> Graph:
    """Build the layer graph, with the front end that suits the model."""
    rule = rule or SpikeRule()
    if isinstance(model, str | PathLike):
        path = Path(model)
        if not nir_model.is_nir_file(path):
            return _import_onnx(path, input_shapes, rule)
        model = nir_model.load(path)
    if nir_model.is_graph(model):
        return import_nir(model, input_shapes, rule)
    return _import_onnx(model, input_shapes, rule)


def _import_onnx(
    model: Path | ModelProto, input_shapes: Sequence[Sequence[int]], rule: SpikeRule
) -> Graph:
    if rule != SpikeRule():
        raise SyncompError("--dt, --subtract, --multi-spike and --v-min are for NIR graphs")
    # ONNX takes a second to load, which running an image should not pay.
    from onnx import ModelProto

    from sw_model.compiler.frontend.onnx_import.importer import import_onnx
    from sw_model.compiler.frontend.onnx_import.model import load

    if not isinstance(model, Path | ModelProto):
        raise wrong_argument("model", model, "a path, an onnx.ModelProto or a nir.NIRGraph")
    return import_onnx(load(model) if isinstance(model, Path) else model, input_shapes)


def compile_graph(graph: Graph, options: CompileOptions) -> Image:
    """Do all that follows the front end. This changes `graph`."""
    if options.sigma_delta is not None:
        graph.time = "video"
        graph.resync = options.sigma_delta.resync
    run_passes(graph, passes_for(options))
    return map_graph(graph, options.target, options.goal)
