"""Spiking networks and NIR import, against NIR's equations and recorded answers."""

import nir
import numpy as np
import pytest

import sw_model
from hw.flow.simulate import Rtl
from sw_model.compiler.backend.goals import LatencyGoal
from sw_model.errors import SyncompError, SyncompWarning
from tb.networks import spiking
from tb.networks.random_graphs import on_tiny_cores
from tb.networks.spiking import EVENT, cell, float_run, graph_of, one_cell, random_network
from tb.support.chip import TINY, equals_golden
from tb.support.command import refuses, succeeds
from tb.support.reference import data_file, relative_error

FULL = pytest.mark.full
RNG = np.random.default_rng(0)


def output(graph, inputs, **options):
    return sw_model.run(sw_model.compile_model(graph, **options), inputs).outputs["output"]


@pytest.mark.parametrize("seed", range(60))
def test_whole_numbers_follow_the_equations_exactly(seed):
    graph, order, options, inputs = random_network(seed, exact=True)
    got = sw_model.run(on_tiny_cores(graph, **options), inputs).outputs["output"]
    np.testing.assert_array_equal(got, [float_run(graph, order, x, **options) for x in inputs])


@pytest.mark.parametrize("kind", spiking.CELLS)
def test_each_model_leaks_as_the_equations_say(kind):
    generator = np.random.default_rng(1)
    graph, inputs = one_cell(cell(kind, (50,), generator, False)), generator.random((80, 50))
    got, expected = output(graph, inputs, dt=0.5)[0], float_run(graph, ["cell"], inputs, 0.5)
    if "F" in kind:
        assert expected.sum() > 100
        assert (got == expected).mean() > 0.99
    else:
        assert relative_error(got, expected) < 0.003


@pytest.mark.parametrize(
    "seed", [*range(15), *(pytest.param(n, marks=FULL) for n in range(15, 60))]
)
def test_rtl_equals_golden_model(seed, monkeypatch):
    # The mapper must take its first guess, as it may find that one core is faster.
    monkeypatch.setattr(LatencyGoal, "fallback", lambda _: None)
    monkeypatch.setattr("sw_model.compiler.backend.mapping.shortlist", lambda _: [])
    graph, _, options, inputs = random_network(seed, exact=False, steps=25)
    image = on_tiny_cores(graph, TINY.mesh, goal="latency", **options)
    if len(image.cores) == 1:  # Even its tiles can share one core, so cut it without them.
        monkeypatch.setattr(LatencyGoal, "tile_budget", lambda *_: None)
        image = on_tiny_cores(graph, TINY.mesh, goal="latency", **options)
    assert len(image.cores) > 1
    got = equals_golden(image, inputs[[0, 1, 0]], Rtl(config=TINY, fit=False, stalls=seed % 2 * 50))
    first, _, again = got.outputs["output"]
    np.testing.assert_array_equal(first, again)  # so the states were reset


@pytest.mark.parametrize("weights", ["int8", "fp16"])
@pytest.mark.parametrize("name", ["norse", "rockpool"])
def test_one_lif_neuron_on_the_rtl(name, weights):
    path = data_file(f"nir/lif_{name}.nir")
    image = sw_model.compile_model(path, dt=1e-4, core_kb=1, weights=weights)
    inputs = np.loadtxt(data_file("nir/lif_exact.csv"), delimiter=",")[None, :, :1]
    spikes = equals_golden(image, inputs, Rtl(config=TINY, fit=False)).outputs["output"]
    graph = nir.read(path, type_check=False)
    lif = next(name for name, node in graph.nodes.items() if isinstance(node, nir.LIF))
    assert spikes.ravel().tolist() == float_run(graph, [lif], inputs[0], 1e-4).ravel().tolist()
    assert name == "rockpool" or np.flatnonzero(spikes).tolist() == [460, 510, 710, 760]


@FULL
def test_nmnist():
    assert spiking.nmnist_score(framework="nir") >= 97


def test_spike_counts_match_the_speck_chip():
    assert spiking.speck_correlation() >= 0.99


def test_recurrent_braille_network():
    same, correlation = spiking.braille_agreement("fp16")
    assert same > 0.95
    assert correlation > 0.99


def test_a_nested_graph_equals_a_flat_one():
    shape, lif = np.array([5]), cell("LIF", (5,), RNG, False)
    loop, edges = nir.Linear(RNG.normal(size=(5, 5))), [("cell", "loop"), ("loop", "cell")]
    flat = one_cell(lif, loop=loop)
    flat.edges += edges
    nested = graph_of({"input": nir.Input(shape), "inner": flat, "output": nir.Output(shape)})
    inputs = RNG.random((30, 5)) * 3
    assert output(flat, inputs, dt=1.0).any()
    np.testing.assert_array_equal(output(nested, inputs, dt=1.0), output(flat, inputs, dt=1.0))


