"""The cost model's cycles against the RTL's, on random graphs."""

import pytest

from hw.rtl.esu.merger import PATIENCE
from hw.rtl.lanes.hazards import FORWARDED, WRITE_DELAY
from hw.rtl.lib.banks import BANKS_PER_COLUMN
from sw_model.timing import rules
from tb.networks.timed_graphs import timed_case
from tb.support.chip import equals_golden
from tb.support.timing import TOLERANCE, model_error, profile_of

FULL = pytest.mark.full
QUICK = {4: (1, 2, 3, 5, 6, 7, 8, 11, 17, 19), 8: (), 16: (1, 2, 3, 5, 15)}  # seeds, by lanes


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


def test_its_constants_are_the_rtls():
    """The two are written apart, as `sw_model` may not import the RTL."""
    assert (FORWARDED.start, WRITE_DELAY) == (rules.SAME_WORD, rules.WRITE_DELAY)
    assert (rules.PATIENCE, rules.BANKS) == (PATIENCE, BANKS_PER_COLUMN)
