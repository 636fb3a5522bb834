"""The rules of the layer graph, which passes and the back end rely on.

A graph that breaks one shows a fault in the compiler. Faults in a model are for the front ends and
the passes to refuse, in the user's terms. No rule reads a weight, which keeps the checks cheap.
"""

from collections.abc import Callable, Iterable, Iterator
from math import prod

import numpy as np

from sw_model.compiler.ir.axes import Axis
from sw_model.compiler.ir.graph import Edge, Graph, Layer
from sw_model.formats.numbers import Ints
from sw_model.formats.words import Activation, Model, Update

# A rule yields a sentence for each place where the graph breaks it.
Rule = Callable[[Graph], Iterator[str]]


class InvalidGraph(RuntimeError):
    """A front end or a pass has left a graph that breaks a rule."""


def validate(graph: Graph, after: str, further_rules: Iterable[Rule] = ()) -> None:
    """Check the graph that the pass named `after` has left."""
    for rule in (*RULES, *further_rules):
        for problem in rule(graph):
            raise InvalidGraph(f"syncomp has a fault: after the pass {after!r}, {problem}")


def _all_within(values: Ints, start: int, stop: int) -> bool:
    return values.size == 0 or bool(start <= values.min() and values.max() < stop)


def _input_values(graph: Graph) -> int:
    return sum(prod(tensor.shape) for tensor in graph.inputs)


def layers_are_well_formed(graph: Graph) -> Iterator[str]:
    seen: set[Layer] = set()
    for layer in graph.layers:
        if layer in seen:
            yield f"layer {layer.name!r} is in the graph twice"
        seen.add(layer)
        if len(layer.shape) != 3 or min(layer.shape) < 1:
            yield f"layer {layer.name!r} has the shape {layer.shape}"
        if layer.update not in (Update.ADD, Update.MAX, Update.MULTIPLY):
            yield f"layer {layer.name!r} neither adds, multiplies nor takes a maximum"


def each_channel_has_its_values(graph: Graph) -> Iterator[str]:
    for layer in graph.layers:
        arrays = {
            "scale": layer.activation.scale,
            "bias": layer.activation.bias,
            "slope": layer.activation.slope,
            "low": layer.activation.low,
            "high": layer.activation.high,
            "threshold": layer.neuron.threshold,
            "rest": layer.neuron.rest,
            "decay": layer.neuron.decay,
        }
        for name, values in arrays.items():
            if np.shape(values) != (layer.depth,):
                yield f"layer {layer.name!r} does not have one {name} for each channel"


def neurons_suit_the_hardware(graph: Graph) -> Iterator[str]:
    for layer in graph.layers:
        neuron = layer.neuron
        if layer.activation.curve not in (None, Activation.TANH, Activation.SIGMOID):
            yield f"layer {layer.name!r} has a curve that is neither tanh nor sigmoid"
        if neuron.keeps and graph.time == "frames":
            yield f"layer {layer.name!r} keeps its states, but frames are independent"
        if neuron.keeps and layer.update != Update.ADD:
            yield f"layer {layer.name!r} keeps its states, but does not add"
        if neuron.model not in (Model.PLAIN, Model.DELTA) and not neuron.keeps:
            yield f"layer {layer.name!r} integrates, but does not keep its states"
        # The decay is stored in the slope's field, in a word that plain neurons lack.
        if neuron.decays and (layer.activation.is_leaky or neuron.model == Model.PLAIN):
            yield f"layer {layer.name!r} has a decay, but no field to hold it"


def input_layers_only_read_inputs(graph: Graph) -> Iterator[str]:
    for layer in graph.layers:
        if layer.feed is None:
            continue
        if layer.edges:
            yield f"layer {layer.name!r} is an input, but has edges"
        if layer.feed.shape != layer.shape:
            yield f"layer {layer.name!r} has a feed of another shape"
        if not _all_within(layer.feed, -1, _input_values(graph)):
            yield f"layer {layer.name!r} reads beyond the model's inputs"


