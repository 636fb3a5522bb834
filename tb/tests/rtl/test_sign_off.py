"""The shipped bench as a check of new SRAM macros, and of a gate netlist."""

import random
import re
import subprocess
from itertools import combinations, product
from textwrap import indent

import pytest

from hw.flow import asic
from hw.flow.tools import plain_folder, run_tool, verilator_environment, write_sources
from hw.flow.verilog import SRAM
from hw.flow.verilog.gating import CLOCK_GATE
from hw.package import package_files
from hw.rtl.lib.banks import BANKS_PER_COLUMN
from sw_model.formats.config import Config
from tb import ROOT
from tb.support import gates
from tb.support.reference import ihp, require_simulator

FULL = pytest.mark.full
FAULTY_SRAM = {f"{SRAM}.v": (ROOT / "tb/support/faulty_sram.v").read_text()}


class ShippedBench:
    def __init__(self, block, config, replaced, simulator="icarus"):
        require_simulator(simulator)
        self._folder, bench = plain_folder(), f"syncomp_{block}_tb"
        write_sources(package_files(block, config) | replaced, self._folder)
        if simulator == "icarus":
            build, environment = ["iverilog", "-g2005", "-o", "bench"], {}
            self._command = ["vvp", "-n", "bench"]
        else:
            build = ["verilator", "--binary", "-j", "2", "-Wno-fatal", "--top-module", bench]
            build, environment = [*build, "-MAKEFLAGS", "OPT_FAST=-O1"], verilator_environment()
            self._command = [f"obj_dir/V{bench}", "+verilator+rand+reset+2", "+verilator+seed+1"]
        run_tool([*build, "-f", "files.f", f"{bench}.v"], self._folder, environment)

    def run(self, **fault):
        """What it prints. faulty_sram.v explains the fault."""
        command = [*self._command, *(f"+{name}={value}" for name, value in fault.items())]
        done = subprocess.run(
            command, cwd=self._folder, capture_output=True, text=True, check=False
        )
        assert ("planted" in done.stdout) == bool(fault)
        assert ("PASS" in done.stdout) == (done.returncode == 0)
        return done.stdout


def bank(block, core, column, number):
    tile = "u_tile_{}_{}.u_core.".format(*core) if block == "top" else ""
    return f"{tile}u_memory.u_column{column}_bank{number}"


def faults(port, width, pairs=None):
    """Every stuck bit, and every pair swapped and shorted."""
    for kind, a in product(("low", "high"), range(width)):
        yield dict(port=port, kind=kind, a=a, both=1)
    for a, b in pairs or combinations(range(width), 2):
        # An address that is swapped for reads and writes alike only moves words, which is harmless.
        yield dict(port=port, kind="swapped", a=a, b=b)
        yield dict(port=port, kind="shorted", a=a, b=b, both=1)


def test_a_smaller_sram_fails():
    sram = package_files("top", config := Config(mesh=(1, 1)))[f"{SRAM}.v"]
    small = {f"{SRAM}.v": sram.replace("words[addr]", "words[DEPTH == 256 ? addr : addr % 64]")}
    assert "FAIL: in core 0,0, half 0 of word 0 " in ShippedBench("top", config, small).run()


@FULL
def test_a_fault_of_each_kind_in_the_last_bank_of_the_last_core():
    bench = ShippedBench("top", Config(core_kb=2, mesh=(1, 2)), FAULTY_SRAM)
    for fault in (
        dict(port="addr", kind="high", a=3, both=1),
        dict(port="wdata", kind="swapped", a=5, b=37),
        dict(port="we", kind="swapped", a=2, b=3),
    ):
        assert "FAIL: in core 0,1" in bench.run(instance=bank("top", (0, 1), 0, 7), **fault)
    assert "FAIL: in the host port" in bench.run(instance="u_sram", port="rdata", kind="low", a=44)


@FULL
@pytest.mark.parametrize(
    ("block", "config"),
    [("top", Config(mesh=(2, 1))), ("top", Config(1, 16, mesh=(1, 1))), ("core", Config(37, 8))],
    ids=["top", "top-1kB", "core-37kB"],
)
def test_every_kind_of_fault_in_random_banks(block, config):
    bench, pick = ShippedBench(block, config, FAULTY_SRAM, "verilator"), random.Random(0)
    assert "PASS" in bench.run()
    depth = config.words // config.beat_words // BANKS_PER_COLUMN
    address_bits = (depth - 1).bit_length()
    pairs = [*((n, n + 32) for n in range(32)), *pick.sample([*combinations(range(64), 2)], 30)]
    planted = [*faults("addr", address_bits), *faults("we", 4)]
    planted += [*faults("wdata", 64, pairs), *faults("rdata", 64, pairs)]
    # Where the depth is no power of two, a swap for reads and writes alike can leave the SRAM.
    planted += [dict(port="addr", kind="swapped", a=0, b=address_bits - 1, both=1)] * (depth == 296)
    cores = [*product(*map(range, config.mesh))]
    for fault in planted:
        place = pick.choice(cores), pick.randrange(config.beat_words), pick.randrange(8)
        assert "FAIL" in bench.run(instance=bank(block, *place), **fault), (place, fault)
    of_data = [fault for fault in planted if fault["port"] in ("wdata", "rdata")]
    for fault in [*faults("addr", 8), *pick.sample(of_data, 100)] if block == "top" else ():
        assert "FAIL" in bench.run(instance="u_sram", **fault), fault


