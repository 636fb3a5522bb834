"""From a front end's graph to an image: the list of passes, and the loop that runs them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from sw_model.compiler.backend.mapping import map_graph
from sw_model.compiler.calibration import measure_rates, measure_rms
from sw_model.compiler.ir.graph import Graph
from sw_model.compiler.ir.validate import (
    Rule,
    every_layer_is_read,
    names_are_unique,
    no_layer_feeds_itself,
    validate,
)
from sw_model.compiler.names import formats_by_layer
from sw_model.compiler.options import CompileOptions, SigmaDelta
from sw_model.compiler.passes.check_features import check_features
from sw_model.compiler.passes.choose_formats import choose_formats
from sw_model.compiler.passes.fuse import fuse
from sw_model.compiler.passes.long_sums import shorten_long_sums
from sw_model.compiler.passes.prune import prune
from sw_model.compiler.passes.quantise import quantise
from sw_model.compiler.passes.relay_loops import relay_loops
from sw_model.compiler.passes.rescale import rescale
from sw_model.compiler.passes.sigma_delta import SignalRms, send_changes
from sw_model.compiler.passes.split import split
from sw_model.compiler.passes.stalls import find_stalls
from sw_model.compiler.passes.unique_names import name_uniquely
from sw_model.errors import DoesNotFit, warnings_if_it_succeeds
from sw_model.formats.words import Feature
from sw_model.image import Image

_FEW_STATES = 1 << 13  # So many are worth a try on any chip.


@dataclass(frozen=True)
class GraphPass:
    """A pass changes the graph in place.

    A rule that it `establishes` is checked from then on, until a later pass `suspends` it.
    """

    name: str
    run: Callable[[Graph], None]
    establishes: Rule | None = None
    suspends: Rule | None = None


def compile_graph(graph: Graph, options: CompileOptions) -> Image:
    """Do all that follows the front end. This changes `graph`."""
    if options.sigma_delta is not None:
        graph.time = "video"
        graph.resync = options.sigma_delta.resync
    rules = run_passes(graph, _passes_on_weights(options))
    with_long_sums = graph.copy()
    run_passes(graph, _passes_on_layers(options, may_add_parts=True), established=rules)
    try:
        return _mapped(graph, options)
    except DoesNotFit:
        if not graph.has_partial_sums:
            raise
    with warnings_if_it_succeeds():
        passes = _passes_on_layers(options, may_add_parts=False)
        run_passes(with_long_sums, passes, established=rules)
        return _mapped(with_long_sums, options)


def _mapped(graph: Graph, options: CompileOptions) -> Image:
    rates = None
    if options.calibration is not None:
        rates = measure_rates(graph, options.calibration, options.target.features)
    return map_graph(graph, options.target, options.goal, rates)


def passes_for(options: CompileOptions) -> list[GraphPass]:
    """List everything that happens between a front end and the back end."""
    return _passes_on_weights(options) + _passes_on_layers(options, may_add_parts=True)


def _passes_on_weights(options: CompileOptions) -> list[GraphPass]:
    features = options.target.features
    return [
        GraphPass("prune", prune, establishes=every_layer_is_read),
        GraphPass("fuse", fuse, suspends=every_layer_is_read),
        GraphPass("prune fused layers", prune, establishes=every_layer_is_read),
        GraphPass("name layers", name_uniquely, establishes=names_are_unique),
        GraphPass("choose formats", lambda graph: _choose_formats(graph, options)),
        GraphPass("check features", lambda graph: check_features(graph, features)),
        GraphPass("rescale", lambda graph: rescale(graph, options.tuning.sizes)),
        GraphPass("quantise", quantise, suspends=names_are_unique),
        GraphPass("find stalls", find_stalls),
        GraphPass("round", options.tuning.round_weights),
    ]


def _passes_on_layers(options: CompileOptions, may_add_parts: bool) -> list[GraphPass]:
    """These add layers. Unless they `may_add_parts`, long sums stay long."""
    words = options.target.core_words
    features = options.target.features

    def shorten(graph: Graph) -> None:
        spare_states = _spare_states(graph, options) if may_add_parts else 0
        shorten_long_sums(graph, spare_states, options.tuning.part_lengths)

    def relay(graph: Graph) -> None:
        split(graph, words, features, only=relay_loops(graph))  # A wide copy needs that too.

    passes = [
        GraphPass("shorten long sums", shorten),
        GraphPass("split", lambda graph: split(graph, words, features)),
        GraphPass("relay loops", relay, establishes=no_layer_feeds_itself),
        GraphPass("name added layers", name_uniquely, establishes=names_are_unique),
    ]
    video = options.sigma_delta
    if video is not None:
        passes += [
            GraphPass(
                "sigma-delta",
                lambda graph: _send_changes(graph, video, features),
                suspends=names_are_unique,
            ),
            GraphPass("name whole values", name_uniquely, establishes=names_are_unique),
        ]
    return passes


def run_passes(
    graph: Graph,
    passes: Iterable[GraphPass],
    last: str | None = None,
    established: list[Rule] | None = None,
) -> list[Rule]:
    """Run the passes, up to the one named `last`, and return the rules that then hold.

    Unless some are `established` already, the graph is a front end's, and is checked first.
    """
    if established is None:
        validate(graph, after="import")
        established = []
    for each in passes:
        each.run(graph)
        established = [rule for rule in established if rule is not each.suspends]
        if each.establishes is not None:
            established.append(each.establishes)
        validate(graph, after=each.name, further_rules=established)
        if each.name == last:
            break
    return established


def _choose_formats(graph: Graph, options: CompileOptions) -> None:
    names = [layer.name for layer in graph.layers]
    by_name = formats_by_layer(options.layer_weights, names)
    choose_formats(graph, options.weights, {**options.tuning.formats, **by_name})


def _spare_states(graph: Graph, options: CompileOptions) -> float:
    """The parts may take half of the room that would be left if no layers shared their states."""
    weights = sum(edge.weights.size for edge, _ in graph.edges() if not edge.exact)
    used = sum(layer.size for layer in graph.layers if not layer.is_input) + weights / 2
    return max((options.target.most_states - used) / 2, _FEW_STATES)


def _send_changes(graph: Graph, settings: SigmaDelta, features: Feature) -> None:
    rms = SignalRms()
    if settings.share > 0 and settings.frames is not None:
        rms = measure_rms(graph, settings.frames, features)
    send_changes(graph, settings.share, rms)
