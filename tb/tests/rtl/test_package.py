"""The folder that `syncomp verilog` writes, under other people's tools."""

import os
import re
import shutil
import sys
from pathlib import Path

import pyslang
import pytest

from hw.flow.blocks import SHIPPED
from hw.flow.synth import read_script
from hw.flow.tools import run_tool, verilator_environment, yosys
from hw.flow.verilog import sources
from hw.package import package_files, write_package
from hw.rtl.noc.tile import TILE, Tile
from sw_model.errors import SyncompError
from sw_model.formats.config import Config
from sw_model.formats.words import Axon
from tb import ROOT
from tb.support.command import refuses, succeeds
from tb.support.reference import ihp, require_simulator

FULL = pytest.mark.full
CONFIGS = {
    "default": Config(mesh=(2, 1)),
    "async": Config(core_kb=1, lanes=8, hit_detection=False, mesh=(1, 1), async_reset=True),
    "wide": Config(core_kb=37, lanes=16, mesh=(1, 2)),
    "gated": Config(core_kb=4, mesh=(2, 1), clock_gate=True),
    "edges": Config(core_kb=4, mesh=(1, 2), edges=True, clock_gate=True, async_reset=True),
}
SLOW = (("top", "async"), ("core", "default"), ("top", "gated"), ("core", "gated"))
EVERY = pytest.mark.parametrize(
    ("block", "config"),
    [
        pytest.param(
            block,
            config,
            id=f"{block}-{name}",
            marks=[FULL] * (name in ("wide", "edges") or (block, name) in SLOW),
        )
        for name, config in CONFIGS.items()
        for block in (["top"] if config.edges else SHIPPED)
    ],
)

# After simplemap every cell is one bit wide, so a path that this finds is a real one.
_STRUCTURE = """
hierarchy -check -top {top}
proc
flatten
check -assert
select -assert-none a:init t:$dlatch t:$adlatch t:$meminit* t:$mem*
opt_clean
splitnets
select -assert-none i:* {constant} %d %co*:-$dff,$adff,syncomp_sram o:* %i
"""
WIRE_FOR_A_GATE = """
module syncomp_clock_gate (input clk, input enable, input test_enable, output gated_clk);
  assign gated_clk = clk;
endmodule
"""


def design_files(folder):
    return (folder / "files.f").read_text().split()


def run_bench(folder, top):
    require_simulator("icarus")
    run_tool(["iverilog", "-g2005", "-o", "bench", "-f", "files.f", f"{top}_tb.v"], folder)
    return run_tool(["vvp", "-n", "bench"], folder)


def check_structure(files, top, folder, constant="w:none"):
    yosys(read_script(files, folder) + _STRUCTURE.format(top=top, constant=constant), folder)


@EVERY
def test_lint_structure_and_shipped_bench(block, config, tmp_path):
    write_package(block, tmp_path, config)
    top, names = f"syncomp_{block}", design_files(tmp_path)
    lint = ["verilator", "--lint-only", "-Wall", f"{top}.vlt", "-f", "files.f"]
    run_tool(lint, tmp_path, verilator_environment())

    compilation = pyslang.ast.Compilation()
    for name in names:
        compilation.addSyntaxTree(pyslang.syntax.SyntaxTree.fromFile(str(tmp_path / name)))
    assert not [found for found in compilation.getAllDiagnostics() if found.isError()]
    files = {name: (tmp_path / name).read_text() for name in names}
    assert not re.search(r"\binitial\b|(?m:^ *reg .*=)", "".join(files.values()))
    assert ("or negedge rst_n" in "".join(files.values())) == config.async_reset
    if config.clock_gate:  # Its latch is the only one.
        files["syncomp_clock_gate.v"] = WIRE_FOR_A_GATE
    # Only a bridge may put the clock on an output, to send it along with its data.
    check_structure(files, top, tmp_path, "w:clk" if config.edges else "w:none")
    assert "PASS" in run_bench(tmp_path, top)


def test_no_path_crosses_a_tile(tmp_path):
    """The Verilator harness relies on it. `west_edge` is a constant."""
    files = sources(Tile(Config()), TILE, Config())
    check_structure(files, TILE, tmp_path, "w:west_edge")
    with pytest.raises(SyncompError, match="selection is not empty"):
        check_structure(files, TILE, tmp_path)


