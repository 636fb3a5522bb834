"""`syncomp verilog` and `syncomp synth`."""

import json
import os
import re
from pathlib import Path

import pytest

from hw.flow.tools import run_tool
from sw_model.words import Event, EventBody
from tb.runner import ROOT
from tb.tests.command import refuses, succeeds

LIBERTY = Path("/usr/share/qflow/tech/osu018/osu018_stdcells.lib")


@pytest.mark.parametrize(("block", "event"), [("scu", Event), ("esu", EventBody)])
def test_verilog_is_plain_and_repeatable(block, event, tmp_path):
    runs = []
    for hash_seed in "12":
        folder = tmp_path / f"run {hash_seed}"
        succeeds("verilog", block, "-o", folder, env=os.environ | {"PYTHONHASHSEED": hash_seed})
        runs.append({path.name: path.read_text() for path in folder.iterdir()})
    assert runs[0] == runs[1]
    text = runs[0][f"syncomp_{block}.v"]
    assert str(ROOT) not in text
    assert ".py" not in text
    ports = re.findall(r"\w+", re.search(rf"module syncomp_{block}\((.*?)\)", text, re.S)[1])
    assert {f"event_{name}" for name in event.fields()} <= set(ports)
    assert not any("payload" in port for port in ports)
    run_tool(["iverilog", "-g2005", "-o", os.devnull, "-f", "files.f"], folder)


def test_area(tmp_path):
    printed = succeeds("synth", "scu", "esu", "--json", tmp_path / "area.json")
    area = json.loads((tmp_path / "area.json").read_text())
    assert area["scu"]["ge"] + area["esu"]["ge"] <= 15_000
    assert 0 < area["scu_no_hit_detection"]["ge"] < area["scu"]["ge"]
    assert area["esu"]["flip_flops"] > area["scu"]["flip_flops"] > 0
    assert "of a 256 kB core" in printed


def test_liberty(tmp_path):
    if not LIBERTY.exists() and not os.environ.get("CI"):
        pytest.skip("install Debian's qflow-tech-osu018 for a Liberty file")
    succeeds("synth", "scu", "--liberty", LIBERTY, "--json", tmp_path / "area.json")
    scu = json.loads((tmp_path / "area.json").read_text())["scu"]
    assert scu["cell_area"] > scu["cells"] > scu["flip_flops"]


def test_mistakes(tmp_path):
    (tmp_path / "file").write_text("text")
    refuses("verilog", "cpu", "-o", tmp_path / "out", saying="choose from scu, esu")
    refuses("verilog", "scu", "-o", tmp_path / "out", "--lanes", 3, saying="4, 8 or 16")
    refuses("verilog", "scu", "-o", tmp_path / "file", saying="cannot write")
    refuses("synth", "scu", "--liberty", tmp_path / "file", saying="not a Liberty file")
    refuses("synth", "scu", "--liberty", tmp_path / "none", saying="cannot read")
    assert [path.name for path in tmp_path.iterdir()] == ["file"]
