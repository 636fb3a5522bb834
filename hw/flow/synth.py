"""Area reports from Yosys."""

import json
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path

from hw.flow.blocks import block_sources
from hw.flow.tools import yosys
from hw.flow.verilog import SRAM
from sw_model.config import Config
from sw_model.errors import SyncompError
from sw_model.files import read_file

# An estimate: 256 kB of SkyWater 130 nm bit cells (1.9 um2; a NAND2 is 3.75 um2) is 1,060 kGE,
# and the paper's core is 70% memory.
SRAM_GE = 1_060_000
PAPER_CORE_GE = 1_500_000
PAPER_SHARE = 0.02

_GATES = """
synth -flatten -noabc -noshare -top {top}
design -save generic
async2sync
dfflegalize -cell $_DFF_P_ 01
abc -g cmos2 t:$_DFF_P_ %n
opt_clean
delete t:$scopeinfo
tee -q -o gates.json stat -tech cmos -json
delete t:{sram}
tee -q -o depth.txt ltp -noff
"""

_CELLS = """
design -load generic
dfflibmap -liberty cells.lib
abc -liberty cells.lib
opt_clean
delete t:$scopeinfo
tee -q -o cells.json stat -liberty cells.lib -json
"""


@dataclass(frozen=True)
class Area:
    """SRAMs are black boxes. A gate equivalent is four transistors."""

    ge: int
    flip_flops: int
    depth: int  # two-input gates and inverters on the longest path
    cells: int | None = None
    cell_area: float | None = None  # in the Liberty file's unit


def read_script(files: dict[str, str], folder: Path) -> str:
    """Put the files in `folder`; the script reads them, with the SRAM as a black box."""
    lines = []
    for name, text in files.items():
        (folder / name).write_text(text)
        lines.append(f"read_verilog {'-lib ' if name == f'{SRAM}.v' else ''}{name}\n")
    return "".join(lines)


def read_liberty(path: Path) -> bytes:
    text = read_file(path)
    if not re.search(rb"\blibrary\s*\(", text):
        raise SyncompError(f"{path} is not a Liberty file: it has no library group")
    return text


def measure(block: str, config: Config, liberty: Path | None = None) -> Area:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        script = _GATES.format(top=f"syncomp_{block}", sram=SRAM)
        if liberty:
            (folder / "cells.lib").write_bytes(read_liberty(liberty))
            script += _CELLS
        yosys(read_script(block_sources(block, config), folder) + script, folder)
        gates = json.loads((folder / "gates.json").read_text())["design"]
        cells = json.loads((folder / "cells.json").read_text())["design"] if liberty else {}
        depth = re.findall(r"length=(\d+)", (folder / "depth.txt").read_text())[0]
    return Area(
        ge=round(int(gates["estimated_num_transistors"].rstrip("+")) / 4),
        flip_flops=gates["num_cells_by_type"].get("$_DFF_P_", 0),
        depth=int(depth),
        cells=cells.get("num_cells"),
        cell_area=cells.get("area"),
    )