@pytest.mark.parametrize("block", [pytest.param(b, marks=[FULL] * (b != "esu")) for b in SHIPPED])
def test_fusesoc(block, tmp_path):
    write_package(block, tmp_path, Config(core_kb=4, mesh=(1, 1)), "acme")
    fusesoc = [str(Path(sys.executable).with_name("fusesoc")), "--cores-root", ".", "run"]
    run_tool([*fusesoc, "--target", "lint", f"acme_{block}"], tmp_path, verilator_environment())
    require_simulator("icarus")
    assert "PASS" in run_tool([*fusesoc, "--target", "sim", f"acme_{block}"], tmp_path)


def test_the_checks_in_the_readme_with_a_foundrys_macros(tmp_path):
    require_simulator("icarus")
    config = Config(core_kb=4, sram="ihp-sg13g2", macro_words=512, clock_gate=True)
    write_package("core", tmp_path, config, "acme")
    before, checks = (tmp_path / "README.txt").read_text().split("Checks, run in this folder\n")
    for name in before.partition("into this folder\n")[2].partition("\n\n")[0].split():
        shutil.copyfile(ihp().file(name), tmp_path / name)
    environment = verilator_environment()
    environment["PATH"] += f":{Path(sys.executable).parent}"
    printed = [run_tool(["sh", "-c", line], tmp_path, environment) for line in checks.splitlines()]
    assert ["PASS" in own for own in printed] == [True, False, False, True]


def test_the_readme_names_the_default_macro():
    assert "macro words: 256" in package_files("esu", Config(sram="ihp-sg13g2"))["README.txt"]


def test_two_configurations_in_one_chip(tmp_path):
    files, instances = [], ""
    for prefix, *own in (("small", "--lanes", 4), ("large_", "--lanes", 8, "--clock-gate")):
        options = ("--prefix", prefix, *own, "--mesh", "1x1", "--reset", "async")
        succeeds("verilog", "top", "-o", tmp_path / prefix, *options)
        files += [f"{prefix}/{name}" for name in design_files(tmp_path / prefix)]
        instance = (tmp_path / prefix / f"{prefix.strip('_')}_top_instance.txt").read_text()
        instances += f'`include "{prefix}/{prefix.strip("_")}_words.vh"\n'
        instances += f"module {prefix}wrapper;\n{instance}endmodule\n"
    shown = "module chip; initial $display(`SMALL_AXON_US_LSB, `LARGE_AXON_BITS); endmodule"
    (tmp_path / "chip.v").write_text(instances + shown)
    assert "syncomp_" not in "".join((tmp_path / name).read_text() for name in files)
    require_simulator("icarus")
    run_tool(["iverilog", "-g2005", "-o", "chip", "chip.v", *files], tmp_path)
    printed = run_tool(["vvp", "chip"], tmp_path).split()
    assert printed == [str(Axon.fields()["us"].offset), "64"]


def test_the_same_bytes_on_every_run_and_no_machine_paths(tmp_path):
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    succeeds("verilog", "top", "-o", tmp_path / "a folder", env=environment)
    written = {path.name: path.read_text() for path in (tmp_path / "a folder").iterdir()}
    assert written == package_files("top", Config())
    assert not re.search(rf"{re.escape(str(ROOT))}|/tmp/|\.py\b", "".join(written.values()))


def test_mistakes(tmp_path):
    (tmp_path / "file").write_text("text")
    out = ("-o", tmp_path / "out")
    refuses("verilog", "cpu", *out, saying="choose from scu, esu")
    refuses("verilog", "scu", *out, "--lanes", 3, saying="4, 8 or 16")
    refuses("verilog", "scu", *out, "--reset", "low", saying="sync or async")
    refuses("verilog", "scu", *out, "--prefix", "../a", saying="a prefix is a letter")
    refuses("verilog", "core", *out, "--edges", saying="is for top")
    refuses("verilog", "top", *out, "--edge-bits", 16, saying="needs --edges")
    refuses("verilog", "top", *out, "--edges", "--edge-bits", 7, saying="4, 8, 16 or 32")
    refuses("verilog", "top", *out, "--edges", "--mesh", "16x16", saying="below 16x16")
    refuses("verilog", "scu", "-o", tmp_path / "file", saying="cannot write")
    assert [path.name for path in tmp_path.iterdir()] == ["file"]
