"""Gate-level netlists of the blocks."""

import tempfile
from pathlib import Path

from hw.flow.blocks import block_sources
from hw.flow.synth import read_script
from hw.flow.tools import yosys

WRITE = "splitnets\nopt_clean\nwrite_verilog -noattr netlist.v\n"


def synthesise(block, config, folder):
    """Leaves the netlist in `folder`, as netlist.il."""
    script = f"synth -flatten -top syncomp_{block}\ndelete t:$scopeinfo\nwrite_rtlil netlist.il"
    yosys(read_script(block_sources(block, config), folder) + script, folder)


def netlist(block, config):
    """The files for `run_bench`."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        synthesise(block, config, folder)
        yosys(f"read_rtlil netlist.il\n{WRITE}", folder)
        return {f"syncomp_{block}.v": (folder / "netlist.v").read_text()}
