"""Random graphs on tiny cores, against ONNX Runtime and against the plain golden loops."""

import numpy as np
import pytest

import sw_model
from sw_model.formats.numbers import from_bits, to_bits
from sw_model.formats.words import MEMORY_WORDS, EventBody
from sw_model.golden.delivery import Events, Receiver
from sw_model.golden.esu import esu
from sw_model.golden.lanes import update_neurons
from sw_model.image.usage import populations
from tb.support.random_graphs import RandomGraph, on_tiny_cores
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


@pytest.mark.parametrize("seed", range(12))
def test_the_fast_model_equals_the_plain_loops(seed):
    rng, graph = np.random.default_rng(seed), RandomGraph(seed, whole=False)
    image = sw_model.compile_model(graph.model, weights=["int8", "af8", "fp16"][seed % 3])
    core, total = image.cores[0], 0
    plain = np.zeros(MEMORY_WORDS, "<u8")
    plain[: len(core.words)] = core.words
    states = to_bits(rng.normal(size=(1, 4 * (core.used - len(core.words)))))
    plain[len(core.words) : core.used] = states.view("<u8")
    for entry in (entry for entry in populations(core) if entry.directory.kernel_count):
        c_src = rng.integers(0, entry.directory.kernel_count, 30)
        x, y = rng.integers(-3, 4, (2, 30))
        v = to_bits(rng.normal(size=30))
        bodies = [EventBody(*map(int, row), entry.id_p) for row in zip(v, c_src, x, y, strict=True)]
        synapses = [synapse for body in bodies for synapse in esu(body, plain)]
        overflow = update_neurons(synapses, plain)
        receiver = Receiver(core.words, entry.id_p, np.unique(c_src))
        events = Events(np.zeros(30, int), x, y, c_src, from_bits(v))
        assert receiver.deliver(events, states, len(core.words)) == (len(synapses), overflow)
        total += len(synapses)
    assert total > 0
    assert np.array_equal(states.view("<u8")[0], plain[len(core.words) : core.used])
