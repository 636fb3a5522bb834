"""What the flow must know of a foundry's process. To add one, add an entry to PROCESSES."""

import os
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from sw_model.errors import SyncompError
from sw_model.files import read_file


@dataclass(frozen=True)
class Process:
    """`pins` joins each pin of a macro to a constant, or to these wires of `tiled_sram.v`:

    clk, selected, reads, writes, row, data_in, bit_mask (high to write a bit) and data_out. A macro
    has one port of 64 bits, and gives a word in the cycle after it was asked for.
    """

    title: str
    source: str  # where users get its files
    macro_name: str
    macro_sizes: tuple[int, ...]  # in words, each a power of two. The first takes the least energy
    pins: dict[str, str]
    shared_models: tuple[str, ...]  # the Verilog files that each macro's own model needs
    model_define: str  # that leaves the timing checks out of those models
    # The rest is only for `synth --pdk`.
    liberty_suffix: str  # of the typical corner's files, after the library's or the macro's name
    cells: str  # the library
    clock_gate: str  # a cell of it, as the body of `syncomp_clock_gate`
    ties: str  # the cells and pins that give a one and a zero, as Yosys' `hilomap` takes them

    def macro(self, words: int) -> str:
        return self.macro_name.format(words=words)

    def sizes_up_to(self, words: int | None) -> list[int]:
        """A shallow SRAM takes a smaller macro than `words`, which is the first size by default."""
        if words not in (None, *self.macro_sizes):
            sizes = ", ".join(map(str, sorted(self.macro_sizes)))
            raise SyncompError(f"a macro of {self.title} has {sizes} words, not {words!r}")
        return sorted(size for size in self.macro_sizes if size <= (words or self.macro_sizes[0]))

    def model_files(self, words: int | None) -> list[str]:
        return [*(f"{self.macro(size)}.v" for size in self.sizes_up_to(words)), *self.shared_models]


PROCESSES = {
    "ihp-sg13g2": Process(
        title="IHP SG13G2",
        source="IHP-GmbH/IHP-Open-PDK",
        macro_name="RM_IHPSG13_1P_{words}x64_c2_bm_bist",
        macro_sizes=(256, 512, 1024, 2048),
        pins={
            "A_CLK": "clk",
            "A_MEN": "selected",
            "A_WEN": "writes",
            "A_REN": "reads",
            "A_ADDR": "row",
            "A_DIN": "data_in",
            "A_BM": "bit_mask",
            "A_DOUT": "data_out",
            "A_DLY": "1'b1",
            **{f"A_BIST_{pin}": "1'b0" for pin in ("EN", "CLK", "MEN", "WEN", "REN")},
            "A_BIST_ADDR": "{ROW_BITS{1'b0}}",
            "A_BIST_DIN": "64'b0",
            "A_BIST_BM": "64'b0",
        },
        shared_models=("RM_IHPSG13_1P_core_behavioral_bm_bist.v",),
        model_define="FUNCTIONAL",
        liberty_suffix="_typ_1p20V_25C.lib",
        cells="sg13g2_stdcell",
        clock_gate="sg13g2_slgcp_1 u_cell (.CLK(clk), .GATE(enable), .SCE(test_enable), "
        ".GCLK(gated_clk));",
        ties="-hicell sg13g2_tiehi L_HI -locell sg13g2_tielo L_LO",
    ),
}


def process_named(name: str) -> Process:
    if name not in PROCESSES:
        raise SyncompError(f"--sram takes {', '.join(PROCESSES)}, not {name!r}")
    return PROCESSES[name]


def _files_by_name(folder: Path) -> dict[str, list[Path]]:
    """At any depth. A PDK's root often holds only links, so each is followed, once."""
    found: dict[str, list[Path]] = defaultdict(list)
    seen: set[str] = set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        if (real := os.path.realpath(parent)) in seen:
            folders.clear()
            continue
        seen.add(real)
        folders.sort()
        for name in names:
            found[name].append(Path(parent, name))
    return dict(found)


@dataclass(frozen=True)
class Pdk:
    """A folder with a process's files, in any layout."""

    name: str
    folder: Path

    @classmethod
    def in_folder(cls, folder: Path) -> "Pdk":
        if not folder.is_dir():
            raise SyncompError(f"the PDK {folder} is not a folder")
        wanted = {name: own.cells + own.liberty_suffix for name, own in PROCESSES.items()}
        for name, file in wanted.items():
            if file in (pdk := cls(name, folder))._files:
                return pdk
        known = "; ".join(f"{file} from {PROCESSES[name].source}" for name, file in wanted.items())
        raise SyncompError(f"{folder} holds no known PDK. It needs one of these: {known}")

    @property
    def process(self) -> Process:
        return PROCESSES[self.name]

    @cached_property
    def _files(self) -> dict[str, list[Path]]:
        return _files_by_name(self.folder)

    def file(self, name: str) -> Path:
        if name not in self._files:
            raise SyncompError(f"{self.folder} lacks {name}, which {self.process.source} has")
        first, *others = self._files[name]
        for other in others:
            if read_file(other) != read_file(first):
                raise SyncompError(f"{first} and {other} differ. Give a PDK that has only one")
        return first

    def liberty_files(self, macro_words: int | None) -> list[Path]:
        """The cells' first, and then each macro's."""
        process = self.process
        names = [process.cells, *map(process.macro, process.sizes_up_to(macro_words))]
        return [self.file(name + process.liberty_suffix) for name in names]
