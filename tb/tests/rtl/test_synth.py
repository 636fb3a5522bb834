"""Area, timing and FPGA reports."""

import json
import re
from pathlib import Path

import pytest

from hw.flow.asic import measure_on
from hw.flow.blocks import block_sources
from hw.flow.fpga import place_and_route
from hw.flow.processes import Pdk
from hw.flow.tools import run_tool, yosys
from hw.package import write_package
from sw_model.formats.config import Config
from tb.support.command import refuses, succeeds, syncomp
from tb.support.reference import ihp, pdk_file, require_file

LIBERTY = Path("/usr/share/qflow/tech/osu018/osu018_stdcells.lib")
PACKAGES = "qflow-tech-osu018 and opensta"


@pytest.mark.full
def test_cells_timing_and_ecp5(tmp_path):
    require_file(LIBERTY, PACKAGES), require_file("sta", PACKAGES)
    succeeds("synth", "scu", "--liberty", LIBERTY, "--ecp5", "--json", tmp_path / "area.json")
    area = json.loads((tmp_path / "area.json").read_text())
    scu = area["scu"]
    assert scu["cell_area"] > scu["cells"] > scu["flip_flops"] > 0
    assert 0 < area["scu_no_hit_detection"]["ge"] < scu["ge"]
    assert 0.5 < scu["critical_path_ns"] < 10
    assert scu["luts"] > scu["fmax_mhz"] > scu["block_rams"] == 0


def test_the_sdc_constrains_every_path(tmp_path):
    require_file(LIBERTY, PACKAGES), require_file("sta", PACKAGES)
    write_package("scu", tmp_path, Config(async_reset=True))
    (tmp_path / "cells.lib").write_bytes(LIBERTY.read_bytes())
    mapping = "dfflibmap -liberty cells.lib; abc -liberty cells.lib; opt_clean -purge"
    written = "splitnets; write_verilog -noattr -simple-lhs cells.v"
    yosys(f"read_verilog syncomp_scu.v; synth -flatten; {mapping}; {written}", tmp_path)
    netlist = tmp_path / "cells.v"
    netlist.write_text(netlist.read_text().replace(" signed ", " "))
    (tmp_path / "check.tcl").write_text(
        "read_liberty cells.lib; read_verilog cells.v; link_design syncomp_scu\n"
        "read_sdc syncomp_scu.sdc; check_setup; report_checks\n"
    )
    log = run_tool(["sta", "-no_splash", "-exit", "check.tcl"], tmp_path)
    assert "slack (MET)" in log
    assert "Warning" not in log
    assert "Error" not in log


@pytest.mark.full
def test_the_sdc_constrains_every_bridge_and_every_crossing(tmp_path):
    """The tile is left out, as it has no second clock."""
    require_file("sta", PACKAGES)
    write_package("top", tmp_path, Config(mesh=(1, 1), edges=True))
    (tmp_path / "cells.lib").write_bytes(ihp().liberty_files(None)[0].read_bytes())
    script = """read_verilog -lib syncomp_tile.v syncomp_sram.v; read_verilog syncomp_top.v
        synth -flatten -top syncomp_top; delete t:syncomp_* t:$scopeinfo; setundef -undriven -zero
        dfflibmap -liberty cells.lib; abc -liberty cells.lib; splitnets; opt_clean -purge
        write_verilog -noattr -simple-lhs cells.v"""
    yosys(script, tmp_path)
    paths = {
        "crossing": "-from [get_clocks east_in0] -to [get_clocks clk]",
        "back": "-from [get_clocks clk] -to [get_clocks east_in0]",
        "input": "-from [get_ports {south_in_data[15]}]",
        "output": "-to [get_ports {west_out_valid[1]}]",
    }
    (tmp_path / "check.tcl").write_text(
        "read_liberty cells.lib; read_verilog cells.v; link_design syncomp_top\n"
        "read_sdc syncomp_top.sdc; check_setup -verbose -no_clock -no_input_delay\n"
        + "".join(f"puts =={name}; report_checks {path}\n" for name, path in paths.items())
    )
    before, *reports = run_tool(["sta", "-no_splash", "-exit", "check.tcl"], tmp_path).split("==")
    assert before.strip() == ""
    for report in reports:
        assert "slack (MET)" in report
    assert ["max_delay" in report for report in reports] == [True, True, False, False]


def test_the_sram_becomes_block_ram(tmp_path):
    write_package("core", tmp_path, Config(core_kb=1))
    checks = "select -assert-count 16 t:DP16KD; select -assert-max 70 t:TRELLIS_FF"
    assert "End of script" in yosys(f"read_verilog syncomp_sram.v; synth_ecp5; {checks}", tmp_path)


