"""The golden model against a dense convolution."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sw_model.formats.words import WeightFormat
from tb.networks.convolutions import golden_run, random_case


def check(case, hit_detection=True):
    memory, _ = golden_run(case.mapped, case.x, hit_detection)
    assert np.array_equal(case.mapped.states(memory), case.expected)


@settings(max_examples=200)
@given(
    seed=st.integers(0, 2**32),
    kernel=st.tuples(st.integers(1, 16), st.integers(1, 16)),
    sl=st.integers(0, 1),
    us=st.integers(0, 3),
    weight_format=st.sampled_from(WeightFormat),
    hit_detection=st.booleans(),
)
def test_random_cut_convolutions(seed, kernel, sl, us, weight_format, hit_detection):
    check(random_case(np.random.default_rng(seed), *kernel, sl, us, weight_format), hit_detection)


@pytest.mark.parametrize("sl", [0, 1])
@pytest.mark.parametrize("size", range(1, 17))
def test_every_kernel_size(size, sl):
    check(random_case(np.random.default_rng(size), size, 17 - size, sl, us=size % 2))
