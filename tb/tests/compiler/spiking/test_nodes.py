"""NIR as exporters write it: loose shapes, broadcast parameters, Delay, Threshold, broken files."""

from copy import copy

import h5py
import nir
import numpy as np
import pytest

import sw_model
from hw.flow.simulate import Rtl
from sw_model.errors import SyncompError, SyncompWarning
from sw_model.firing import FiringWatcher
from sw_model.readers.recordings.options import Binning
from sw_model.running import frames_of, golden_model, run_frames
from tb.networks.random_graphs import on_tiny_cores
from tb.networks.spiking import float_run, graph_of, one_cell
from tb.support.chip import TINY, equals_golden
from tb.support.damage import count_refusals

MAP = (3, 4, 5)


def whole(seed, shape, low=0, high=3):
    return np.random.default_rng(seed).integers(low, high, shape).astype(float)


def chain(shape, *nodes, loop=None):
    """The nodes are named 0, 1 and so on. A `loop` is its source, its node and its destination."""
    named = {"input": nir.Input(np.array(shape))} | {str(n): own for n, own in enumerate(nodes)}
    named["output"] = nir.Output(np.array([1]))
    if loop is None:
        return graph_of(named)
    return graph_of(named | {"loop": loop[1]}, [(loop[0], "loop"), ("loop", loop[2])])


def conv(seed, sources, depth=MAP[0]):
    weights = whole(seed, (depth, sources, 3, 3), -1, 2)
    return nir.Conv2d(None, weights, (1, 1), (1, 1), (1, 1), 1, np.zeros(depth))


def lif(shape, seed=0):
    """Its numbers stay whole, as its leak takes all of a state."""
    ones = np.ones(shape)
    return nir.LIF(ones, 1 + whole(seed, shape), whole(seed + 1, shape), 1 + whole(seed + 2, shape))


def for_the_whole_map(node):
    node = copy(node)
    for name in ("tau", "r", "v_leak", "v_threshold", "v_reset"):
        setattr(node, name, np.broadcast_to(getattr(node, name), (1, *MAP))[0])
    return node


def output(graph, inputs, **options):
    return sw_model.run(sw_model.compile_model(graph, **options), inputs).outputs["output"]


@pytest.mark.parametrize("shape", [(), (1,), (3, 1, 1), (1, 3, 1, 1), (5,), (4, 1), (1, 4, 5), MAP])
@pytest.mark.parametrize("is_on_a_loop", [False, True])
def test_parameters_broadcast_and_may_differ_within_a_channel(shape, is_on_a_loop):
    flatten = nir.Flatten(None, 0)
    flatten.input_type = {"input": np.array(shape, int)}  # as it has from the neurons before

    def graph(first, second):
        dense = nir.Linear(whole(3, (6, 60), -1, 2))
        loop = ("3", conv(4, 3), "1") if is_on_a_loop else None
        return chain((2, 4, 5), conv(1, 2), first, conv(2, 3), second, flatten, dense, loop=loop)

    inputs, first, second = whole(5, (6, 2, 4, 5)), lif(shape), lif(shape, seed=7)
    expected = float_run(graph(for_the_whole_map(first), for_the_whole_map(second)), "13", inputs)
    assert expected.any()
    np.testing.assert_array_equal(output(graph(first, second), inputs, dt=1.0)[0], expected)


def test_a_vector_that_does_not_broadcast_has_a_value_for_each_channel():
    inputs, by_channel = whole(0, (4, *MAP)), lif((3, 1, 1))
    got, expected = (output(chain(MAP, own), inputs, dt=1.0) for own in (lif((3,)), by_channel))
    np.testing.assert_array_equal(got, expected)
    with pytest.raises(SyncompError, match=r"'0' \(LIF\): it takes shape \[7\], but is given"):
        output(chain(MAP, lif((7,))), inputs, dt=1.0)


@pytest.mark.parametrize("given", [(2, 5, 1, 4), (5, 1, 4), (2, 5, 4), (5, 4)])
def test_an_array_may_go_without_the_inputs_batch_axis(given):
    inputs = whole(0, given)
    got = output(chain((1, 4), nir.I(np.ones(()))), inputs)
    is_one_sample = given[0] == 5
    expected = inputs.cumsum(0)[None] if is_one_sample else inputs.cumsum(1)
    np.testing.assert_array_equal(got, expected, strict=False)
    assert got.shape == expected.shape


