"""Gate-level netlists of the blocks."""

import tempfile
from pathlib import Path

from hw.flow.synth import read_script
from hw.flow.tools import yosys
from hw.flow.verilog import SRAM, sources, template
from tb.benches.kit.runner import DESIGNS

WRITE = "splitnets\nopt_clean\nwrite_verilog -noattr netlist.v\n"


def synthesise(block, config, folder):
    """Leaves the netlist in `folder`, as netlist.il."""
    files = sources(DESIGNS[block](config), f"syncomp_{block}", config)
    script = f"synth -flatten -top syncomp_{block}\ndelete t:$scopeinfo\nwrite_rtlil netlist.il"
    yosys(read_script(files, folder) + script, folder)


def written_netlist(block, folder):
    """The files for `run_bench`, once Yosys has run WRITE."""
    netlist = (folder / "netlist.v").read_text()
    return {f"syncomp_{block}.v": netlist, f"{SRAM}.v": template(f"{SRAM}.v")}


def netlist(block, config):
    """The files for `run_bench`."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        synthesise(block, config, folder)
        yosys(f"read_rtlil netlist.il\n{WRITE}", folder)
        return written_netlist(block, folder)
