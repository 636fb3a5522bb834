"""The list of passes, and the loop that runs them and checks the graph after each."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from sw_model.compiler.calibration import measure_rms
from sw_model.compiler.ir.graph import Graph
from sw_model.compiler.ir.validate import (
    Rule,
    every_layer_is_read,
    names_are_unique,
    no_layer_feeds_itself,
    validate,
)
from sw_model.compiler.names import layers_meant_by
from sw_model.compiler.options import CompileOptions, SigmaDelta
from sw_model.compiler.passes.check_features import check_features
from sw_model.compiler.passes.choose_formats import choose_formats
from sw_model.compiler.passes.fuse import fuse
from sw_model.compiler.passes.prune import prune
from sw_model.compiler.passes.quantise import quantise
from sw_model.compiler.passes.relay_loops import relay_loops
from sw_model.compiler.passes.sigma_delta import SignalRms, send_changes
from sw_model.compiler.passes.split import split
from sw_model.compiler.passes.unique_names import name_uniquely
from sw_model.formats.words import Feature


@dataclass(frozen=True)
class GraphPass:
    """A pass changes the graph in place.

    A rule that it `establishes` is checked from then on, until a later pass `suspends` it.
    """

    name: str
    run: Callable[[Graph], None]
    establishes: Rule | None = None
    suspends: Rule | None = None


def passes_for(options: CompileOptions) -> list[GraphPass]:
    """List everything that happens between a front end and the back end."""
    words = options.target.core_words
    features = options.target.features
    passes = [
        GraphPass("prune", prune, establishes=every_layer_is_read),
        GraphPass("fuse", fuse, suspends=every_layer_is_read),
        GraphPass("prune fused layers", prune, establishes=every_layer_is_read),
        GraphPass("name layers", name_uniquely, establishes=names_are_unique),
        GraphPass("choose formats", lambda graph: _choose_formats(graph, options)),
        GraphPass("check features", lambda graph: check_features(graph, features)),
        GraphPass("split", lambda graph: split(graph, words, features), suspends=names_are_unique),
        GraphPass("relay loops", relay_loops, establishes=no_layer_feeds_itself),
        GraphPass("name added layers", name_uniquely, establishes=names_are_unique),
        GraphPass("quantise", quantise, suspends=names_are_unique),
    ]
    video = options.sigma_delta
    if video is not None:
        passes += [
            GraphPass("sigma-delta", lambda graph: _send_changes(graph, video, features)),
            GraphPass("name whole values", name_uniquely, establishes=names_are_unique),
        ]
    return passes


def run_passes(graph: Graph, passes: Iterable[GraphPass], last: str | None = None) -> None:
    """Check a front end's graph, and run the passes on it, up to the one named `last`."""
    validate(graph, after="import")
    established: list[Rule] = []
    for each in passes:
        each.run(graph)
        established = [rule for rule in established if rule is not each.suspends]
        if each.establishes is not None:
            established.append(each.establishes)
        validate(graph, after=each.name, further_rules=established)
        if each.name == last:
            return


def _choose_formats(graph: Graph, options: CompileOptions) -> None:
    names = [layer.name for layer in graph.layers]
    by_name = {}
    for given, weight_format in options.layer_weights.items():
        for name in layers_meant_by(given, names):
            by_name[name] = weight_format
    choose_formats(graph, options.weights, by_name)


def _send_changes(graph: Graph, settings: SigmaDelta, features: Feature) -> None:
    rms = SignalRms()
    if settings.share > 0 and settings.frames is not None:
        rms = measure_rms(graph, settings.frames, features)
    send_changes(graph, settings.share, rms)