@pytest.mark.parametrize("declared", [(8, 4), (1, 30, 4), (8, 30, 4)])
def test_an_input_with_the_shape_of_a_whole_batch(declared):
    weights, inputs = whole(0, (3, 4)), whole(1, (2, 5, 4))
    with pytest.warns(SyncompWarning, match="taken for a batch"):
        got = output(chain(declared, nir.Linear(weights)), inputs)
    np.testing.assert_array_equal(got, inputs @ weights.T)


def delayed(values, steps):
    """Of [steps, ...], where each value has a delay of its own."""
    times = np.arange(len(values)).reshape(-1, *[1] * (values.ndim - 1)) - steps.astype(int)
    times = np.broadcast_to(times, values.shape)
    return np.where(times >= 0, np.take_along_axis(values, times.clip(0), axis=0), 0)


@pytest.mark.parametrize("shape", [(), (3, 1, 1), MAP])
@pytest.mark.parametrize("longest", [0, 1, 7])
def test_delays(shape, longest):
    steps = np.minimum(whole(0, shape, 1, 9), longest)
    first, inputs = conv(1, 2), whole(2, (2, 12, 2, 4, 5))
    first.bias = np.arange(3.0)
    weights = whole(3, (4, 60), -1, 2)
    graph = chain(
        (2, 4, 5), first, nir.Delay(steps * 1e-3), nir.Flatten(None, 0), nir.Linear(weights)
    )
    image = on_tiny_cores(graph, TINY.mesh, dt=1e-3)
    got = equals_golden(image, inputs, Rtl(config=TINY, fit=False)).outputs["output"]
    for sample, own in zip(inputs, got, strict=True):
        sums = float_run(chain((2, 4, 5), first), [], sample)
        np.testing.assert_array_equal(own, delayed(sums, steps).reshape(12, -1) @ weights.T)


def test_long_delays_of_an_input():
    steps, inputs = whole(0, 20, 0, 300), whole(1, (400, 20))
    got = output(chain([20], nir.Delay(steps)), inputs, dt=1.0)[0]
    np.testing.assert_array_equal(got, delayed(inputs, steps))


def test_a_delay_on_a_loop_adds_to_the_loops_own_step():
    cell = nir.IF(np.ones(()), np.full((), 0.5))
    graph = chain([1], cell, loop=("0", nir.Delay(np.full(1, 2.0)), "0"))
    got = output(graph, np.eye(8, 1), dt=1.0)
    assert np.flatnonzero(got).tolist() == [0, 3, 6]


def test_delays_that_cannot_be_met():
    graph = chain([2], nir.Delay(np.array([1.0, 2.4])))
    with pytest.warns(SyncompWarning, match="2.4 steps, which is rounded to 2"):
        sw_model.compile_model(graph, dt=1.0)
    for dt, saying in ((None, "--dt"), (1e-3, "2,400 steps, above the limit of 1,024")):
        with pytest.raises(SyncompError, match=rf"'0' \(Delay\).*{saying}"):
            sw_model.compile_model(graph, dt=dt)


@pytest.mark.parametrize("shape", [(), (3, 1, 1), MAP])
@pytest.mark.parametrize("framework", ["nir", "sinabs"])
def test_a_threshold_keeps_nothing_and_follows_no_framework(shape, framework):
    levels, inputs = whole(0, shape, -1, 3), whole(1, (2, 6, *MAP), -2, 5)
    got = output(chain(MAP, nir.Threshold(levels)), inputs, framework=framework)
    np.testing.assert_array_equal(got, inputs > levels)


def test_the_raster_numbers_the_neurons_of_a_layer_that_is_cut():
    shape = (4, 6, 8)
    image = on_tiny_cores(chain(shape, nir.Threshold(np.ones(()))), goal="latency")
    assert sum(name == "0" for core in image.cores for name in core.names) > 1
    inputs, watcher = whole(0, (2, 3, *shape)), FiringWatcher(image, keeps_raster=True)
    run_frames(image, frames_of(image, inputs, Binning()), golden_model, lambda _: None, watcher)
    marks = {(step, n) for step, fired in watcher.activities[0].raster for n in fired.tolist()}
    assert marks == set(map(tuple, np.argwhere(inputs[0].reshape(3, -1) > 1).tolist()))


