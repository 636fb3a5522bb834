"""Static timing of a gate netlist, by OpenSTA.

The clock is ideal. A wire has no more than the load that the library estimates for it.
"""

import re
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from hw.flow.tools import run_tool
from hw.flow.verilog.naming import source_path
from sw_model.errors import SyncompError

FLIP_FLOP = "_flip_flop"  # ends the name of each
_PERIOD_NS = 1000  # any that no path exceeds

_SETUP = """
{read_libraries}
read_verilog netlist.v
link_design {top}
set_cmd_units -time ns
create_clock -name clk -period {period} [get_ports clk]
set_input_delay -clock clk 0 [delete_from_list [all_inputs] [get_ports clk]]
set_output_delay -clock clk 0 [all_outputs]
foreach forwarded_clock [get_ports -quiet *_out_clk*] {{ set_false_path -to $forwarded_clock }}
"""


class Slowest(NamedTuple):
    """A path's ends are registers, ports or an SRAM's pins."""

    ns: float  # with the set-up time
    start: str
    end: str

    @property
    def mhz(self) -> float:
        return round(1000 / self.ns, 1)


def has_opensta() -> bool:
    return shutil.which("sta") is not None


def opensta(
    commands: str, top: str, libraries: Sequence[str], folder: Path, period_ns: float = _PERIOD_NS
) -> str:
    """Runs commands on the `netlist.v` in `folder`, and returns what they print."""
    netlist = folder / "netlist.v"
    netlist.write_text(netlist.read_text().replace(" signed ", " "))  # OpenSTA lacks the keyword
    read_libraries = "\n".join(f"read_liberty {name}" for name in libraries)
    setup = _SETUP.format(read_libraries=read_libraries, top=top, period=period_ns)
    (folder / "timing.tcl").write_text(setup + commands)
    log = run_tool(["sta", "-no_splash", "-exit", "timing.tcl"], folder)
    if re.search(r"(?m)^Error", log):  # it exits 0 on errors
        raise SyncompError(f"OpenSTA failed:\n{log[-1000:]}")
    return log


def _end_of_path(report: str, end: str) -> str:
    """As in the source: `u_esu.u_walker.address[3]_flip_flop` is `esu.walker.address[3]`."""
    found = re.search(rf"{end}:\s+(\S+)", report)
    name = found[1].replace("\\", "").replace("/", ".").removesuffix(FLIP_FLOP) if found else "?"
    return source_path(name)


def slowest_path(top: str, libraries: Sequence[str], folder: Path, through: str = "") -> Slowest:
    """`through` is an instance, to find the slowest path that touches it."""
    selection = f"-through [get_pins -of_objects [get_cells {through}/*]]" if through else ""
    log = opensta(f"report_checks -digits 3 {selection}\n", top, libraries, folder)
    # Clock gates and resets have reports of their own.
    reports = re.findall(r"(?s)(Startpoint:.*?(-?[\d.]+)\s+slack)", log)
    if not reports:
        raise SyncompError(f"OpenSTA failed:\n{log[-1000:]}")
    report, slack = min(reports, key=lambda own: float(own[1]))
    ends = (_end_of_path(report, end) for end in ("Startpoint", "Endpoint"))
    return Slowest(round(_PERIOD_NS - float(slack), 2), *ends)
