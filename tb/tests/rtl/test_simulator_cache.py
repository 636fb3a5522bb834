"""A kept simulator is never a stale one."""

import shutil
import sys

from hw.flow.tools import run_tool
from tb import ROOT

# Prints the file that holds the tile. The build itself is left out, as only its name matters.
ASK = """
from hw.flow import build
from sw_model.formats.config import Config

build._build = lambda recipe, program, environment: program.write_text("built")
print(build._cached(build._tile, build.Hardware(Config(core_kb=1)), "a simulator", {}))
"""


def test_the_simulator_is_built_again_exactly_when_its_verilog_changes(tmp_path):
    for package in ("hw", "sw_model"):
        shutil.copytree(ROOT / package, tmp_path / package)

    def simulator():
        environment = {"SYNCOMP_CACHE": str(tmp_path / "cache"), "PYTHONPATH": str(tmp_path)}
        return run_tool([sys.executable, "-c", ASK], tmp_path, environment)

    def append(name, text):
        (path,) = tmp_path.glob(f"sw_model/**/{name}")
        path.write_text(path.read_text() + text)

    first = simulator()
    append("errors.py", "# This changes no Verilog.\n")
    assert simulator() == first
    # The RTL's table of tanh is rounded by this function, two imports away from any component.
    append("numbers.py", "_sound = to_bits\nto_bits = lambda values: _sound(values) | 1\n")
    assert simulator() != first
