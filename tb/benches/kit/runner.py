"""Builds a design and runs its cocotb bench on one simulator."""

import json
import logging
import os
import re
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from unittest import mock
from xml.etree import ElementTree

from cocotb_tools.runner import get_runner

from hw.flow.blocks import BLOCKS
from hw.flow.tools import require_icarus, verilator_environment
from hw.flow.verilog import sources
from hw.rtl.core_scu import CoreSCU
from hw.rtl.fire.scan import FireScan
from sw_model.formats.config import Config
from tb import ROOT
from tb.benches.kit.rigs import (
    Arithmetic,
    Chain,
    MergingEsu,
    Network,
    PresetHostPort,
    core_memory,
    link_bridge,
)

DESIGNS = BLOCKS | {"arithmetic": Arithmetic, "chain": Chain, "network": Network}
DESIGNS |= {"scan": FireScan, "memory": core_memory, "host": PresetHostPort}
DESIGNS |= {"merger": MergingEsu, "core_scu": CoreSCU, "bridge": link_bridge}
DEFAULT_SEED = int(os.environ.get("SEED") or 1)


@dataclass
class Outcome:
    folder: Path
    failures: list = field(default_factory=list)
    rows: list = field(default_factory=list)

    def explain(self):
        log = self.folder / "test.log"
        text = (log if log.exists() else self.folder / "build.log").read_text()
        return f"{', '.join(self.failures)} failed; the log is in {self.folder}\n{text[-4000:]}"


def _failures(results):
    """cocotb's runner returns normally when tests fail, or when none ran."""
    cases = ElementTree.parse(results).findall(".//testcase") if results.exists() else []
    bad = ("failure", "error", "skipped")
    failed = [case.get("name") for case in cases if any(case.find(tag) is not None for tag in bad)]
    return failed if cases else ["the simulation"]


def bench_folder(name, simulator, config, waves=False):
    label = "-".join(str(v) for v in [name, *asdict(config).values()] + ["waves"] * waves)
    return ROOT / "build/sim" / simulator / re.sub("[( ,)]", "", label)


def progress_of(folder):
    """The test that a bench has come to, by its log."""
    log = folder / "test.log"
    text = log.read_text(errors="replace") if log.exists() else ""
    tests = re.findall(r"running \S+\.(\w+ \(\d+/\d+\))", text)
    return tests[-1].replace("_", " ") if tests else "building"


def _public_wires(top, files, is_flat):
    """cocotb would make every wire public, and a whole chip ten times slower.

    A flat netlist has all its wires in the top module, so only its ports are public.
    """
    names = ["*"]
    if is_flat:
        names = re.findall(r"^ *(?:input|output) .*?(\w+);$", files[f"{top}.v"], re.MULTILINE)
    lines = (f'public_flat_rw -module "{top}" -var "{name}"\n' for name in names)
    return "`verilator_config\n" + "".join(lines)


def run_bench(
    name,
    simulator,
    config=None,
    *,
    seed=DEFAULT_SEED,
    waves=False,
    files=None,
    folder=None,
    module=None,
    **extra,
):
    """Run bench `name`. `files` replaces the generated Verilog; `extra` goes to the bench.

    Registers and SRAMs start at random on Verilator, and at X on Icarus.
    """
    config, top = config or Config(), f"syncomp_{name}"
    files = files or sources(DESIGNS[name](config), top, config)
    folder = folder or bench_folder(name, simulator, config, waves)
    folder.mkdir(parents=True, exist_ok=True)
    report, results = folder / "report.jsonl", folder / "results.xml"
    for stale in (results, folder / "test.log"):
        stale.unlink(missing_ok=True)
    report.write_text("")

    if simulator == "icarus":
        require_icarus()
        environment, build_args, plusargs = {}, [], []
    else:
        environment = dict(verilator_environment())
        # Python sets the pace, so a quick build is worth more than a quick model, but for gates.
        environment["MAKEFLAGS"] += f" OPT_FAST=-O{int(module == 'mutants')} OPT_GLOBAL=-O0"
        build_args = ["-Wno-fatal", "-Wno-lint", "--x-assign", "unique", "--x-initial", "unique"]
        build_args += ["--no-public-flat-rw", "ports.vlt"]
        files = files | {"ports.vlt": _public_wires(top, files, module == "mutants")}
        plusargs = ["+verilator+rand+reset+2", f"+verilator+seed+{seed % 2**30 + 1}"]
    for file, text in files.items():
        path = folder / file
        if not path.exists() or path.read_text() != text:  # an untouched file needs no rebuild
            path.write_text(text)
    settings = json.dumps({"config": asdict(config), "report": str(report), **extra})
    environment |= {"SYNCOMP_BENCH": settings, "WAVES": str(int(waves))}
    # By default cocotb rewrites every module that it imports, which breaks onnx.reference.
    environment["COCOTB_REWRITE_ASSERTION_FILES"] = "*/tb/benches/*.py"
    with mock.patch.dict(os.environ, environment), suppress(RuntimeError, SystemExit):
        os.environ.pop("PYTEST_CURRENT_TEST", None)
        runner = get_runner(simulator)
        runner.log.setLevel(logging.CRITICAL)
        common = dict(hdl_toplevel=top, build_dir=folder, waves=waves)
        runner.build(
            sources=[folder / file for file in files if file.endswith(".v")],
            build_args=build_args,
            timescale=("1ns", "1ps"),
            log_file=folder / "build.log",
            **common,
        )
        runner.test(
            test_module=f"tb.benches.{module or name}",
            seed=seed,
            plusargs=plusargs,
            results_xml=str(results),
            log_file=folder / "test.log",
            **common,
        )
    rows = [json.loads(line) for line in report.read_text().splitlines()]
    return Outcome(folder, _failures(results), rows)
