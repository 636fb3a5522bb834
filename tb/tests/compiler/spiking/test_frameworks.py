"""Each --framework against that framework's own update, and the warnings about a wrong rule."""

import json
import warnings

import nir
import numpy as np
import pytest

import sw_model
from hw.flow.simulate import Rtl
from sw_model.errors import SyncompError, SyncompWarning
from tb.networks.frameworks import WIDTH, network, norse, rockpool, sinabs, snntorch, spikingjelly
from tb.networks.spiking import graph_of, one_cell
from tb.support.chip import TINY, equals_golden
from tb.support.command import printed
from tb.support.reference import data_file, relative_error

NEURONS = {
    "snntorch Leaky": snntorch(0.7),
    "snntorch Leaky, beta = 1": snntorch(1.0, threshold=0.875),
    "snntorch Leaky, learned betas": snntorch(
        np.resize([0.5, 1, 1.1, -0.1, 0.9], WIDTH), threshold=0.875
    ),
    "snntorch Synaptic": snntorch(0.8, alpha=0.6, threshold=3.1),
    "sinabs IAF": sinabs("IF"),
    "sinabs LIF": sinabs("LIF"),
    "sinabs LIF, tau below a step": sinabs("LIF", tau=0.7),
    "sinabs ExpLeak": sinabs("LI"),
    "norse IAFCell": norse("IF"),
    "norse LIFCell": norse("CubaLIF"),
    "norse LIFCell, in seconds": norse("CubaLIF", scaling=1),
    "norse LIFBoxCell, with v_leak": norse("LIF", v_leak=0.3),
    "norse LIBoxCell, with v_leak": norse("LI", v_leak=0.3),
    "rockpool LIFTorch": rockpool("CubaLIF"),
    "rockpool LIFTorch, another step": rockpool("CubaLIF", dt=1e-2),
    "rockpool LIFNeuronTorch": rockpool("LIF"),
    "rockpool ExpSynTorch": rockpool("LI"),
    "spikingjelly IFNode": spikingjelly(),
    "spikingjelly IFNode, another step": spikingjelly(dt=1e-3, v_reset=-0.5),
    "spikingjelly LIFNode": spikingjelly(tau=2.0),
    "spikingjelly LIFNode, whole input": spikingjelly(3.0, False, v_reset=0.25, dt=1e-3),
}


def output(graph, inputs, **options):
    image = sw_model.compile_model(graph, weights="fp16", **options)
    return sw_model.run(image, inputs).outputs["output"]


def follows(got, expected):
    """Binary16 may move a spike by a step, but not in the first steps, and hardly adds one."""
    if not np.array_equal(expected, np.rint(expected)):
        return relative_error(got, expected) < 0.003
    assert expected.sum() > 300
    counts_differ = np.abs(got.sum(1) - expected.sum(1)).sum() / expected.sum()
    return counts_differ < 0.01 and (got[:, :8] == expected[:, :8]).mean() > 0.995


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", NEURONS)
def test_a_framework_gives_its_own_outputs(name):
    graph, inputs, expected = network(*NEURONS[name])
    assert follows(output(graph, inputs, framework=name.split()[0]), expected)


@pytest.mark.parametrize("name", ["snntorch Leaky", "norse IAFCell", "spikingjelly IFNode"])
def test_a_recurrent_network_does_too(name):
    graph, inputs, expected = network(*NEURONS[name], is_recurrent=True, steps=30)
    assert follows(output(graph, inputs, framework=name.split()[0]), expected)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("snntorch Leaky", dict(dt=1e-4, subtract=True)),
        ("sinabs LIF", dict(dt=1, subtract=True, multi_spike=True)),
        ("norse LIFCell", dict(dt=1e-6)),
        ("rockpool LIFTorch", dict(dt=1e-3, subtract=True, multi_spike=True)),
        ("spikingjelly IFNode", dict(dt=1e-4)),
    ],
)
def test_without_its_name_the_rule_is_nirs_and_a_warning_says_so(name, options):
    graph, inputs, expected = network(*NEURONS[name])
    with pytest.warns(SyncompWarning) as caught:
        got = output(graph, inputs, **options)
    assert f"--framework {name.split()[0]}" in str(caught[0].message)
    assert not follows(got, expected)
    with warnings.catch_warnings(record=True, action="always") as caught:
        np.testing.assert_array_equal(output(graph, inputs, framework="nir", **options), got)
    assert not any("looks like" in str(own.message) for own in caught)


