"""The public models against ONNX Runtime."""

import numpy as np
import pytest

import sw_model
from tb.networks import models
from tb.support.reference import data_file, relative_error

USUAL_LIMITS = {"int8": 0.08, "fp16": 0.02}
# From one frame to the next, and with the order of its sums, FastestDet is 1.4% to 2.9% off.
LIMITS = {"int8": {"ultraface": 0.15, "fastestdet": 0.2}, "fp16": {"fastestdet": 0.03}}


@pytest.mark.parametrize(
    ("name", "weights"),
    [
        pytest.param(name, weights, marks=[pytest.mark.full] * (name in models.DETECTORS))
        for weights in USUAL_LIMITS
        for name in models.NAMES
    ],
)
def test_error(name, weights):
    limit = LIMITS[weights].get(name, USUAL_LIMITS[weights])
    _, got, expected = models.compare(name, weights, count=1 if name in models.DETECTORS else 4)
    assert list(got) == list(expected)
    for key, array in got.items():
        assert array.shape == expected[key].shape
        assert relative_error(array, expected[key]) <= limit


@pytest.mark.full
def test_windows_cost_little_accuracy():
    """The first layer's edge detectors lose most if their terms are added pixel by pixel."""
    path, frames = models.model_file("fastestdet"), models.video("fixed_camera_32", 352, 352)
    frames = frames[::4, ::-1] / 255
    plain, tiled = (
        sw_model.compile_model(path, weights="fp16", without=own) for own in (["windows"], [])
    )
    assert models.worst_error(plain, path, frames[:1]) <= USUAL_LIMITS["fp16"]
    assert models.worst_error(tiled, path, frames) <= 1.15 * models.worst_error(plain, path, frames)


def test_mnist_accuracy():
    (scores,) = models.compare("mnist")[1].values()
    labels = np.load(data_file("mnist/mnist_test_1000.npz"))["y"]
    assert (scores.argmax(1) == labels).sum() >= 980


@pytest.mark.full
def test_resnet8_agrees_with_float32():
    assert models.agreement(*models.compare("resnet8")[1:]) >= 0.97
