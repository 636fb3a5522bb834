"""QDQ, QOperator and dynamically quantised models, as ONNX Runtime's own quantiser writes them."""

import numpy as np
import onnx
import pytest
from onnx import helper
from onnxruntime import quantization

import sw_model
from sw_model.formats.numbers import decode_weights, from_bits
from sw_model.formats.words import Channel, WeightFormat
from sw_model.image.descriptors import populations
from syncomp.example import MODEL, held_out
from tb.networks import models
from tb.networks.random_graphs import make_model
from tb.support.reference import relative_error
from tb.support.weights import unpack_weights


class Samples(quantization.CalibrationDataReader):
    def __init__(self, name, samples):
        self.feeds = iter({name: sample[None]} for sample in samples)

    def get_next(self):
        return next(self.feeds, None)


@pytest.mark.parametrize("form", ["QDQ", "QOperator", "dynamic"])
@pytest.mark.parametrize("per_channel", [False, True])
@pytest.mark.parametrize("kind", ["QInt8", "QUInt8"])
@pytest.mark.parametrize("name", ["digits", "resnet8"])
def test_outputs_follow_onnx_runtime(name, kind, per_channel, form, tmp_path):
    path = MODEL if name == "digits" else models.model_file(name)
    samples = (held_out()[0] if name == "digits" else models.samples(name))[:20]
    feed, quantised = onnx.load(path).graph.input[0].name, tmp_path / "q.onnx"
    types = dict.fromkeys(("activation_type", "weight_type"), quantization.QuantType[kind])
    if form == "dynamic":
        weight_type = types["weight_type"]
        quantization.quantize_dynamic(
            path, quantised, per_channel=per_channel, weight_type=weight_type
        )
    else:
        settings = dict(quant_format=quantization.QuantFormat[form], per_channel=per_channel)
        quantization.quantize_static(path, quantised, Samples(feed, samples), **settings, **types)
    image = sw_model.compile_model(quantised)
    assert not image.needs_single_samples
    assert image.tail is None or image.tail.multiplies == 0
    got = sw_model.run(image, samples).outputs
    reference = models.float_outputs(quantised, feed, samples)
    for output, expected in reference.items():
        assert relative_error(got[output], expected) < 0.08


@pytest.mark.parametrize(
    ("low", "high", "zero", "stored"),
    [
        (-128, 127, 0, WeightFormat.INT8),
        (-40, 37, 0, WeightFormat.INT8),
        (-100, 155, 100, WeightFormat.FP16),
    ],
)
def test_the_codes_are_kept(low, high, zero, stored):
    rng, kind = np.random.default_rng(0), np.uint8 if zero else np.int8
    codes, steps = rng.integers(low, high + 1, (40, 8)), rng.uniform(0.001, 0.02, 8).astype("f")
    codes[:2] = [[low], [high]]
    constants = {"q": (codes + zero).astype(kind), "s": steps, "z": np.full(8, zero, kind)}
    nodes = [
        helper.make_node("DequantizeLinear", ["q", "s", "z"], ["w"], axis=1),
        helper.make_node("MatMul", ["x", "w"], ["y"]),
    ]
    (core,) = sw_model.compile_model(make_model(nodes, {"x": [1, 40]}, ["y"], constants)).cores
    ((_, _, population, directory, _, k),) = populations(core)
    assert set(k.format) == {stored}
    rows = [unpack_weights(core.words[address:], stored)[:8] for address in k.weights]
    weights = decode_weights(rows, stored, k.exponent[:, None])
    unit = weights[0, 0] / codes[0, 0]
    np.testing.assert_array_equal(weights, codes * unit)
    channels = Channel.unpack_many(core.words[directory.block + population.axon_count :][:8])
    np.testing.assert_allclose(from_bits(channels.scale) * unit, steps, 2**-11)


def test_the_range_stays_and_the_rounding_goes():
    nodes = [
        helper.make_node("QuantizeLinear", ["x", "s", "z"], ["q"]),
        helper.make_node("DequantizeLinear", ["q", "s", "z"], ["y"]),
    ]
    model = make_model(nodes, {"x": [1, 3]}, ["y"], {"s": np.float32(1), "z": np.int8(-128)})
    got = sw_model.run(sw_model.compile_model(model), [[-5, 2.25, 300]]).outputs["y"]
    assert got.tolist() == [[0, 2.25, 255]]


def quantised_after(op, dequantise=True, scale=1 / 256):
    names = ["q", "y"] if dequantise else ["y"]
    nodes = [
        helper.make_node(op, ["x"], ["a"]),
        helper.make_node("QuantizeLinear", ["a", "s", "z"], names[:1]),
        helper.make_node("DequantizeLinear", ["q", "s", "z"], ["y"]),
    ]
    constants = {"s": np.float32(scale), "z": np.int8(-128)}
    image = sw_model.compile_model(
        make_model(nodes[: 1 + len(names)], {"x": [1, 2]}, ["y"], constants)
    )
    return sw_model.run(image, [[-3, -3]]).outputs["y"].tolist()


@pytest.mark.filterwarnings("ignore:no layer")
def test_a_quantiser_after_a_trailing_operator():
    assert quantised_after("Tanh") == [[0, 0]]
    assert quantised_after("Softmax") == [[0.5, 0.5]]
    assert quantised_after("Softmax", dequantise=False) == [[0, 0]]
    assert quantised_after("Softmax", dequantise=False, scale=1 / 1024) == [[127, 127]]


def test_a_tiny_step_keeps_its_codes_beside_a_residual():
    codes, steps = np.array([[127, 3], [-5, 127]], np.int8), np.array([0.01, 3e-7], np.float32)
    nodes = [
        helper.make_node("DequantizeLinear", ["q", "s"], ["w"], axis=1),
        helper.make_node("MatMul", ["x", "w"], ["m"]),
        helper.make_node("Add", ["m", "r"], ["y"]),
    ]
    model = make_model(nodes, {"x": [1, 2], "r": [1, 2]}, ["y"], {"q": codes, "s": steps})
    inputs = {"x": np.array([[0, 0], [1000, 0]]), "r": np.array([[20, 20], [0, 0]])}
    got = sw_model.run(sw_model.compile_model(model), inputs).outputs["y"]
    np.testing.assert_allclose(got, inputs["x"] @ (codes * steps) + inputs["r"], 0.002)
