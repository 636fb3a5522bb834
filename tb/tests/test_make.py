"""Every `make` command in the manual is sound, and each target runs, in a copy of the checkout."""

import os
import shutil
import sys

import pytest

from hw.flow.tools import run_tool
from sw_model.cache import cache_folder
from tb import ROOT
from tb.benchmarks.__main__ import benchmarks
from tb.docgen.pages import commands_named, pages
from tb.sim import BY_NAME
from tb.soc import CROSS
from tb.support.reference import data_file, require_file, require_simulator

ONE_TEST = f"PYTEST={sys.executable} -m pytest tb/tests/model/test_words.py"
# For each target, options that keep it short, and something that it must print.
RUNS = {
    "help": ([], "make sim"),
    "sim": (["BENCH=scu", "SIM=icarus", "WAVES=1"], "the waves are in"),
    "synth": (["ECP5=0"], "SCU + ESU"),
    "verilog": ([], "syncomp_top.sdc"),
    "soc": ([], "equal the golden model's"),
    "litex": ([], "equal the golden model's"),
    "bitstream": ([], "meets its timing"),
    "formal": (["ONLY=host"], "proved"),
    "mutate": (["ONLY=scu"], "caught"),
    "paper": ([], "pilotnet"),
    "test": ([ONE_TEST], "passed"),
    "test-full": ([ONE_TEST], "passed"),
    "bench": (["ONLY=tflite"], "resnet8"),
    "docs": ([], "tb.docgen.tables"),
    "lint": ([], "0 errors"),
}


def make(folder, *arguments):
    environment = {"PYTHONPATH": "", "MAKEFLAGS": "", "SYNCOMP_CACHE": str(cache_folder())}
    # The tests' own environment is used as it is, whatever the dates of its files.
    installed = [f"VENV={sys.prefix}", "READY=", "BENCHES_READY=icarus-is-there", "-o", "icarus"]
    return run_tool(["make", *installed, "-o", "icarus-is-there", *arguments], folder, environment)


def test_the_manual_names_only_real_targets_and_options():
    choices = {"ONLY": {*benchmarks(), "name"}, "BENCH": {*BY_NAME, "NAME"}}
    makefile = (ROOT / "Makefile").read_text()
    commands = [words for page in pages() for words in commands_named(page, "make")]
    assert {target for target, *_ in commands} == set(RUNS)
    for target, *settings in commands:
        assert make(ROOT, "--dry-run", target, *settings)
        for name, value in (setting.split("=") for setting in settings):
            assert f"$({name})" in makefile
            assert value in choices.get(name, [value])


@pytest.mark.full
@pytest.mark.parametrize("target", RUNS)
def test_target(target, tmp_path):
    require_simulator("icarus")
    require_file(f"{CROSS}gcc", "gcc-riscv64-unknown-elf")
    data_file("")
    copy = tmp_path / "checkout"
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "build", "__pycache__"))
    os.symlink(sys.prefix, copy / ".venv")
    options, expected = RUNS[target]
    assert expected in make(copy, target, *options)
