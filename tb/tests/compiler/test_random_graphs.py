"""Random graphs on tiny cores, against ONNX Runtime."""

import numpy as np
import pytest

import sw_model
from tb.networks.random_graphs import RandomGraph, on_tiny_cores
from tb.networks.whole_models import WholeModel
from tb.support.reference import relative_error

FULL = pytest.mark.full


def seeds(count, more):
    return [*range(count), *(pytest.param(seed, marks=FULL) for seed in range(count, more))]


@pytest.mark.parametrize("seed", seeds(80, 600))
def test_whole_numbers_are_exact(seed):
    graph = RandomGraph(seed)
    options = dict(weights=["fp16", "int8"][seed % 2], goal=["memory", "latency"][seed % 5 == 0])
    result = sw_model.run(on_tiny_cores(graph.model, **options), graph.inputs)
    for name, expected in graph.expected.items():
        np.testing.assert_array_equal(result.outputs[name], expected, strict=True)


@pytest.mark.parametrize("seed", seeds(40, 300))
def test_real_numbers_are_close(seed):
    graph = RandomGraph(seed, whole=False)
    result = sw_model.run(on_tiny_cores(graph.model, weights="fp16"), graph.inputs)
    for name, expected in graph.expected.items():
        assert relative_error(result.outputs[name], expected) < 0.01


@pytest.mark.parametrize("seed", seeds(100, 2000))
def test_whole_models(seed):
    graph = WholeModel(seed, whole=seed % 2 == 0)
    options = dict(core_kb=[256, 256, 16][seed % 3], goal=["memory", "latency"][seed % 5 == 0])
    image = sw_model.compile_model(graph.model, weights="fp16", **options)
    result = sw_model.run(image, graph.inputs)
    assert not result.overflow
    for name, expected in graph.expected.items():
        assert result.outputs[name].shape == expected.shape
        # Whole numbers are exact, up to a curve in the decoding. Real ones meet sums of thousands
        # of terms, in outputs of a single value.
        assert relative_error(result.outputs[name], expected) < (0.001 if graph.whole else 0.02)


def test_whole_models_have_every_trait():
    graphs = [WholeModel(seed, whole=seed % 2 == 0) for seed in range(100)]
    operators = {node.op_type for graph in graphs for node in graph.model.graph.node}
    assert operators >= {"Div", "Reshape", "Transpose", "Softmax", "Exp", "ReduceL2", "Pad"}
    assert any(graph.inputs["x"].shape[2] > 64 for graph in graphs)
    assert any(graph.inputs["x"].max() > 500 for graph in graphs)
    assert {graph.opset for graph in graphs} >= {7, 9, 11, 21}
    skips = (node for graph in graphs for node in graph.model.graph.node[1:] if "x" in node.input)
    assert any(node.op_type == "Concat" for node in skips)