def test_a_file_with_loose_shapes_and_uneven_parameters(tmp_path):
    cell = lif((3,))
    expected_cell = copy(cell)
    cell.tau = np.float64(1)
    inner = chain([9], cell)
    weights, inputs = whole(0, (3, 5)), whole(1, (7, 5))
    nir.write(tmp_path / "a.nir", chain([5], nir.Linear(weights), inner))
    expected = float_run(chain([5], nir.Linear(weights), expected_cell), ["1"], inputs)
    np.testing.assert_array_equal(output(tmp_path / "a.nir", inputs, dt=1.0)[0], expected)


def _replace(group, key, value):
    del group[key]
    if value is not None:
        group[key] = value


@pytest.mark.parametrize(
    ("key", "value", "saying"),
    [
        ("node", None, "holds no NIR graph"),
        ("node/edges", None, "lacks its edges"),
        ("node/nodes/cell/type", None, "node 'cell' has no type"),
        ("node/nodes/cell/type", "Izhikevich", "node 'cell' is of type 'Izhikevich'"),
        ("node/nodes/cell/tau", None, r"node 'cell' \(LIF\).*'tau'"),
        ("node/nodes/cell/tau", np.ones(2), r"node 'cell' \(LIF\).*do not match.*'tau': \[2\]"),
        ("node/nodes/cell/tau", np.full(3, np.nan), r"node 'cell' \(LIF\): its tau holds NaN"),
        ("node/nodes/cell/tau", "slow", r"node 'cell' \(LIF\)"),
        ("node/nodes/cell/r", np.full(3, np.inf), r"node 'cell' \(LIF\): its r holds NaN or inf"),
        ("node/nodes/input/shape", "wide", "node 'input'"),
    ],
)
def test_a_broken_file_gets_its_real_cause(key, value, saying, tmp_path):
    nir.write(tmp_path / "a.nir", one_cell(lif((3,))))
    with h5py.File(tmp_path / "a.nir", "r+") as file:
        _replace(file, key, value)
    with pytest.raises(SyncompError, match=saying) as refusal:
        sw_model.compile_model(tmp_path / "a.nir", dt=1.0)
    assert "truncated" not in str(refusal.value)


def test_files_that_are_no_graphs(tmp_path):
    nir.write(tmp_path / "a.nir", one_cell(lif((3,))))
    start = (tmp_path / "a.nir").read_bytes()[:999]
    for data, saying in ((b"", "empty"), (b"PK\3\4", "not an HDF5 file"), (start, "is truncated")):
        (tmp_path / "b.nir").write_bytes(data)
        with pytest.raises(SyncompError, match=saying):
            sw_model.compile_model(tmp_path / "b.nir")


def test_damaged_files_are_refused_or_compiled(tmp_path):
    nir.write(tmp_path / "a.nir", one_cell(lif((3,))))
    refusals = count_refusals(
        lambda path: sw_model.compile_model(path, dt=1.0), tmp_path / "a.nir", range(60)
    )
    assert refusals > 12


def test_a_scale_for_each_neuron_on_a_loop_starts_from_no_spikes():
    cell, inputs = nir.IF(np.ones(MAP), np.full(MAP, 1.5)), whole(0, (8, *MAP), 0, 2)
    graph = chain(MAP, cell, loop=("0", nir.Scale(whole(1, MAP, -2, 3)), "0"))
    np.testing.assert_array_equal(output(graph, inputs)[0], float_run(graph, "0", inputs))


def test_a_scale_for_each_channel():
    inputs, scale = whole(0, (2, *MAP)), np.array([1.0, 2, 3])
    got = output(chain(MAP, nir.Scale(scale)), inputs)[0]
    np.testing.assert_array_equal(got, inputs * scale[:, None, None])


def test_wide_layers_that_feed_themselves():
    inputs = whole(0, (4, 5000))
    got = output(chain([5000], nir.Delay(np.ones(()))), inputs, dt=1.0)[0]
    np.testing.assert_array_equal(got, delayed(inputs, np.ones(())))
    leaky = nir.LIF(*(np.full((), value) for value in (2e-4, 2.0, 0.0, 1.0)))
    got = output(chain([5000], leaky), np.full((4, 5000), 1.25), framework="snntorch")
    assert (got[0].T == [1, 0, 1, 1]).all()


def test_a_batch_axis_hides_no_later_mismatch():
    graph = chain((8, 4), nir.Linear(np.ones((3, 4))), nir.Linear(np.ones((2, 5))))
    with pytest.raises(SyncompError, match=r"node '1' .* takes shape \[5\]"):
        sw_model.compile_model(graph)
