"""Shared states, 4-bit, sparse and dilated kernels, and the table of tanh and sigmoid."""

from functools import partial

import numpy as np
import pytest
from onnx import helper

import sw_model
from hw.flow.simulate import Rtl
from sw_model.errors import SyncompError
from sw_model.formats.config import Config, feature_names
from sw_model.formats.numbers import from_bits
from sw_model.formats.words import HOST_ID, Feature, WeightFormat
from sw_model.image.descriptors import needed_features, populations
from sw_model.image.usage import Usage, layer_usage
from sw_model.memory.networks import NETWORKS, Builder
from syncomp.example import MODEL, held_out
from tb.networks import layers, models
from tb.networks.random_graphs import RandomGraph, make_model, on_tiny_cores
from tb.support.chip import TINY, equals_golden
from tb.support.command import refuses, succeeds
from tb.support.reference import onnx_runtime, relative_error

FULL = pytest.mark.full
PLAIN = Config(features=Feature(0))
# Without windows, every mapping of a model adds in the same order.
in_one_order = partial(sw_model.compile_model, without=["windows"])


def usage(image):
    return sum(layer_usage(image).values(), Usage())


def same_bits(first, second, inputs):
    got, expected = (sw_model.run(image, inputs).outputs for image in (first, second))
    assert {n: a.tobytes() for n, a in got.items()} == {n: a.tobytes() for n, a in expected.items()}


