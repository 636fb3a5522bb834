"""A pass that breaks a rule of the layer graph is named, with the layer."""

import re
from dataclasses import replace

import numpy as np
import pytest
from onnx.helper import make_node

import sw_model
from sw_model.compiler import driver, pipeline
from sw_model.compiler.ir import validate
from sw_model.compiler.ir.axes import Axis
from sw_model.compiler.ir.graph import Layer, copy_of, identity_edge
from sw_model.compiler.ir.validate import InvalidGraph
from sw_model.compiler.options import CompileOptions, SigmaDelta
from sw_model.compiler.pipeline import GraphPass, passes_for, run_passes
from sw_model.formats.words import Activation, Model, Update
from tb.networks.random_graphs import make_model

# Its layers are "x", "first" and "second", each of 3 channels.
MODEL = make_model(
    [
        make_node("Conv", ["x", "w"], ["a"], "first"),
        make_node("Relu", ["a"], ["b"]),
        make_node("Conv", ["b", "w"], ["y"], "second"),
    ],
    {"x": [1, 3, 6, 6]},
    ["y"],
    {"w": np.ones((3, 3, 2, 2), np.float32)},
)


def change(path, **fields):
    """Make a fault that sets fields of the graph, or of a part such as "second.edge"."""

    def fault(graph):
        name, _, part = path.partition(".")
        found = graph if name == "graph" else layer(graph, name)
        if part:
            found = found.edges[0] if part == "edge" else getattr(found, part)
        for field, value in fields.items():
            assert hasattr(found, field)
            setattr(found, field, value(graph) if callable(value) else value)

    return fault


def layer(graph, name):
    return next(layer for layer in graph.layers if layer.name == name)


def x_axis_with(**fields):
    return lambda graph: replace(layer(graph, "second").edges[0].x, **fields)


def host_reading(index):
    return lambda graph: [replace(graph.host[0], index=np.array([index]))]


def in_steps(*faults):
    def fault(graph):
        graph.time = "steps"
        for each in faults:
            each(graph)

    return fault


def loop(graph):
    return [identity_edge(layer(graph, "second"))]


# Each rule has faults, and each fault the words that must report it.
FAULTS = {
    validate.layers_are_well_formed: {
        "'x' is in the graph twice": change("graph", layers=lambda graph: graph.layers * 2),
        "'second' has the shape": change("second", shape=(3, 0, 4)),
        "'second' neither adds": change("second", update=Update.NONE),
    },
    validate.each_channel_has_its_values: {
        "'first' does not have one bias": change("first.activation", bias=np.zeros(2)),
        "'first' does not have one high": change("first.activation", high=6.0),
        "'first' does not have one decay": change("first.neuron", decay=np.zeros((3, 1))),
    },
    validate.neurons_suit_the_hardware: {
        "'first' has a curve": change("first.activation", curve=Activation.LEAKY),
        "'first' keeps its states, but frames": change("first.neuron", keeps=True),
        "'first' keeps its states, but does not add": in_steps(
            change("first.neuron", keeps=True), change("first", update=Update.MAX)
        ),
        "'first' integrates": change("first.neuron", model=Model.SPIKING),
        "'first' has a decay": change("first.neuron", decay=np.full(3, -0.5)),
    },
    validate.input_layers_only_read_inputs: {
        "'x' is an input, but has edges": change("x", edges=loop),
        "'x' has a feed of another shape": change("x", feed=np.zeros((3, 6, 5), int)),
        "'x' reads beyond the model's inputs": change("x", feed=np.full((3, 6, 6), 3 * 6 * 6)),
    },
    validate.sources_fire_first: {
        "'first' reads 'x', which is not in": change("graph", layers=lambda g: g.layers[1:]),
        "'second' reads 'first', which has not": change("graph", layers=lambda g: g.layers[::-1]),
        "'second' reads 'second', which has not": change("second", edges=loop),
    },
    validate.edges_fit_their_layers: {
        "'second' .* out of order": change("second.edge", channels=np.array([0, 2, 1])),
        "'second' .* repeated": change("second.edge", channels=np.array([0, 1, 1])),
        "'second' .* outside the source": change("second.edge", channels=np.array([0, 1, 3])),
        "'second' .* weights do not match": change("second.edge", weights=np.ones((3, 3, 2, 1))),
        "'second' .* outside the layer": change("second.edge", first=np.array([0, 0, 1])),
        "'second' .* y axis is for maps of other": change(
            "second.edge", y=Axis.table(4, np.zeros((4, 2), int))
        ),
        "'second' .* x axis has reads": change("second.edge", x=x_axis_with(src=np.full(8, 5))),
        "'second' .* out of range": change("second.edge", x=x_axis_with(tap=np.full(8, 2))),
    },
    validate.results_are_in_the_graph: {
        "no layer is a result": change("graph", results=[]),
        "'second' is a result, but": change("graph", layers=lambda graph: graph.layers[:-1]),
        "'second' is a result twice": change("graph", results=lambda graph: graph.results * 2),
    },
    validate.the_host_reads_known_values: {
        "step 'y' reads beyond": change("graph", host=host_reading(3 * 4 * 4)),
        "host step 'y' reads": change("graph", host=host_reading(-2)),
    },
    validate.every_layer_is_read: {
        "'idle' is neither read": lambda graph: graph.layers.append(Layer("idle", (1, 1, 1))),
    },
    validate.names_are_unique: {
        "'first' shares its name": change("second", name="first"),
    },
    validate.no_layer_feeds_itself: {
        "'second' feeds itself": in_steps(
            change("second", edges=lambda graph: layer(graph, "second").edges + loop(graph))
        ),
    },
}
BY_MESSAGE = {words: fault for faults in FAULTS.values() for words, fault in faults.items()}
EVERY_PASS = passes_for(CompileOptions(sigma_delta=SigmaDelta(0)))


def run_with_fault(fault, after):
    names = [each.name for each in EVERY_PASS]
    passes = [*EVERY_PASS[: names.index(after) + 1], GraphPass("broken", fault)]
    run_passes(driver.import_model(MODEL), passes)


@pytest.mark.parametrize("words", BY_MESSAGE)
def test_a_broken_pass_is_named(words):
    with pytest.raises(InvalidGraph, match=f"after the pass 'broken', .*{words}"):
        run_with_fault(BY_MESSAGE[words], after="name added layers")


def test_every_rule_has_a_planted_fault():
    established = {each.establishes for each in EVERY_PASS} - {None}
    assert set(FAULTS) == {*validate.RULES, *established}


def test_a_rule_holds_only_from_its_pass_until_it_is_suspended():
    same_names = change("second", name="first")
    run_with_fault(same_names, after="prune fused layers")
    with pytest.raises(InvalidGraph, match="shares its name"):
        run_with_fault(same_names, after="check features")
    run_with_fault(same_names, after="split")


def test_compiling_checks_each_pass(monkeypatch):
    def forgets_its_layer(graph):
        graph.results[0] = copy_of(graph.results[0], "scaled")

    monkeypatch.setattr(pipeline, "quantise", forgets_its_layer)
    with pytest.raises(InvalidGraph, match=re.escape("'quantise', layer 'second (scaled)'")):
        sw_model.compile_model(MODEL)


def test_compiling_checks_the_front_end():
    graph = driver.import_model(MODEL)
    graph.layers.reverse()
    with pytest.raises(InvalidGraph, match="after the pass 'import'"):
        pipeline.compile_graph(graph, CompileOptions())