@pytest.mark.parametrize("kind", ["LI", "CubaLI"])
def test_slow_integrators_keep_their_weights(kind):
    taus, ones, generator = np.array([1.0, 4, 20, 100]), np.ones(4), np.random.default_rng(0)
    node = nir.LI(taus, ones, ones * 0) if kind == "LI" else nir.CubaLI(taus, ones, ones, ones * 0)
    dense = nir.Linear(generator.normal(size=(4, 30)))
    ends = nir.Input(np.array([30])), nir.Output(np.array([4]))
    graph = graph_of({"input": ends[0], "dense": dense, "cell": node, "output": ends[1]})
    inputs = 1.0 * (generator.random((200, 30)) < 0.2)
    got, expected = output(graph, inputs, dt=1.0)[0], float_run(graph, ["cell"], inputs)
    assert np.sqrt(np.square(got - expected).mean(axis=0)).max() < 0.05


@pytest.mark.parametrize("tap", ["a", "z"])
def test_all_readers_of_a_node_on_a_loop_see_one_value(tap):
    one = np.ones(1)
    nodes = {"input": nir.Input(np.array([1])), "w": nir.Linear(one[None]), tap: nir.I(one)}
    nodes |= {"output": nir.Output(np.array([1])), "loop": nir.IF(one, one / 2)}
    graph = graph_of(nodes, [("w", "loop"), ("loop", "w")])
    assert output(graph, [[1], [0], [0], [0]]).ravel().tolist() == [1, 2, 3, 4]


def test_a_loop_with_two_ways_in_names_its_delayed_edge():
    graph = one_cell(cell("IF", (2,), RNG, True), other=cell("IF", (2,), RNG, True))
    graph.edges += [("other", "cell"), ("input", "other")]
    with pytest.warns(SyncompWarning, match="from 'other' to 'cell'"):
        sw_model.compile_model(graph)


@pytest.mark.parametrize("shape", [(), (1,), (1152,), (1, 8, 12, 12)])
def test_parameters_may_be_scalar_flat_or_batched(shape):
    generator, ones = np.random.default_rng(0), np.ones(shape)
    weights = generator.integers(-1, 2, (8, 1, 1, 1)) * 1.0
    conv = nir.Conv2d((12, 12), weights, (1, 1), (0, 0), (1, 1), 1, np.zeros(8))
    nodes = {"input": nir.Input(np.array([1, 12, 12])), "conv": conv, "flat": nir.Flatten(None, 0)}
    nodes |= {"cell": nir.IF(ones, ones * 1.5), "output": nir.Output(np.array([1152]))}
    inputs = generator.integers(0, 2, (5, 1, 12, 12))
    got = output(graph_of(nodes), inputs)
    flat = graph_of(nodes | {"cell": nir.IF(np.ones(1152), np.full(1152, 1.5))})
    np.testing.assert_array_equal(got.reshape(5, -1), float_run(flat, ["cell"], inputs))


def test_commands_take_recordings(tmp_path):
    nir.write(tmp_path / "a.nir", one_cell(nir.I(np.ones((2, 3, 4)))))
    events = np.array([(3, 2, 5000, 1), (3, 2, 5999, 1), (0, 1, 7000, 0)], EVENT)
    np.save(tmp_path / "one.npy", events)
    np.savez(tmp_path / "two.npz", events, events[:1])
    succeeds("compile", "a.nir", "-o", "a.img", cwd=tmp_path)
    succeeds("run", "a.img", "one.npy", "-o", "out.npz", cwd=tmp_path)
    totals = np.load(tmp_path / "out.npz")["output"]
    assert totals.shape == (1, 3, 2, 3, 4)
    assert (totals[0, :, 1, 2, 3].tolist(), totals[0, :, 0, 1, 0].tolist()) == ([2] * 3, [0, 0, 1])
    succeeds(
        "run", "a.img", "two.npz", "-o", "out.npz", "--bin-us", 500, "--steps", 2, cwd=tmp_path
    )
    assert np.load(tmp_path / "out.npz")["output"].sum((2, 3, 4)).tolist() == [[1, 2], [1, 1]]

    events["x"][0] = 4
    np.save(tmp_path / "one.npy", events)
    refuses("run", "a.img", "one.npy", "-o", "bad.npz", saying="x = 4", cwd=tmp_path)
    (tmp_path / "cut.nir").write_bytes((tmp_path / "a.nir").read_bytes()[:999])
    refuses("compile", "cut.nir", "-o", "b.img", saying="truncated", cwd=tmp_path)


def test_refusals_name_the_node():
    lif = cell("LIF", (3,), RNG, False)
    no_neuron = one_cell(lif, a=nir.Scale(np.ones(3)), b=nir.Scale(np.ones(3)))
    no_neuron.edges.append(("b", "a"))
    for graph, dt, saying in (
        (one_cell(lif), None, "'cell'.*--dt"),
        (one_cell(lif), 10.0, "'cell'.*tau of .* is below --dt"),
        (one_cell(lif, odd=type("Odd", (), {})()), 1.0, r"'odd' \(Odd\).*not supported"),
        (one_cell(lif, wide=nir.Linear(np.ones((3, 4)))), 1.0, r"'wide'.*takes shape \[4\]"),
        (no_neuron, 1.0, "loop that holds no neuron"),
    ):
        with pytest.raises(SyncompError, match=saying):
            sw_model.compile_model(graph, dt=dt)
    with pytest.warns(SyncompWarning, match="binary16 can leave its state off"):
        sw_model.compile_model(one_cell(lif), dt=1e-4)
    with pytest.raises(SyncompError, match=r"takes \[samples, steps, 3\]"):
        output(one_cell(lif), np.zeros((2, 4)), dt=1.0)
