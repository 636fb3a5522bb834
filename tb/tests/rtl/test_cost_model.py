"""The cost model's cycles against the RTL's, on random graphs."""

import numpy as np
import pytest

from hw.rtl.lanes.hazards import FORWARDED, WRITE_DELAY
from hw.rtl.lib.banks import BANKS_PER_COLUMN
from hw.rtl.lib.memory_ports import READ_LATENCY
from sw_model.timing import rules
from tb.networks.timed_graphs import timed_case
from tb.support.chip import equals_golden
from tb.support.timing import TOLERANCE, model_error, profile_of

FULL = pytest.mark.full
QUICK = {4: (1, 2, 3, 5, 6, 7, 8, 11, 17, 19), 8: (), 16: (1, 2, 3, 5, 15)}  # seeds, by lanes
MOSTLY_LOADING = 1001  # This graph spends half of its cycles on writing its input into cores.


@pytest.mark.parametrize(
    ("lanes", "seed"),
    [
        pytest.param(lanes, seed, marks=[FULL] * (seed not in quick))
        for lanes, quick in QUICK.items()
        for seed in range(40)
    ],
)
def test_random_graphs(lanes, seed):
    image, inputs, rtl = timed_case(seed, lanes)
    counters = equals_golden(image, inputs, rtl).counters
    profile = profile_of(image, inputs, lanes)
    assert abs(model_error(profile, counters)) <= TOLERANCE
    assert profile.synapses == counters["synapses"]


@pytest.mark.parametrize("density", [0, 0.1, 1])
def test_zeros_shorten_the_loading_of_inputs(density):
    image, inputs, rtl = timed_case(MOSTLY_LOADING, 4)
    assert image.steps[0].loads
    inputs = np.float32(np.random.default_rng(0).random(inputs[:1].shape) < density)
    counters = equals_golden(image, inputs, rtl).counters
    assert abs(model_error(profile_of(image, inputs), counters)) <= 0.03


def test_its_constants_are_the_rtls():
    """The two are written apart, as `sw_model` may not import the RTL."""
    assert (FORWARDED.start, WRITE_DELAY) == (rules.SAME_WORD, rules.WRITE_DELAY)
    assert (rules.READ_LATENCY, rules.BANKS) == (READ_LATENCY, BANKS_PER_COLUMN)
