"""What the mapper makes of --calibrate and --lanes, and which neurons the scan may skip."""

import warnings

import numpy as np
import pytest

import sw_model
from sw_model.compiler import pipeline
from sw_model.compiler.backend.mapping import map_graph
from sw_model.formats.words import MEMORY_WORDS, Population
from sw_model.golden.neurons import scan
from sw_model.image.descriptors import populations
from tb.networks import layers, spiking
from tb.networks.random_graphs import RandomGraph
from tb.networks.small_models import RELU, chain, conv, noise
from tb.support.timing import profile_of

TWO_LAYERS = chain(["N", 8, 12, 12], conv(8, 8, 3, 3), RELU, conv(8, 8, 3, 3))


def rates_given_to_the_mapper(monkeypatch, model, **options):
    given = []

    def listening(graph, target, goal, rates):
        given.append(rates)
        return map_graph(graph, target, goal, rates)

    monkeypatch.setattr(pipeline, "map_graph", listening)
    return sw_model.compile_model(model, **options), given[-1]


def test_the_mapper_is_told_how_often_each_neuron_sends(monkeypatch):
    x = noise(4, 8, 12, 12) * (np.arange(12) < 3)
    image, rates = rates_given_to_the_mapper(monkeypatch, TWO_LAYERS, calibrate=x, core_kb=2)
    assert rates.inputs.reshape(8, 12, 12).mean(axis=(0, 1)).tolist() == [1] * 3 + [0] * 9
    hidden = rates.layers["step0"]
    assert not hidden[:, :, 3:].any()
    assert hidden.mean() == pytest.approx(1 - profile_of(image, x).layers["step0"].sparsity, 0.02)


def test_a_video_is_judged_by_its_changes(monkeypatch):
    frames = noise(1, 8, 12, 12).repeat(3, axis=0)
    frames[2, 0, 0, 0] += 1
    options = dict(model=TWO_LAYERS, sigma_delta=0.01)
    _, rates = rates_given_to_the_mapper(monkeypatch, calibrate=frames, **options)
    assert rates.inputs.sum() == 0.5
    assert rates_given_to_the_mapper(monkeypatch, calibrate=frames[:1], **options)[1] is None


def test_a_spiking_network_can_be_calibrated(monkeypatch):
    graph, _, rule, steps = spiking.random_network(0, exact=True)
    _, rates = rates_given_to_the_mapper(monkeypatch, graph, calibrate=steps, **rule)
    assert rates.inputs.mean() == pytest.approx(np.mean(steps != 0))


def test_sparse_samples_give_a_faster_mapping_for_them():
    model = chain(["N", 16, 32, 32], conv(32, 16, 3, 3), RELU, conv(8, 32, 1, 1))
    x = noise(2, 16, 32, 32)
    x *= np.random.default_rng(0).random(x.shape) < 0.01
    usual, tuned = (
        profile_of(sw_model.compile_model(model, goal="latency", mesh=(4, 4), calibrate=own), x)
        for own in (None, x)
    )
    assert tuned.cycles < 0.95 * usual.cycles


def test_tuning_for_lanes_costs_no_core():
    """The weights of 16 channels lie side by side, which wastes words if there are only 8."""
    model = chain(
        [1, 8, 16, 16], *(conv(8, 1, k, k, group=8, pads=[k // 2] * 4) for k in (11, 13, 15))
    )
    plain = sw_model.compile_model(model, mesh=(1, 1))
    tuned = sw_model.compile_model(model, mesh=(1, 1), lanes=16)
    assert tuned.needed_kb > plain.needed_kb
    for mesh in ((1, 1), (4, 4)):
        tight = sw_model.compile_model(model, mesh=mesh, core_kb=plain.needed_kb, lanes=16)
        assert len(tight.cores) == 1


def test_tuning_for_lanes_is_left_undone_where_it_is_slower():
    model, x = layers.convolution(32, 32, 3, density=0.1)
    plain, tuned = (sw_model.compile_model(model, lanes=lanes) for lanes in (4, 8))
    assert profile_of(tuned, x, 8).cycles <= profile_of(plain, x, 8).cycles


@pytest.mark.parametrize("seed", range(6))
def test_a_small_network_is_no_slower_with_the_latency_goal(seed):
    graph, _, rule, steps = spiking.random_network(seed, exact=False)
    memory, latency = (
        sw_model.compile_model(graph, goal=goal, mesh=(2, 2), calibrate=steps, **rule)
        for goal in ("memory", "latency")
    )
    with warnings.catch_warnings(action="ignore"):  # Some of its layers never fire.
        assert profile_of(latency, steps).cycles <= 1.05 * profile_of(memory, steps).cycles


def settling_images():
    for seed in range(20):
        model = RandomGraph(seed, whole=False).model
        yield sw_model.compile_model(model, sigma_delta=[None, 0][seed % 2])
        graph, _, rule, _ = spiking.random_network(seed, exact=False)
        yield sw_model.compile_model(graph, **rule)


def test_a_neuron_that_settles_does_nothing_when_it_fires_again():
    """The hardware skips such a neuron until an event reaches it."""
    random, models = np.random.default_rng(0), set()
    for core in (core for image in settling_images() for core in image.cores):
        for entry in (entry for entry in populations(core) if entry.population.settles):
            p: Population = entry.population
            memory = np.zeros(MEMORY_WORDS + 64, np.uint64)
            memory[: len(core.words)] = core.words
            states = memory[len(core.words) : core.used].view(np.float16)
            states[:] = random.normal(size=len(states)) * 10.0 ** random.integers(
                -2, 3, len(states)
            )
            shape = p.channels, min(p.h, 2), p.w
            values, sends = np.empty(shape, np.uint16), np.empty(shape, bool)
            scan(memory, entry.id_p, (0, 0), values, sends)
            settled = memory.copy()
            scan(memory, entry.id_p, (0, 0), values, sends)
            assert not sends.any(), entry.name
            assert (memory == settled).all(), entry.name
            models.add(p.model)
    assert len(models) == 3
