"""Random graphs on tiny cores, against ONNX Runtime."""

import numpy as np
import pytest

import sw_model
from tb.networks.random_graphs import RandomGraph, on_tiny_cores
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