@pytest.mark.parametrize("name", ["snntorch Synaptic", "rockpool LIFTorch", "spikingjelly IFNode"])
@pytest.mark.parametrize("weights", ["int8", "fp16"])
def test_the_rtl_equals_the_golden_model(name, weights):
    graph, inputs, expected = network(*NEURONS[name], is_recurrent=True, steps=20)
    options = dict(framework=name.split()[0], weights=weights, mesh=TINY.mesh, core_kb=2)
    result = equals_golden(
        sw_model.compile_model(graph, **options), inputs, Rtl(config=TINY, fit=False)
    )
    assert result.firing_rates == {"cell": pytest.approx(expected.mean(), rel=0.05)}


def test_rockpools_recorded_spikes():
    inputs = np.loadtxt(data_file("nir/lif_exact.csv"), delimiter=",")[None, :, :1]
    spikes = output(data_file("nir/lif_rockpool.nir"), inputs, framework="rockpool")
    assert np.flatnonzero(spikes).tolist() == [450, 500, 710, 760]


@pytest.mark.parametrize(
    ("name", "options", "saying"),
    [
        ("snntorch Leaky", dict(framework="snntorch", dt=1e-3), "step of 0.0001 s.*--bin-us"),
        ("rockpool LIFTorch", dict(framework="rockpool", dt=1e-4), "step of 0.001 s"),
        ("snntorch Leaky", dict(framework="rockpool"), "snnTorch, but .* --framework rockpool"),
    ],
)
def test_options_that_contradict_the_file_draw_a_warning(name, options, saying):
    with pytest.warns(SyncompWarning, match=saying):
        sw_model.compile_model(network(*NEURONS[name])[0], **options)


@pytest.mark.parametrize(("scaling", "dt"), [(1e-3, 1e-6), (1e-3, 1e-3), (1, 1e-3)])
def test_norses_step_may_be_given_in_either_unit(scaling, dt):
    graph, inputs, expected = network(*norse("CubaLIF", scaling))
    assert sw_model.compile_model(graph, framework="norse", dt=dt).dt == 1e-3
    assert follows(output(graph, inputs, framework="norse", dt=dt), expected)


@pytest.mark.filterwarnings("ignore")
def test_flags_override_a_framework():
    graph, inputs, expected = network(*snntorch(0.7, zeroes=True))
    assert follows(output(graph, inputs, framework="snntorch", reset="hard"), expected)

    graph, drive = one_cell(nir.IF(np.ones(1), np.ones(1))), [[2.5], [0], [-9], [2], [0.5]]
    for options, spikes in (
        (dict(framework="sinabs"), [2, 0, 0, 0, 0]),
        (dict(framework="sinabs", v_min=-1), [2, 0, 0, 1, 0]),
        (dict(framework="sinabs", single_spike=True), [1, 1, 0, 0, 0]),
        (dict(framework="norse", subtract=True, v_min=0), [1, 1, 0, 1, 1]),
        (dict(framework="norse", multi_spike=True), [2, 0, 0, 0, 0]),
        (dict(framework="spikingjelly", dt=0.2), [0, 0, 0, 0, 0]),
        (dict(framework="spikingjelly", dt=0.4), [1, 0, 0, 0, 0]),
    ):
        assert output(graph, drive, **options).ravel().tolist() == spikes, options


@pytest.mark.parametrize(
    ("options", "saying"),
    [
        (dict(framework="lava"), "one of nir, snntorch, sinabs, norse, rockpool, spikingjelly"),
        (dict(dt="1e-3"), "--dt is a positive number"),
        (dict(reset="soft"), "one of hard, subtract, subtract-late"),
        (dict(reset="hard", subtract=True), "contradict"),
        (dict(single_spike=True, multi_spike=True), "contradict"),
    ],
)
def test_bad_options_are_refused(options, saying):
    with pytest.raises(SyncompError, match=saying):
        sw_model.compile_model(network(*sinabs("IF"))[0], **options)


