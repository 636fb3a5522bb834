"""The pass that refuses a layer which needs hardware that was left out."""

from sw_model.compiler.ir.graph import Graph, Layer
from sw_model.errors import SyncompError
from sw_model.formats.config import feature_names
from sw_model.formats.words import Feature, WeightFormat


def check_features(graph: Graph, features: Feature) -> None:
    for layer in graph.layers:
        missing = _needed_by(layer) & ~features
        if missing:
            raise SyncompError(
                f"layer {layer.name!r} needs {feature_names(missing)}, which is left out"
            )


def _needed_by(layer: Layer) -> Feature:
    """Sparse and dilated kernels are never needed, as the back end can store zeros instead."""
    needed = Feature(0)
    if any(edge.format == WeightFormat.INT4 and not edge.exact for edge in layer.edges):
        needed |= Feature.INT4
    if layer.activation.curve is not None:
        needed |= Feature.TABLE
    return needed
