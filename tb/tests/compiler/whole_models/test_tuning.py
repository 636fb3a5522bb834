"""`--max-error`: the float model, the rounding, and the search for the smallest image."""

import re

import numpy as np
import pytest

import sw_model
from sw_model import SyncompError
from sw_model.compiler.driver import import_model
from sw_model.compiler.tuning.floats import simulate
from sw_model.image.places import gather
from sw_model.inputs import input_frames
from syncomp.example import MODEL, held_out
from tb.networks import models
from tb.networks.models import worst_error
from tb.networks.small_models import RELU, byte_count, chain, conv, error_of, noise, normal, step
from tb.networks.whole_models import WholeModel


@pytest.mark.parametrize("seed", range(0, 60, 2))
def test_the_float_model_gives_onnx_runtimes_answers(seed):
    drawn = WholeModel(seed)
    graph = import_model(drawn.model)
    frames = input_frames(graph.inputs, drawn.inputs["x"][:1])
    values = {each.layer: each.values.ravel() for each in simulate(graph, frames)}
    results = np.concatenate([values[layer] for layer in graph.results])
    for read in graph.host:
        if read.op != "Preview" and read.name in drawn.values:
            expected = drawn.values[read.name][:1]
            np.testing.assert_allclose(gather(results, read.index), expected, 1e-5, 1e-5)


def test_a_looser_error_takes_fewer_bytes():
    digits = held_out()[0]
    sizes = []
    for limit in (0.002, 0.01, 0.3):
        image = sw_model.compile_model(MODEL, calibrate=digits[:100], max_error=limit)
        assert image.calibrated_error == pytest.approx(worst_error(image, MODEL, digits[:100]))
        assert worst_error(image, MODEL, digits[100:]) <= limit
        sizes.append(byte_count(image))
    assert sizes[0] > byte_count(sw_model.compile_model(MODEL)) >= sizes[1] > sizes[2]


def test_compensated_rounding_beats_plain_rounding_at_the_same_size():
    digits = held_out()[0]
    options = dict(layer_weights={"*": "int4"})
    plain = sw_model.compile_model(MODEL, **options)
    tuned = sw_model.compile_model(MODEL, calibrate=digits[:100], max_error=1, **options)
    assert byte_count(tuned) == byte_count(plain)
    assert worst_error(tuned, MODEL, digits[100:]) < 0.6 * worst_error(plain, MODEL, digits[100:])


def test_an_error_out_of_reach_is_refused_with_one_that_works():
    digits = held_out()[0][:10]
    with pytest.raises(SyncompError, match=r"meets an error of 0.001%: the closest is") as refusal:
        sw_model.compile_model(MODEL, calibrate=digits, max_error=1e-5)
    offered = float(re.search(r"--max-error (\S+)", str(refusal.value))[1])
    image = sw_model.compile_model(MODEL, calibrate=digits, max_error=offered)
    assert image.calibrated_error <= offered < 0.002


@pytest.mark.parametrize(("size", "gain"), [(20_000, 30), (1e-3, 1e-4)])
def test_scales_follow_the_samples(size, gain):
    first, last = step("Conv", normal(8, 4, 1) * gain), step("Conv", normal(4, 8, 1) / gain / 9)
    model = chain(["N", 4, 9], first, step("Mul", 1.0), RELU, conv(8, 8, 1), RELU, last)
    x = size * noise(8, 4, 9).clip(-3, 3)
    assert error_of(model, x[4:], calibrate=x[:4], max_error=0.02)[0] < 0.02


def test_sums_are_split_where_formats_are_not_enough():
    model = chain(["N", 4000], step("MatMul", normal(16, 4000).T))
    x = noise(8, 4000)
    assert error_of(model, x, weights="fp16")[0] > 0.006
    assert error_of(model, x, calibrate=x, max_error=0.005)[0] < 0.005


def test_only_the_hardwares_formats_are_chosen():
    digits = held_out()[0][:20]
    image = sw_model.compile_model(MODEL, calibrate=digits, max_error=0.9, without=["int4"])
    assert byte_count(image) == byte_count(sw_model.compile_model(MODEL))


def test_poor_samples_buy_nothing():
    digits = held_out()[0]
    image = sw_model.compile_model(MODEL, calibrate=digits[[0] * 9], max_error=0.9)
    assert byte_count(image) == byte_count(sw_model.compile_model(MODEL))
    with pytest.raises(SyncompError, match="one value throughout"):
        sw_model.compile_model(MODEL, calibrate=0 * digits, max_error=0.03)


def test_video_can_be_tuned_too():
    frames = held_out()[0][:6]
    image = sw_model.compile_model(MODEL, calibrate=frames, max_error=0.02, sigma_delta=0.001)
    assert image.time == "video"
    assert worst_error(image, MODEL, frames) <= 0.02


@pytest.mark.parametrize("name", ["resnet8", pytest.param("ultraface", marks=pytest.mark.full)])
def test_public_models_meet_three_percent_on_other_samples(name):
    path = models.model_file(name)
    calibration, others = models.calibration_and_test_samples(name)
    image = sw_model.compile_model(path, calibrate=calibration, max_error=0.03)
    assert worst_error(image, path, others) <= 0.03
    assert byte_count(image) <= 1.15 * byte_count(sw_model.compile_model(path))