@pytest.mark.parametrize(("r", "dt", "advice"), [(1e4, None, "0.0001"), (1, 1e-6, "1")])
def test_an_implausible_gain_draws_a_warning(r, dt, advice):
    graph = one_cell(nir.IF(np.full(2, float(r)), np.ones(2)))
    with pytest.warns(SyncompWarning, match=f"'cell'.*implausible.*--dt {advice} makes"):
        sw_model.compile_model(graph, framework="nir", dt=dt)


def counter(weight, *cells):
    nodes = {"input": nir.Input(np.array([2])), "dense": nir.Linear(np.diag([weight, weight]))}
    nodes |= {f"cell {number}": cell for number, cell in enumerate(cells)}
    return graph_of(nodes | {"output": nir.Output(np.array([2]))})


@pytest.mark.parametrize("weights", ["int8", "fp16"])
@pytest.mark.parametrize("weight", [1.0, 0.003])
def test_a_threshold_that_binary16_cannot_count_to_draws_a_warning(weight, weights):
    def graphs(count):
        threshold = np.array([5, count]) * weight
        yield counter(weight, nir.IF(np.ones(2), threshold))
        yield counter(weight, nir.I(np.ones(2)), nir.Threshold(threshold))

    for graph in graphs(2100):
        with pytest.warns(SyncompWarning, match="2,10. times .* 1 of its 2 channels.* 2,048"):
            sw_model.compile_model(graph, weights=weights)
    for graph in graphs(2000):
        with warnings.catch_warnings(action="error"):
            sw_model.compile_model(graph, weights=weights)


def test_a_run_warns_once_an_integrator_stalls():
    image = sw_model.compile_model(counter(1.0, nir.I(np.ones(2))))
    with warnings.catch_warnings(action="error"):
        sw_model.run(image, np.ones((2000, 2)))
    with pytest.warns(SyncompWarning, match="'cell 0' reached 2,048"):
        sw_model.run(image, np.ones((2100, 2)))


@pytest.mark.parametrize(
    ("drive", "saying"), [(0, "'cell' never fires"), (2, "'cell' always fires")]
)
def test_a_dead_or_saturated_layer_draws_a_warning(drive, saying):
    image = sw_model.compile_model(one_cell(nir.IF(np.ones(3), np.ones(3))))
    with pytest.warns(SyncompWarning, match=saying):
        sw_model.run(image, np.full((9, 3), drive))


def test_the_commands_print_the_rule_and_the_rates(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    graph, inputs, expected = network(*norse("IF"))
    graph.nodes["$[b]x"] = graph.nodes.pop("cell")
    graph.edges = [tuple(name.replace("cell", "$[b]x") for name in own) for own in graph.edges]
    nir.write("a.nir", graph)
    np.save("in.npy", inputs)
    text = printed("compile", "a.nir", "-o", "a.img", "--framework", "Norse")
    assert "Rule: Norse. The step dt is 0.001 s" in text
    with pytest.warns(SyncompWarning, match="looks like an export of Norse"):
        assert "Rule: NIR. The step dt is 1 s" in printed("compile", "a.nir", "-o", "b.img")

    text = printed("run", "a.img", "in.npy", "--plot", "raster.svg", "--json", "run.json")
    row = next(line for line in text.splitlines() if line.startswith("$[b]x"))
    assert row.split() == ["$[b]x", "24", f"{expected.sum():,.0f}", f"{expected.mean():.3g}"]
    rates = json.loads((tmp_path / "run.json").read_text())["firing_rates"]
    assert rates == {"$[b]x": pytest.approx(expected.mean())}
    assert "step of the first sample" in (tmp_path / "raster.svg").read_text()
    assert row in printed("run", "a.nir", "in.npy", "--framework", "norse")
