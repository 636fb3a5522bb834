"""Numbers that are hard on binary16: large offsets, long sums, and tiny or huge values."""

import warnings

import numpy as np
import pytest

import sw_model
from sw_model.errors import SyncompWarning
from tb.networks.small_models import (
    RELU,
    chain,
    conv,
    error_of,
    layer_names,
    noise,
    normal,
    step,
    written,
)

pytestmark = pytest.mark.filterwarnings("error::sw_model.errors.SyncompWarning")

READERS = {
    "dense": [step("Flatten"), step("MatMul", normal(12, 96).T)],
    "convolution": [conv(8, 4, 3)],
    "padded convolution": [conv(8, 4, 3, pads=[1, 1])],
    "mean": [step("AveragePool", kernel_shape=[4])],
    "sigmoid": [step("Sigmoid"), conv(8, 4, 1)],
}


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("first", [[], [RELU]], ids=["input", "layer"])
@pytest.mark.parametrize("shape", [(), (4, 1), (24,)])
def test_readings_far_from_zero_are_standardised_exactly(shape, first, reader):
    mean, spread = 1010.3 + 9 * noise(1, *shape)[0], 7.3 + noise(2, *shape)[0]
    model = chain([1, 4, 24], *first, step("Sub", mean), step("Div", spread), *READERS[reader])
    assert error_of(model, np.rint(mean + spread * noise(1, 4, 24)))[0] < 0.012


@pytest.mark.parametrize("spread", [1.0, 8.0, 7.3])
def test_a_skip_from_standardised_readings(spread):
    lines = ("s = Sub x m", "n = Div s d", "c = Conv n w", "a = Add c n", "y = Relu a")
    model = written([1, 4, 24], *lines, m=1500.0, d=spread, w=normal(4, 4, 1))
    assert error_of(model, np.rint(1500 + spread * noise(1, 4, 24)))[0] < 0.01


@pytest.mark.parametrize("reader", ["dense", "convolution"])
@pytest.mark.parametrize("sizes", [np.logspace(-2, 2, 24), np.logspace(-2, 2, 4)[:, None]])
def test_uneven_gains_stay_out_of_the_weights(sizes, reader):
    model = chain([1, 4, 24], RELU, step("Div", sizes), *READERS[reader])
    assert error_of(model, noise(1, 4, 24) * sizes)[0] < 0.012


@pytest.mark.parametrize("steps", [[], [step("Div", 0.3)]])
def test_a_run_warns_of_readings_that_binary16_blurs(steps):
    image = sw_model.compile_model(chain([1, 4, 24], step("Sub", 310.0), *steps, conv(8, 4, 3)))
    sw_model.run(image, 310 + 30 * noise(1, 4, 24))
    with pytest.warns(SyncompWarning, match=r"rounding input 'x'.* by [23]\d%"):
        sw_model.run(image, 310 + 0.3 * noise(1, 4, 24))


def test_a_run_warns_of_one_tiny_reading_among_others():
    sizes = np.array([[1e-7], [1], [1], [1]])
    image = sw_model.compile_model(chain([1, 4, 24], step("Div", sizes), conv(8, 4, 3)))
    with pytest.warns(SyncompWarning, match="rounding input 'x'"):
        sw_model.run(image, sizes * noise(1, 4, 24))


def test_an_even_gain_is_folded():
    model = chain([1, 3, 5, 5], step("Div", [[[58.0]], [[57.0]], [[59.0]]]), conv(4, 3, 3, 3))
    error, image = error_of(model, 50 * noise(1, 3, 5, 5))
    assert error < 0.01
    assert layer_names(image) == {"step1"}


def test_a_bias_with_two_readers_needs_no_layer():
    lines = ("c = Conv x w b", "s = Sigmoid c", "m = Mul c s", "y = Conv m w")
    model = written([1, 4, 5], *lines, w=normal(4, 4, 1), b=normal(4))
    assert len(layer_names(error_of(model, noise(1, 4, 5))[1])) == 4


def positive(*shape):
    return np.abs(normal(*shape))


LONG_SUMS = {
    "mean of 300": ([1, 2, 300], step("GlobalAveragePool")),
    "mean of 9,000": ([1, 2, 9000], step("ReduceMean", [2])),
    "mean of a long vector": ([1, 70_000], step("ReduceMean", [1])),
    "sum over channels": ([1, 3000, 2, 2], step("ReduceSum", [1])),
    "moving mean": ([1, 1, 1500], step("AveragePool", kernel_shape=[701], pads=[9, 9])),
    "dense": ([1, 12_000], step("MatMul", positive(3, 12_000).T)),
    "dense on a map": ([1, 1, 70, 70], step("Flatten"), step("MatMul", positive(3, 4900).T)),
    "convolution": ([1, 600, 4, 4], step("Conv", positive(6, 300, 3, 3), group=2, pads=[1] * 4)),
    "rising, then falling": (
        [1, 6000],
        step("MatMul", positive(6000, 2) * np.repeat([[1], [-0.5]], 3000, axis=0) / 99),
    ),
}


