"""The memory study, against the paper's table and figure."""

import json

import numpy as np
import pytest

import sw_model
from hw.flow.simulate import Rtl
from sw_model.memory.networks import NETWORKS
from syncomp.example import MODEL
from tb.docgen import paper
from tb.support.chip import equals_golden
from tb.support.command import refuses, succeeds
from tb.support.reference import onnx_runtime, relative_error

FULL = pytest.mark.full
# The points of the paper's PilotNet figure, in bytes.
PROPOSED_PANEL = {
    "total": [8, 147688, 69220, 54112, 35792, 39760, 116028, 5970, 942],
    "connectivity": [8, 40, 208, 304, 400, 528, 528, 816, 408],
    "parameters": [0, 1824, 21636, 43248, 27712, 36928, 115300, 5050, 510],
    "neurons": [0, 145824, 47376, 10560, 7680, 2304, 200, 104, 24],
}
LUT_PANEL_TOTALS_MB = {
    "lut": [22.65930, 62.71996, 27.15398, 11.61168, 2.81989, 0.44171, 0.01936, 0.00205, 0.00003],
    "hier_lut": [0.11330, 15.99291, 40.77613, 13.62080, 4.76447, 1.90399, 0.33016, 0.0146, 0.00146],
}


def test_pilotnet_table():
    schemes = paper.schemes_of("pilotnet")
    expected = {name: paper.printed("pilotnet", name) for name in paper.PRINTED["pilotnet"]}
    # The paper prints 15.6kx here, though its own two cells give 15.7kx.
    cells = [paper.printed_bytes("pilotnet", n, "connectivity") for n in ("hier_lut", "proposed")]
    expected["hier_lut"]["connectivity"] = f"48.46 MB ({cells[0] / cells[1] / 1000:.1f}kx)"
    assert {name: paper.ours("pilotnet", schemes, name) for name in expected} == expected
    assert schemes["compiled"].cores == 2
    assert schemes["compiled"].usage.total <= 1.1 * schemes["proposed"].usage.total


def test_pilotnet_figure():
    schemes = paper.figure_schemes()
    for part, points in PROPOSED_PANEL.items():
        assert [getattr(usage, part) for usage in schemes["proposed"].layers.values()] == points
    for name, points in LUT_PANEL_TOTALS_MB.items():
        assert [round(u.total / 2**20, 5) for u in schemes[name].layers.values()] == points


@pytest.mark.parametrize(
    "network",
    ["mobilenet", "resnet50", *(pytest.param(n, marks=FULL) for n in ("resnet101", "darknet53"))],
)
def test_large_networks(network):
    schemes = paper.schemes_of(network)
    assert schemes["compiled"].usage.total <= 1.1 * schemes["proposed"].usage.total
    if network.startswith("resnet"):

        def over_printed(scheme, part, printed_as):
            size = getattr(schemes[scheme].usage, part)
            return size / paper.printed_bytes(network, printed_as, part)

        cells = paper.ours(network, schemes, "proposed"), paper.printed(network, "proposed")
        assert cells[0]["neurons"] == cells[1]["neurons"]
        assert abs(over_printed("proposed", "parameters", "proposed") - 1) <= 0.005
        assert abs(over_printed("hier_lut", "total", "hier_lut") - 1) <= 0.04
        assert over_printed("compiled", "connectivity", "proposed") <= 1


@FULL
def test_pilotnet_runs_on_two_cores():
    model = NETWORKS["pilotnet"]()
    image, frame = sw_model.compile_model(model), np.random.default_rng(0).random((1, 3, 66, 200))
    assert len(image.cores) == 2
    ((name, got),) = equals_golden(image, frame, Rtl()).outputs.items()
    assert relative_error(got, onnx_runtime(model)({"input": frame.astype("f")})[name]) < 0.08


def test_memory_command(tmp_path):
    printed = succeeds("memory", MODEL, "--json", "m.json", "--plot", "m.svg", cwd=tmp_path)
    figures = json.loads((tmp_path / "m.json").read_text())
    assert list(figures) == ["proposed", "lut", "hier_lut", "compiled"]
    for scheme in figures.values():
        assert scheme["total"] == scheme["neurons"] + scheme["connectivity"] + scheme["parameters"]
        assert scheme["neurons"] == sum(layer["neurons"] for layer in scheme["layers"].values())
    assert figures["compiled"]["total"] < figures["hier_lut"]["total"]
    assert "at least 1" in printed
    assert "<svg" in (tmp_path / "m.svg").read_text()
    refuses("memory", "alexnet", saying="neither a file nor one of pilotnet")
    refuses("memory", "pilotnet", "--plot", tmp_path / "m.doc", saying=".png, .svg or .pdf")
