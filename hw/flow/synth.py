"""Gate counts from Yosys, which belong to no process; and cells of any one Liberty file."""

import json
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path

from hw.flow.blocks import block_sources
from hw.flow.timing import FLIP_FLOP, has_opensta, slowest_path
from hw.flow.tools import write_sources, yosys
from hw.flow.verilog import SRAM
from sw_model.errors import SyncompError
from sw_model.files import read_file
from sw_model.formats.config import Config

# An estimate: 256 kB of SkyWater 130 nm bit cells (1.9 um2; a NAND2 is 3.75 um2) is 1,060 kGE,
# and the paper's core is 70% memory.
SRAM_GE = 1_060_000
PAPER_CORE_GE = 1_500_000
PAPER_SHARE = 0.02

GATES = """
synth -flatten -noabc -noshare -top {top}
design -save generic
async2sync
dfflegalize -cell $_DFF_P_ 01
abc -g cmos2 t:$_DFF_P_ %n
opt_clean
delete t:$scopeinfo
"""

_COUNT = """
tee -q -o gates.json stat -tech cmos -json
delete t:{sram}
tee -q -o depth.txt ltp -noff
"""

# Without buffers, a flip-flop that drives a hundred gates would set the clock rate. The SRAMs'
# pins become ports, so that the paths to and from them are timed. Their clock pins are left out:
# the clock's falling edge would reach such a port at half the period, and pass for a path's delay.
_CELLS = """
design -load generic
delete t:$scopeinfo
expose -evert t:{sram}
delete -output o:*.clk
rename -wire -suffix {suffix} t:$_*DFF*
dfflibmap -liberty cells.lib
abc -liberty cells.lib -script +strash;dch;map,-G,250;topo;buffer,-p,-N,8;upsize;dnsize
opt_clean -purge
tee -q -o cells.json stat -liberty cells.lib -json
splitnets -ports
rename -hide w:* i:* o:* %u %d
write_verilog -noattr -noexpr -simple-lhs netlist.v
"""


@dataclass(frozen=True)
class Area:
    """SRAMs are black boxes. A gate equivalent is four transistors."""

    ge: int
    flip_flops: int
    depth: int  # two-input gates and inverters on the longest path
    cells: int | None = None
    cell_area: float | None = None  # in the Liberty file's unit
    critical_path_ns: float | None = None  # with set-up time; without wires or SRAM delays
    critical_path_from: str | None = None  # a register, a port, or an SRAM's pin
    critical_path_to: str | None = None


def read_script(files: dict[str, str], folder: Path) -> str:
    """Put the files in `folder`; the script reads them, with the SRAM as a black box."""
    write_sources(files, folder)
    return "".join(f"read_verilog {'-lib ' * (name == f'{SRAM}.v')}{name}\n" for name in files)


def read_liberty(path: Path) -> bytes:
    text = read_file(path)
    if not re.search(rb"\blibrary\s*\(", text):
        raise SyncompError(f"{path} is not a Liberty file: it has no library group")
    bare = re.sub(rb'(?s)/\*.*?\*/|"[^"]*"|//[^\n]*', b"", text)  # without comments and strings
    if bare.count(b"{") > bare.count(b"}"):
        raise SyncompError(f"{path} is cut short: its library group has no end")
    return text


def measure(block: str, config: Config, liberty: Path | None = None) -> Area:
    with tempfile.TemporaryDirectory() as name:
        folder, top = Path(name), f"syncomp_{block}"
        script = GATES + _COUNT
        if liberty:
            (folder / "cells.lib").write_bytes(read_liberty(liberty))
            script += _CELLS
        script = script.format(top=top, sram=SRAM, suffix=FLIP_FLOP)
        yosys(read_script(block_sources(block, config), folder) + script, folder)
        gates = json.loads((folder / "gates.json").read_text())["design"]
        cells = json.loads((folder / "cells.json").read_text())["design"] if liberty else {}
        depth = re.findall(r"length=(\d+)", (folder / "depth.txt").read_text())[0]
        is_timed = liberty and has_opensta()
        path = slowest_path(top, ["cells.lib"], folder) if is_timed else (None, None, None)
        return Area(
            ge=round(int(gates["estimated_num_transistors"].rstrip("+")) / 4),
            flip_flops=gates["num_cells_by_type"].get("$_DFF_P_", 0),
            depth=int(depth),
            cells=cells.get("num_cells"),
            cell_area=cells.get("area"),
            critical_path_ns=path[0],
            critical_path_from=path[1],
            critical_path_to=path[2],
        )
