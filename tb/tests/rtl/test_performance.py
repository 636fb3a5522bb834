"""Cycles and gates, measured on the product and held to budgets.

A budget lies about 3% above the figure that it guards, so that a harmless change passes. To spend
more on purpose, raise it here, and record the new figures with `make bench`.
"""

from functools import cache

import pytest

from hw.flow.synth import measure
from tb.benchmarks.estimates import MOBILENET_TARGET, estimate
from tb.benchmarks.silicon import AREAS
from tb.benchmarks.throughput import (
    LAYERS,
    TARGETS,
    VIDEO_TARGET,
    measure_layer,
    measure_model,
    measure_video,
)
from tb.support.timing import TOLERANCE

FULL = pytest.mark.full
layer = cache(measure_layer)
model = cache(measure_model)

LAYER_CYCLES = {
    "1x1, 16 to 16": 21_500,
    "1x1, 64 to 16": 72_200,
    "3x3, 16 to 16": 144_000,
    "3x3, 16 to 16, dilation 2": 132_000,
    "3x3, 16 to 16, pruned by 90%": 62_900,
    "3x3, 16 to 64, stride 2": 144_000,
    "3x3, 16 to 64, stride 2, pruned by 90%": 67_700,
    "3x3, 64 to 64": 2_250_000,
    "3x3, 64 to 64, pruned by 90%": 920_000,
    "3x3, 64 to 64, 8 lanes": 1_133_000,
    "3x3, 64 to 64, 16 lanes": 589_000,
}
# By model, goal and lanes.
FRAME_CYCLES = {
    ("mnist", "memory", 4): 95_000,
    ("mnist", "latency", 4): 13_750,
    ("resnet8", "memory", 4): 1_646_000,
    ("resnet8", "memory", 8): 842_000,
    ("resnet8", "memory", 16): 455_000,
    ("resnet8", "latency", 4): 154_000,
    ("vww", "memory", 4): 957_000,
    ("vww", "memory", 16): 473_000,
    ("vww", "latency", 4): 129_500,
    ("pilotnet", "memory", 4): 1_513_000,
    ("pilotnet", "latency", 4): 349_500,
}
RESNET50_LANE_USE = 0.14  # It misses its target of 0.25.
# The least synapses a cycle.
LAYER_RATES = {"1x1, 16 to 16": 3.0, "3x3, 64 to 64, 16 lanes": 12}
FRAME_RATES = {
    ("resnet8", "memory", 4): 3.2,
    ("resnet8", "memory", 16): 8,
    ("pilotnet", "memory", 4): 3.2,
}


def layers(names):
    return [pytest.param(name, marks=[FULL] * ("64 to 64" in name)) for name in names]


@pytest.mark.parametrize("name", layers(LAYERS))
def test_cycles_of_a_layer(name):
    assert layer(name).cycles <= LAYER_CYCLES[name]
    assert layer(name).rate >= LAYER_RATES.get(name, 0)


@pytest.mark.parametrize(
    "case",
    [pytest.param(c, marks=[FULL] * (c != ("resnet8", "memory", 4))) for c in FRAME_CYCLES],
    ids=str,
)
def test_cycles_of_a_model(case):
    assert model(*case).cycles <= FRAME_CYCLES[case]
    assert model(*case).rate >= FRAME_RATES.get(case, 0)
    assert abs(model(*case).model_error) <= TOLERANCE


def test_no_budget_is_above_its_target():
    assert all(FRAME_CYCLES[case] <= target for case, target in TARGETS.items() if target)


@FULL
def test_cycles_of_a_video():
    found = measure_video()
    assert found.cycles <= VIDEO_TARGET
    assert abs(found.model_error) <= TOLERANCE


@FULL
def test_sixty_four_cores_confirm_the_cost_model():
    found = measure_model("resnet8", "latency", 4, (8, 8))
    assert found.cores == 64
    assert abs(found.model_error) <= TOLERANCE


@FULL
def test_the_papers_networks_by_the_cost_model():
    assert estimate("mobilenet", "latency").cycles <= MOBILENET_TARGET
    assert estimate("resnet50", "latency").lane_use >= RESNET50_LANE_USE


@FULL
def test_the_latency_goal_is_ten_times_as_fast_as_one_core():
    assert model("resnet8", "latency", 4).cycles <= model("resnet8", "memory", 4).cycles / 10


def test_dilation_costs_few_cycles():
    assert layer("3x3, 16 to 16, dilation 2").cycles <= 1.25 * layer("3x3, 16 to 16").cycles


@pytest.mark.parametrize("name", layers(name for name in LAYERS if "pruned" in name))
def test_pruning_halves_cycles_and_bytes(name):
    pruned, dense = layer(name), layer(name.rpartition(",")[0])
    assert pruned.cycles <= dense.cycles / 2
    assert pruned.weight_bytes <= dense.weight_bytes / 2


@pytest.mark.parametrize(
    ("blocks", "budget"),
    [(("SCU", "ESU, plain"), 15_000), pytest.param(("core",), 110_000, marks=pytest.mark.full)],
    ids=["the paper's two blocks", "a full core"],
)
def test_gates(blocks, budget):
    """These two are the design's budgets, and not set by today's figures."""
    assert 0 < sum(measure(*AREAS[block]).ge for block in blocks) <= budget