@FULL
@pytest.mark.parametrize(
    "config",
    [Config(mesh=(1, 1)), Config(16, mesh=(1, 1), async_reset=True)],
    ids=["sync", "async"],
)
def test_the_gate_netlist_passes(config, tmp_path):
    """On Icarus, where each flip-flop, and each word of SRAM, starts as X.

    It has one tile, as Icarus needs a quarter of an hour for the gates of four.
    """
    gates.synthesise(config, tmp_path)
    netlist = {"gates.v": (tmp_path / "gates.v").read_text(), "files.f": f"{SRAM}.v\ngates.v\n"}
    assert "PASS" in ShippedBench("top", config, netlist).run()


def with_ihp_macros(block, config, edit=lambda text: text):
    files, models = package_files(block, config), gates.macro_models(ihp(), config)
    listed = "".join(f"{name}\n" for name in models) + files["files.f"]
    own = {"files.f": listed, f"{SRAM}.v": edit(files[f"{SRAM}.v"])}
    return ShippedBench(block, config, models | own)


@pytest.mark.parametrize(
    ("block", "options"),
    [
        ("top", dict(core_kb=37, clock_gate=True)),
        pytest.param("top", {}, marks=FULL),
        pytest.param("top", dict(core_kb=200, macro_words=1024, async_reset=True), marks=FULL),
        pytest.param("core", dict(core_kb=1, lanes=16, macro_words=2048), marks=FULL),
        pytest.param("core", dict(core_kb=129, macro_words=2048, clock_gate=True), marks=FULL),
    ],
    ids=str,
)
def test_ihps_own_macro_models_pass(block, options):
    config = Config(mesh=(1, 1), sram="ihp-sg13g2", **options)
    assert "PASS" in with_ihp_macros(block, config).run()


def test_a_macro_that_is_never_selected_fails():
    def edit(text):
        return text.replace("wanted == n;", "wanted == n && n != 2;")

    config = Config(core_kb=37, sram="ihp-sg13g2")
    assert "FAIL" in with_ihp_macros("core", config, edit).run()


def test_ihps_own_clock_gate_passes():
    """Icarus leaves the model's `delayed_` wires undriven, so its pins take their place."""
    pdk, config = ihp(), Config(clock_gate=True)
    assert pdk.process.clock_gate in (ROOT / "docs/integration.md").read_text()
    model = re.search(
        r"(?s)module sg13g2_slgcp_1.*?specify", pdk.file("sg13g2_stdcell.v").read_text()
    )
    cell = re.sub(r"wire delayed_.*|delayed_|specify", "", model[0]) + "endmodule\n"
    gate = asic.process_sources("esu", config, pdk)[f"{CLOCK_GATE}.v"]
    files = {f"{CLOCK_GATE}.v": gate + cell + pdk.file("sg13g2_udp.v").read_text()}
    assert "PASS" in ShippedBench("esu", config, files).run()


@FULL
def test_the_gated_netlist_with_ihps_macros_passes(tmp_path):
    """On Icarus, where each flip-flop, each clock gate and each word of SRAM starts as X."""
    pdk, config = ihp(), Config(mesh=(1, 1), clock_gate=True)
    sources, libraries = asic.process_sources("top", config, pdk), pdk.liberty_files(None)
    asic.map_to_cells(sources, "syncomp_top", libraries, pdk, tmp_path)
    files = gates.cell_models(libraries[0].name, tmp_path) | gates.macro_models(pdk, config)
    files["netlist.v"] = (tmp_path / "netlist.v").read_text()
    assert "sg13g2_slgcp_1" in files["netlist.v"]
    assert "PASS" in ShippedBench("top", config, files | {"files.f": "\n".join(files) + "\n"}).run()


@FULL
def test_a_reset_leaves_no_x_in_the_gates_of_four_tiles(tmp_path):
    """That depends on how ABC arranges each register's logic, which any edit can change."""
    gates.synthesise(Config(), tmp_path)
    is_known = gates.known_after_reset(tmp_path)
    assert len(is_known) > 10_000
    assert [name for name in is_known if not is_known[name]] == []


@FULL
def test_the_documented_mapping_leaves_no_x_in_the_gates_of_four_tiles(tmp_path):
    assert indent(gates.RESET_APART, "    ") in (ROOT / "docs/integration.md").read_text()
    gates.synthesise(Config(), tmp_path, gates.RESET_APART)
    is_known = gates.known_after_reset(tmp_path)
    assert len(is_known) > 30_000
    assert [name for name in is_known if not is_known[name]] == []