def activation(op, size):
    """Followed by a layer, so that it cannot run on the host."""
    nodes = [helper.make_node(op, ["x"], ["a"]), helper.make_node("Clip", ["a"], ["y"])]
    return make_model(nodes, {"x": [1, 1, size // 248, 248]}, ["y"])


def needing(feature):
    """A model, its inputs, and options with which it needs this feature and no other."""
    options = dict(without=["windows"] * (feature != Feature.WINDOWS))
    if feature == Feature.TABLE:
        return activation("Tanh", 248), np.ones((1, 1, 1, 248)), options
    form = {Feature.SPARSE: dict(density=0.1), Feature.DILATION: dict(dilation=2)}.get(feature, {})
    options["weights"] = "int4" if feature == Feature.INT4 else "int8"
    return *layers.convolution(8, 16, 3, 4, **form), options


@pytest.mark.parametrize("name", [*models.NAMES[:4], pytest.param("ultraface", marks=FULL)])
def test_sharing_states_changes_no_bit(name):
    shared, apart = (
        in_one_order(models.model_file(name), share_states=own) for own in (True, False)
    )
    assert usage(shared).neurons < usage(apart).neurons
    same_bits(shared, apart, models.samples(name)[:2])


@pytest.mark.parametrize("seed", range(25))
def test_sharing_states_changes_no_bit_of_a_random_graph(seed):
    graph = RandomGraph(seed, whole=False, steps=8)
    apart = on_tiny_cores(graph.model, share_states=False, without=["windows"])
    same_bits(in_one_order(graph.model, core_kb=apart.core_kb), apart, graph.inputs)


def test_tight_packing_changes_no_bit_and_runs_on_the_rtl():
    net = Builder(8, 8)
    x = net.relu(net.conv(net.input, 64, 1))
    for _ in range(6):
        x = net.relu(net.node("Add", x, net.conv(net.relu(net.conv(x, 8, 1)), 64, 1, gain=0.3)))
    model = net.model(net.node("Flatten", net.node("GlobalAveragePool", x)))
    roomy, tight = (in_one_order(model, core_kb=8, mesh=(n, n)) for n in (12, 3))
    assert len(tight.cores) <= 9 < len(roomy.cores)
    inputs = np.random.default_rng(0).normal(size=(2, 3, 8, 8))
    same_bits(tight, in_one_order(model, core_kb=8, share_states=False), inputs)
    for image in (tight, sw_model.compile_model(model, core_kb=8, mesh=(3, 3))):
        equals_golden(image, inputs, Rtl(config=TINY, fit=False))


@pytest.mark.parametrize(
    ("network", "weights", "without"),
    [
        ("resnet50", "int8", ["windows"]),
        pytest.param("resnet101", "int4", [], marks=FULL),
    ],
)
def test_a_resnet_fits_the_papers_chip(network, weights, without):
    image = sw_model.compile_model(NETWORKS[network](), weights=weights, without=without)
    places = {(core.x, core.y): len(core.names) for core in image.cores}
    assert max(image.mesh) == 12
    for core in image.cores:
        assert core.used <= 32768
        for a in (axon for entry in populations(core) for axon in entry.axons):
            assert a.id_p == HOST_ID or a.id_p < places[core.x + a.ad_x, core.y + a.ad_y]


def test_a_format_for_each_layer(tmp_path):
    names = sw_model.compile_model(MODEL).cores[0].names
    options = ("--weights", "int4", "--layer-weights", f"{names[0]}=fp16")
    assert "needs: int4" in succeeds("compile", MODEL, "-o", tmp_path / "a.img", *options)
    first, *_, last = populations(sw_model.Image.load(tmp_path / "a.img").cores[0])
    assert set(first.kernels.format) == {WeightFormat.FP16}
    assert set(last.kernels.format) == {WeightFormat.INT4}
    every = sw_model.compile_model(MODEL, weights="int4", layer_weights={"*": "int8"})
    assert every.to_bytes() == sw_model.compile_model(MODEL).to_bytes()
    for text, saying in (("x=int8", "no layer is named 'x'"), ("int8", "NAME="), ("*=a", "one of")):
        refuses("compile", MODEL, "-o", tmp_path / "b.img", "--layer-weights", text, saying=saying)


@pytest.mark.parametrize("weights", ["int8", "fp16", "int4"])
@pytest.mark.parametrize("stride", [1, 2])
def test_sparse_kernels_give_the_dense_ones_bits(stride, weights):
    model, inputs = layers.convolution(3, 40, 3, 7, density=0.06, stride=stride)
    sparse, dense = (
        sw_model.compile_model(model, weights=weights, core_kb=64, without=left_out)
        for left_out in ([], ["sparse"])
    )
    assert Feature.SPARSE in needed_features(sparse) & ~needed_features(dense)
    same_bits(sparse, dense, inputs)
    equals_golden(sparse, inputs, Rtl(config=TINY, fit=False))


def test_a_randomly_wired_layer():
    model, inputs = layers.randomly_wired(600, 0.02)
    image = sw_model.compile_model(model, core_kb=64)
    assert usage(image).parameters < 600 * 600 / 8
    got = equals_golden(image, inputs, Rtl(config=TINY, fit=False)).outputs["y"]
    assert relative_error(got, models.float_outputs(model, "x", inputs)["y"]) < 0.01


@pytest.mark.parametrize(("op", "error"), [("Tanh", 0.0011), ("Sigmoid", 0.0008)])
def test_every_input_of_a_curve(op, error):
    sizes = from_bits(np.arange(0x7C00))
    inputs = np.array([sizes, -sizes], np.float32).reshape(2, 1, -1, 248)
    model = activation(op, 0x7C00)
    image = sw_model.compile_model(model, core_kb=64)
    got = equals_golden(image, inputs, Rtl(config=TINY, fit=False)).outputs["y"]
    assert np.abs(got - models.float_outputs(model, "x", inputs)["y"]).max() <= error


def test_silu():
    nodes = [helper.make_node("Sigmoid", ["x"], ["s"]), helper.make_node("Mul", ["x", "s"], ["y"])]
    model, x = make_model(nodes, {"x": [1, 999]}, ["y"]), np.linspace(-20, 20, 999, dtype="f")[None]
    got = sw_model.run(sw_model.compile_model(model), x).outputs["y"]
    np.testing.assert_allclose(got, onnx_runtime(model)({"x": x})["y"], 0.002, 0.001)


@pytest.mark.parametrize("feature", Feature, ids=feature_names)
def test_a_missing_feature_is_refused_by_name(feature, tmp_path):
    (model, inputs, options), name = needing(feature), feature_names(feature)
    image = sw_model.compile_model(model, **options)
    assert needed_features(image) == feature
    image.save(tmp_path / "a.img")
    np.save(tmp_path / "in.npy", inputs)
    run = ("run", "a.img", "in.npy", "-o", "o.npz", "--on", "verilator", "--without", name)
    refuses(*run, saying=f"the image needs {name}", cwd=tmp_path)
    options["without"].append(name)
    if feature in (Feature.INT4, Feature.TABLE):
        with pytest.raises(SyncompError, match=f"needs {name}"):
            sw_model.compile_model(model, **options)
    elif feature == Feature.WINDOWS:
        assert not needed_features(sw_model.compile_model(model, **options))
    else:
        same_bits(image, sw_model.compile_model(model, **options), inputs)


@pytest.mark.parametrize("feature", Feature, ids=feature_names)
def test_the_chip_itself_refuses_a_missing_feature(feature, monkeypatch):
    model, inputs, options = needing(feature)
    monkeypatch.setattr("hw.flow.simulate.check_features", lambda *_: None)
    with pytest.raises(SyncompError, match="impossible value"):
        sw_model.run(sw_model.compile_model(model, **options), inputs, on=Rtl(config=PLAIN))


def test_a_plain_image_needs_no_feature():
    image = in_one_order(MODEL)
    assert image.to_bytes() == sw_model.compile_model(MODEL, without=["all"]).to_bytes()
    equals_golden(image, held_out()[0][:3], Rtl(config=PLAIN))
