"""From a model to an image: a front end, the passes, and the back end."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, cast

from sw_model.compiler.backend.goals import goal_named
from sw_model.compiler.backend.target import Target
from sw_model.compiler.calibration import calibration_frames
from sw_model.compiler.frontend.nir_import import file as nir_file
from sw_model.compiler.frontend.nir_import import model as nir_model
from sw_model.compiler.frontend.nir_import.importer import import_nir
from sw_model.compiler.frontend.nir_import.rule import SpikeOptions
from sw_model.compiler.ir.graph import Graph
from sw_model.compiler.options import (
    RESYNC,
    CompileOptions,
    SigmaDelta,
    check_calibration,
    check_sigma_delta,
    format_named,
)
from sw_model.compiler.pipeline import compile_graph
from sw_model.errors import DoesNotFit, SyncompError, SyncompWarning, wrong_argument
from sw_model.formats.config import MAX_CORE_KB, MeshSize, features_without
from sw_model.image import Image
from sw_model.inputs import Inputs

if TYPE_CHECKING:
    from nir import NIRGraph
    from onnx import ModelProto

    from sw_model.compiler.frontend.original import Original

    Source = str | PathLike[str] | ModelProto | NIRGraph


def compile_model(
    model: Source,
    *,
    weights: str = "int8",
    mesh: MeshSize = (12, 12),
    core_kb: int = MAX_CORE_KB,
    goal: str = "memory",
    input_shapes: Sequence[Sequence[int]] = (),
    layer_weights: Mapping[str, str] | None = None,
    share_states: bool = True,
    without: Sequence[str] = (),
    framework: str | None = None,
    dt: float | None = None,
    subtract: bool = False,
    reset: str | None = None,
    multi_spike: bool = False,
    single_spike: bool = False,
    v_min: float | None = None,
    sigma_delta: float | None = None,
    calibrate: Inputs | None = None,
    resync: int | None = None,
    max_error: float | None = None,
    lanes: int = 4,
    chip: MeshSize | None = None,
) -> Image:
    """Compile a model, or an ONNX, TFLite or NIR file. docs/api.md describes the options."""
    if not isinstance(without, Iterable):
        raise wrong_argument("without", without, "a list of features")
    if not isinstance(layer_weights or {}, Mapping):
        raise wrong_argument("layer_weights", layer_weights, "a dict from names to formats")
    _check_shapes(input_shapes)
    features = features_without(without)
    options = CompileOptions(
        goal=goal_named(goal, share_states),
        target=Target(mesh, core_kb, features, lanes, chip),
        weights=format_named(weights),
        layer_weights={layer: format_named(name) for layer, name in (layer_weights or {}).items()},
        calibration=calibrate,
    )
    rule = SpikeOptions(framework, dt, subtract, reset, multi_spike, single_spike, v_min)
    check_calibration(calibrate is not None, max_error)
    check_sigma_delta(sigma_delta, calibrate is not None, resync)

    loaded = _loaded(model)
    if nir_model.is_graph(loaded):
        for option, value in (("--sigma-delta", sigma_delta), ("--max-error", max_error)):
            if value is not None:
                raise SyncompError(f"{option} is for ONNX models, and this is an NIR graph")

    def compiled(graph: Graph) -> Image:
        own = options
        if sigma_delta is not None:
            frames = None if calibrate is None else calibration_frames(graph, calibrate)
            video = SigmaDelta(sigma_delta, frames, RESYNC if resync is None else resync)
            own = replace(options, sigma_delta=video)
        if max_error is None or calibrate is None:
            return compile_graph(graph, own)
        from sw_model.compiler.tuning.search import compile_within  # It loads ONNX.

        return compile_within(graph, cast("Original", loaded), own, calibrate, max_error)

    image = _on_the_chip_if_it_fits(loaded, input_shapes, rule, options.target, compiled)
    if not nir_model.is_graph(loaded):
        image = replace(image, input_ranges=loaded.input_ranges)
    if image.why_no_hardware:
        warnings.warn(image.why_no_hardware, SyncompWarning, stacklevel=2)
    return image


def _check_shapes(input_shapes: Sequence[Sequence[int]]) -> None:
    wanted = "a list with a shape for each input, as in [(1, 3, 32, 32)]"
    shapes = () if input_shapes is None else input_shapes
    if not isinstance(shapes, Iterable) or any(isinstance(shape, str | int) for shape in shapes):
        raise SyncompError(f"input_shapes must be {wanted}, but is {input_shapes!r}")


def import_model(model: Source, input_shapes: Sequence[Sequence[int]] = ()) -> Graph:
    """Build the layer graph, with the front end that suits the model."""
    return _imported(_loaded(model), input_shapes, SpikeOptions())


def _on_the_chip_if_it_fits(
    model: Original | NIRGraph,
    input_shapes: Sequence[Sequence[int]],
    rule: SpikeOptions,
    target: Target,
    compiled: Callable[[Graph], Image],
) -> Image:
    """A segmenter's last resize can outgrow all its layers. The host then takes that over."""
    graph = _imported(model, input_shapes, rule, target.most_states)
    try:
        return compiled(graph)
    except DoesNotFit:
        if nir_model.is_graph(model):
            raise
        if not any(node.op_type in ("Resize", "Upsample") for node in model.proto.graph.node):
            raise
        with suppress(SyncompError):
            smaller = _imported(model, input_shapes, rule, resizes_on_host=True)
            if smaller.tail != graph.tail:
                return compiled(smaller)
        raise


def _loaded(model: Source) -> Original | NIRGraph:
    if isinstance(model, str | PathLike) and nir_file.is_nir_file(Path(model)):
        return nir_file.load(Path(model))
    if nir_model.is_graph(model):
        return model
    # ONNX takes a second to load, which running an image should not pay.
    from onnx import ModelProto

    from sw_model.compiler.frontend.original import Original

    if isinstance(model, str | PathLike):
        return Original.load(Path(model))
    if not isinstance(model, ModelProto):
        raise wrong_argument("model", model, "a path, an onnx.ModelProto or a nir.NIRGraph")
    return Original(model)


def _imported(
    model: Original | NIRGraph,
    input_shapes: Sequence[Sequence[int]],
    rule: SpikeOptions,
    most_states: int | None = None,
    resizes_on_host: bool = False,
) -> Graph:
    if nir_model.is_graph(model):
        return import_nir(model, input_shapes, rule)
    if rule != SpikeOptions():
        given = next(
            name for name, value in vars(rule).items() if value != vars(SpikeOptions())[name]
        )
        raise SyncompError(f"--{given.replace('_', '-')} is one of the options for NIR graphs")
    from sw_model.compiler.frontend.onnx_import.importer import import_onnx

    if model.tflite is not None and input_shapes:
        raise SyncompError("--input-shape is not for a TFLite model, whose file fixes every shape")
    return import_onnx(model.proto, input_shapes, most_states, resizes_on_host)
