"""Cycle and gate counts: each equals the figure in the docs, and meets its target.

After a deliberate change, `make bench ONLY='layers models area'` records the new figures.
"""

import pytest

from tb.benchmarks.silicon import area_row
from tb.benchmarks.throughput import LAYERS, layer_row, model_row
from tb.docgen.tables import as_text, recorded

FULL = pytest.mark.full


def figure(table, column, *key):
    headers, *rows = recorded(table)
    (row,) = (row for row in rows if row[: len(key)] == list(key))
    return float(row[headers.index(column)].replace(",", ""))


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[FULL] * ("64 to 64" in n)) for n in LAYERS]
)
def test_cycles_of_a_layer(name):
    assert as_text(layer_row(name)) in recorded("layers")


@pytest.mark.parametrize(
    "case",
    [
        ("resnet8", "memory", 4),
        pytest.param(("resnet8", "memory", 16), marks=FULL),
        pytest.param(("pilotnet", "memory", 4), marks=FULL),
        pytest.param(("pilotnet", "latency", 4), marks=FULL),
    ],
    ids=str,
)
def test_cycles_of_a_model(case):
    assert as_text(model_row(*case)) in recorded("models")


@pytest.mark.parametrize("name", ["SCU", "ESU, plain", "core, plain"])
def test_gates(name):
    assert as_text(area_row(name)) in recorded("area")


def test_speed_targets():
    rate, cycles = "synapses a cycle", "cycles a frame"
    assert figure("models", rate, "resnet8", "memory", "4") >= 3.2
    assert figure("models", rate, "resnet8", "memory", "16") >= 8
    assert figure("models", rate, "pilotnet", "memory") >= 3.2
    assert (
        figure("models", cycles, "pilotnet", "latency")
        <= figure("models", cycles, "pilotnet", "memory") / 5
    )
    assert figure("layers", rate, "1x1, 16 to 16") >= 3.0
    assert figure("layers", rate, "3x3, 64 to 64, 16 lanes") >= 12


def test_dilation_and_pruning_targets():
    plain = "3x3, 16 to 16"
    assert figure("layers", "cycles", f"{plain}, dilation 2") <= 1.25 * figure(
        "layers", "cycles", plain
    )
    for name in (name for name in LAYERS if "pruned" in name):
        for column in ("cycles", "bytes of weights"):
            assert (
                figure("layers", column, name)
                <= figure("layers", column, name.rpartition(",")[0]) / 2
            )


def test_area_targets():
    assert figure("area", "GE", "SCU") + figure("area", "GE", "ESU, plain") <= 10_000
    assert figure("area", "GE", "core, plain") <= 50_000
