"""The public models against ONNX Runtime."""

import numpy as np
import pytest

from tb.networks import models
from tb.support.reference import data_file, relative_error


@pytest.mark.parametrize("weights", ["int8", "fp16"])
@pytest.mark.parametrize("name", models.NAMES)
def test_error(name, weights):
    limit = 0.02 if weights == "fp16" else {"ultraface": 0.15, "fastestdet": 0.2}.get(name, 0.08)
    _, got, expected = models.compare(name, weights, count=1 if name in models.DETECTORS else 4)
    assert list(got) == list(expected)
    for key, array in got.items():
        assert array.shape == expected[key].shape
        assert relative_error(array, expected[key]) <= limit


def test_mnist_accuracy():
    (scores,) = models.compare("mnist")[1].values()
    labels = np.load(data_file("mnist/mnist_test_1000.npz"))["y"]
    assert (scores.argmax(1) == labels).sum() >= 980


@pytest.mark.full
def test_resnet8_agrees_with_float32():
    assert models.agreement(*models.compare("resnet8")[1:]) >= 0.97
