"""Maps a block to a real process's cells and SRAM macros, and reports its area and clock rate.

This is before layout. LEFT_OUT says what that leaves out.
"""

import json
import re
import shutil
import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hw.flow.blocks import block_sources
from hw.flow.processes import Pdk
from hw.flow.timing import FLIP_FLOP, Slowest, has_opensta, slowest_path
from hw.flow.tools import write_sources, yosys
from hw.flow.verilog import SRAM
from hw.flow.verilog.gating import CLOCK_GATE
from sw_model.formats.config import Config

Modules = Mapping[str, Any]  # from the JSON that Yosys writes

LEFT_OUT = (
    "real wires (the timing has only the library's own estimate of their load), the clock tree, "
    "scan chains, hold buffers and the space between cells"
)
# These keep their borders, so that each cell belongs to one of them. The last one on its path wins.
PARTS = ("host", "router", "core", "memory", "esu", "lanes", "scan", "scu")
SRAM_MACROS, SRAM_GLUE = "SRAM macros", "SRAM glue"

_SCRIPT = """
{read_libraries}
read_verilog {sources}
hierarchy -top {top}
setattr -set keep_hierarchy 1 {kept} c:*tile_* t:*{sram}*
synth -flatten -noabc -noshare -top {top}
delete t:$scopeinfo
rename -wire -suffix {suffix} t:$_*DFF*
dfflibmap -liberty {cells}
abc -liberty {cells} -constr load.txt -script +{abc}
setundef -zero
opt_clean -purge
hilomap -singleton {ties}
splitnets
rename -hide w:* i:* o:* %u %d
write_json netlist.json
write_verilog -noattr -noexpr -simple-lhs netlist.v
"""
# ABC saves area on each path of a part that takes under 3 ns, by its own rough estimate.
_ABC = "strash;dch;map,-G,250,-D,3000;topo;buffer,-p,-N,10;upsize;dnsize"
_LOAD = "set_load 0.02\n"  # on each output of a part, in pF


@dataclass(frozen=True)
class Silicon:
    mm2: dict[str, float]  # by part, SRAM_MACROS and SRAM_GLUE
    slowest: Slowest | None  # None without OpenSTA

    @property
    def sram_mm2(self) -> float:
        return self.mm2.get(SRAM_MACROS, 0) + self.mm2.get(SRAM_GLUE, 0)

    @property
    def logic_mm2(self) -> float:
        return sum(self.mm2.values()) - self.sram_mm2


def process_sources(block: str, config: Config, pdk: Pdk) -> dict[str, str]:
    """With the process's own SRAMs and clock gates."""
    files = block_sources(block, replace(config, sram=pdk.name))
    if (name := f"{CLOCK_GATE}.v") in files:
        body = f");\n  {pdk.process.clock_gate}\nendmodule\n"
        files[name] = re.sub(r"(?ms)^\);.*", lambda _: body, files[name])
    return files


def map_to_cells(
    files: dict[str, str], top: str, libraries: list[Path], pdk: Pdk, folder: Path
) -> Modules:
    """Leaves netlist.v, netlist.json and the libraries in `folder`."""
    write_sources(files | {"load.txt": _LOAD}, folder)
    for library in libraries:
        shutil.copyfile(library, folder / library.name)
    script = _SCRIPT.format(
        read_libraries="\n".join(f"read_liberty -lib {own.name}" for own in libraries),
        sources=" ".join(files),
        top=top,
        kept=" ".join(f"c:u_{part}" for part in PARTS),
        sram=SRAM,
        suffix=FLIP_FLOP,
        cells=libraries[0].name,
        abc=_ABC,
        ties=pdk.process.ties,
    )
    yosys(script, folder)
    return json.loads((folder / "netlist.json").read_text())["modules"]


def is_cell(module: Mapping[str, Any]) -> bool:
    """Whether it comes from a Liberty file."""
    return "blackbox" in module["attributes"]


def part_of(instance: str, module: str, outer_part: str) -> str:
    """The host port's SCU counts as a piece of that port."""
    name = instance.rpartition(".")[2].removeprefix("u_")
    if SRAM in module:
        return SRAM_GLUE
    return name if name in PARTS and outer_part != "host" else outer_part


def _cells(modules: Modules, name: str, part: str) -> Iterator[tuple[str, str]]:
    """The part and the type of each."""
    for instance, cell in modules[name]["cells"].items():
        kind = cell["type"]
        if is_cell(modules[kind]):
            yield part, kind
        else:
            yield from _cells(modules, kind, part_of(instance, kind, part))


def measure_on(pdk: Pdk, block: str, config: Config, keep: Path | None = None) -> Silicon:
    """`keep` is a folder for the netlist and the tools' logs."""
    top, libraries = f"syncomp_{block}", pdk.liberty_files(config.macro_words)
    macros = {pdk.process.macro(size) for size in pdk.process.macro_sizes}
    with tempfile.TemporaryDirectory() as name:
        folder = keep or Path(name)
        modules = map_to_cells(process_sources(block, config, pdk), top, libraries, pdk, folder)
        names = [library.name for library in libraries]
        slowest = slowest_path(top, names, folder) if has_opensta() else None
    mm2: dict[str, float] = {}
    for (part, kind), count in Counter(_cells(modules, top, block)).items():
        part = SRAM_MACROS if kind in macros else part
        mm2[part] = mm2.get(part, 0) + count * float(modules[kind]["attributes"]["area"]) / 1e6
    return Silicon(mm2, slowest)