@pytest.mark.parametrize("spread", [0, 0.3])
@pytest.mark.parametrize("name", LONG_SUMS)
def test_long_sums_of_one_sign(name, spread):
    shape, *steps = LONG_SUMS[name]
    error, image = error_of(chain(shape, *steps), 0.7 + spread * noise(*shape))
    assert error < 0.015
    assert image.tail is None


def test_a_very_long_sum_of_mixed_signs():
    model = chain([1, 8, 90, 90], step("Flatten"), step("MatMul", normal(8, 64_800).T))
    assert error_of(model, noise(1, 8, 90, 90), weights="fp16")[0] < 0.01


def test_an_ordinary_sum_stays_whole():
    image = sw_model.compile_model(chain([1, 512, 3, 3], conv(8, 512, 3, 3)))
    assert layer_names(image) == {"step0"}


def test_a_long_sum_with_no_room_for_its_parts_is_warned_of():
    model = chain([1, 300, 8, 8], step("Conv", positive(8, 300, 1, 1)))
    with pytest.warns(SyncompWarning, match="no room to sum layer 'step0' in parts"):
        sw_model.compile_model(model, mesh=(1, 1), core_kb=8)


BETWEEN = {
    "nothing": [RELU],
    "a maximum": [RELU, step("MaxPool", kernel_shape=[2])],
    "a mean": [step("LeakyRelu"), step("AveragePool", kernel_shape=[2])],
    "a layer": [RELU, conv(8, 8, 3), RELU],
}


@pytest.mark.parametrize("between", BETWEEN)
@pytest.mark.parametrize("size", [1e-9, 1e-6, 1e7, np.logspace(-8, 0, 8)], ids=str)
def test_values_beyond_the_range_are_rescaled(size, between):
    sizes = np.broadcast_to(size, 8)
    first = step("Conv", normal(8, 4, 1) * sizes[:, None, None], normal(8) * sizes)
    last = step("Conv", normal(4, 8, 1) / sizes[:, None])
    if between == "a layer":
        last = step("Conv", normal(4, 8, 1) / sizes.max())
    assert error_of(chain([1, 4, 9], first, *BETWEEN[between], last), noise(1, 4, 9))[0] < 0.02


@pytest.mark.parametrize("gain", [300, 3000])
def test_a_clip_ends_the_growth_of_an_estimate(gain):
    steep = [
        step("Conv", np.diag([gain, -gain, gain, gain / 2.0])[..., None]),
        step("Clip", -1.0, 1.0),
    ]
    assert error_of(chain([1, 4, 9], *steep * 4, conv(2, 4, 1)), noise(1, 4, 9))[0] < 0.01


@pytest.mark.parametrize("size", [1e-4, 1e4])
def test_a_square_is_not_rescaled_by_a_guess(size):
    warnings.filterwarnings("ignore", "layer 'p' has values near .* for inputs near 1")
    lines = ("c = Conv x w", "p = Mul c c", "y = Conv p v")
    model = written([1, 4, 9], *lines, w=normal(4, 4, 1) / size, v=normal(2, 4, 1))
    assert error_of(model, size * noise(1, 4, 9))[0] < 0.02


def test_a_dead_channel_stays_silent():
    weights = normal(4, 4, 1) * [[[1]], [[1]], [[1e-9]], [[1e-9]]]
    image = sw_model.compile_model(
        chain([1, 4, 1], step("Conv", weights), step("Abs"), conv(1, 4, 1))
    )
    assert sw_model.run(image, noise(1, 4, 1)).counters["events"] == 4 + 2 + 1


@pytest.mark.parametrize("after", [[], [step("Tanh"), step("Conv", normal(2, 4, 1) * 1e7)]])
def test_underflow_that_cannot_be_mended_is_warned_of(after):
    with pytest.warns(SyncompWarning, match="layer 'step0' has values near .*e-0[78]"):
        sw_model.compile_model(chain([1, 4, 9], step("Conv", normal(4, 4, 1) * 1e-7), *after))


@pytest.mark.parametrize(("size", "what"), [(1e-7, "input 'x'"), (1e-4, "the chip's results")])
def test_a_run_warns_of_tiny_values(size, what):
    image = sw_model.compile_model(chain([1, 4, 9], step("Conv", normal(4, 4, 1) / 500)))
    with pytest.warns(SyncompWarning, match=f"no value of {what} is above"):
        sw_model.run(image, size * noise(1, 4, 9))


@pytest.mark.parametrize("loudness", [30, 300, 3000])
def test_a_loud_channel_leaves_the_others_their_bits(loudness):
    gains = np.array([loudness] + [1] * 7)
    constants = dict(w=normal(8, 8, 3) * gains[:, None, None], b=-8.0 * (gains - 1))
    lines = (("c = Conv x w b", {"pads": [1, 1]}), "s = Add c x", "y = Relu s")
    assert error_of(written([1, 8, 20], *lines, **constants), noise(1, 8, 20))[0] < 0.01