@pytest.mark.parametrize(("block", "has_sram"), [("scu", False), ("core", True)])
def test_macros_for_a_block_with_no_sram_get_a_warning(tmp_path, block, has_sram):
    done = syncomp("verilog", block, "-o", tmp_path, "--sram", "ihp-sg13g2", "--prefix", "own")
    assert done.returncode == 0
    assert (f"{block} has no SRAM" in done.stderr) != has_sram


def test_mistakes(tmp_path):
    (tmp_path / "file").write_text("text")
    refuses("synth", "scu", "--liberty", tmp_path / "file", saying="not a Liberty file")
    refuses("synth", "scu", "--liberty", tmp_path / "none", saying="cannot read")
    refuses("synth", "scu", "--pdk", tmp_path / "none", saying="is not a folder")
    refuses("synth", "scu", "--pdk", tmp_path, saying="IHP-GmbH/IHP-Open-PDK")
    (tmp_path / "sg13g2_stdcell_typ_1p20V_25C.lib").touch()
    refuses("synth", "scu", "--pdk", tmp_path, saying="lacks RM_IHPSG13_1P_256x64")
    refuses("synth", "scu", "--pdk", tmp_path, "--macro-words", 300, saying="256, 512, 1024, 2048")
    refuses("synth", "scu", "--clock-gate", saying="--pdk")
    refuses("synth", "top", "--mesh", "17x1", saying="1x1 to 16x16")
    refuses("verilog", "scu", "-o", tmp_path / "rtl", "--sram", "", saying="takes ihp-sg13g2")
    refuses("verilog", "core", "-o", tmp_path / "rtl", "--sram", "tsmc", saying="takes ihp-sg13g2")
    refuses("verilog", "core", "-o", tmp_path / "rtl", "--macro-words", 512, saying="needs --sram")
    assert not (tmp_path / "rtl").exists()
    refuses("synth", "cpu", saying="choose from")


@pytest.mark.full
@pytest.mark.parametrize("block", ["host", "core"])
def test_the_critical_path_of_a_block_with_srams(block, tmp_path):
    """The clock reaches an SRAM too, and must not pass for a path."""
    require_file("sta", PACKAGES)
    liberty, figures = pdk_file("sg13g2_stdcell_typ_1p20V_25C.lib"), tmp_path / "area.json"
    printed = succeeds("synth", block, "--without", "all", "--liberty", liberty, "--json", figures)
    area = json.loads(figures.read_text())[block]
    assert 1 < area["critical_path_ns"] < 20
    ends = area["critical_path_from"], area["critical_path_to"]
    assert "from {} to {}".format(*ends) in printed
    design = "".join(block_sources(block, Config()).values())
    for end in ends:
        assert re.search(rf"\b{end.rpartition('.')[2].partition('[')[0]}\b", design), end


def test_a_block_on_a_real_process(tmp_path):
    require_file("sta", PACKAGES)
    figures = tmp_path / "area.json"
    printed = succeeds("synth", "host", "--pdk", ihp().folder, "--clock-gate", "--json", figures)
    host = json.loads(figures.read_text())["host"]
    assert host["sram_macros_part_mm2"] == 0.0932  # one macro of 256 words, by its Liberty file
    assert 0.0932 < host["sram_mm2"] < host["logic_mm2"] < 0.3
    assert 100 < host["mhz"] < 1000 / 3.1  # That macro takes 3.1 ns to give a word.
    assert "real wires" in printed


def test_a_pdk_of_links_copies_and_damaged_files(tmp_path):
    (tmp_path / "process").symlink_to(ihp().folder)
    (tmp_path / "loop").symlink_to(tmp_path)
    cells, macro = Pdk.in_folder(tmp_path).liberty_files(None)
    assert cells.resolve() == ihp().liberty_files(None)[0].resolve()

    copy = tmp_path / macro.name
    copy.write_bytes(macro.read_bytes())
    assert Pdk.in_folder(tmp_path).liberty_files(None) == [cells, copy]
    copy.write_bytes(macro.read_bytes()[:9000])
    refuses("synth", "scu", "--pdk", tmp_path, saying="differ")

    (tmp_path / cells.name).write_bytes(cells.read_bytes())
    (tmp_path / "process").unlink()
    refuses("synth", "scu", "--pdk", tmp_path, saying=f"{macro.name} is cut short")


@pytest.mark.full
@pytest.mark.parametrize("clock_gate", [False, True])
def test_a_full_core_reaches_100_mhz_on_ihps_process(clock_gate):
    require_file("sta", PACKAGES)
    assert measure_on(ihp(), "core", Config(clock_gate=clock_gate)).slowest.mhz >= 100


@pytest.mark.full
def test_a_full_core_reaches_80_mhz_on_the_ecp5():
    assert place_and_route("core", Config()).fmax_mhz >= 80