def sources_fire_first(graph: Graph) -> Iterator[str]:
    """Only a network that runs in time steps can read what a layer fired the step before."""
    place = graph.places()
    for edge, layer in graph.edges():
        if edge.source not in place:
            yield f"layer {layer.name!r} reads {edge.source.name!r}, which is not in the graph"
        elif place[edge.source] >= place[layer] and graph.time != "steps":
            yield f"layer {layer.name!r} reads {edge.source.name!r}, which has not fired yet"


def edges_fit_their_layers(graph: Graph) -> Iterator[str]:
    for edge, layer in graph.edges():
        for problem in _edge_problems(edge, layer):
            yield f"layer {layer.name!r} has an edge from {edge.source.name!r} whose {problem}"


def _edge_problems(edge: Edge, layer: Layer) -> Iterator[str]:
    count = len(edge.channels)
    if count == 0 or (edge.channels[1:] <= edge.channels[:-1]).any():
        yield "channels are none, out of order or repeated"
    if not _all_within(edge.channels, 0, edge.source.depth):
        yield "channels lie outside the source"
    if edge.weights.shape != (count, edge.kd, edge.y.taps, edge.x.taps) or edge.kd == 0:
        yield "weights do not match its channels and taps"
    if edge.first.shape != (count,) or not _all_within(edge.first, 0, layer.depth - edge.kd + 1):
        yield "destination channels lie outside the layer"
    for name, axis, dimension in (("y", edge.y, 1), ("x", edge.x, 2)):
        if (axis.sources, axis.size) != (edge.source.shape[dimension], layer.shape[dimension]):
            yield f"{name} axis is for maps of other sizes"
        if not _is_within_range(axis):
            yield f"{name} axis has reads that are out of range or out of order"


def _is_within_range(axis: Axis) -> bool:
    return (
        len(axis.dst) == len(axis.src) == len(axis.tap) == len(axis.gain)
        and _all_within(axis.dst, 0, axis.size)
        and not (axis.dst[1:] < axis.dst[:-1]).any()
        and _all_within(axis.src, 0, axis.sources)
        and _all_within(axis.tap, 0, axis.taps)
    )


def results_are_in_the_graph(graph: Graph) -> Iterator[str]:
    if not graph.results:
        yield "no layer is a result"
    layers = set(graph.layers)
    seen: set[Layer] = set()
    for layer in graph.results:
        if layer not in layers:
            yield f"layer {layer.name!r} is a result, but is not in the graph"
        if layer in seen:
            yield f"layer {layer.name!r} is a result twice"
        seen.add(layer)


def the_host_reads_known_values(graph: Graph) -> Iterator[str]:
    known = sum(layer.size for layer in graph.results)
    for step in graph.host:
        if not _all_within(step.index, -1, known):
            yield f"the host step {step.name!r} reads beyond the results"


# These always hold. Each may assume the ones before it.
RULES: tuple[Rule, ...] = (
    layers_are_well_formed,
    each_channel_has_its_values,
    neurons_suit_the_hardware,
    input_layers_only_read_inputs,
    sources_fire_first,
    edges_fit_their_layers,
    results_are_in_the_graph,
    the_host_reads_known_values,
)


# The rules below hold only once a pass has established them.


def every_layer_is_read(graph: Graph) -> Iterator[str]:
    consumers = graph.consumers()
    for layer in graph.layers:
        if not consumers[layer] and layer not in graph.results:
            yield f"layer {layer.name!r} is neither read nor a result"


def names_are_unique(graph: Graph) -> Iterator[str]:
    seen: set[str] = set()
    for layer in graph.layers:
        if layer.name in seen:
            yield f"layer {layer.name!r} shares its name with another"
        seen.add(layer.name)


def no_layer_feeds_itself(graph: Graph) -> Iterator[str]:
    for edge, layer in graph.edges():
        if edge.source is layer:
            yield f"layer {layer.name!r} feeds itself"
