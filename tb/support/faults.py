"""Faults for tests to plant. Each names a port and an operator, so no rename can undo it."""

import tempfile
from pathlib import Path
from typing import NamedTuple

from hw.flow.blocks import block_sources
from hw.flow.synth import read_script
from hw.flow.tools import yosys


class Swap(NamedTuple):
    """Every `sound` operator that feeds the port becomes a `faulty` one. Both are Yosys cells."""

    port: str
    sound: str
    faulty: str
    through_registers: bool = False

    def script(self):
        """For a flat design. It fails if there is no such operator."""
        cone = "%ci*" if self.through_registers else "%cie*"
        return (
            f"select -set swapped o:{self.port} {cone} t:{self.sound} %i\n"
            "select -assert-any @swapped\n"
            f"chtype -set {self.faulty} @swapped\n"
        )


def faulty_sources(block, config, swap):
    """The files for `run_bench`."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        script = f"hierarchy -top syncomp_{block}\nproc\nflatten\ndelete t:$scopeinfo\n"
        script += swap.script() + "write_verilog -noattr -noparallelcase faulty.v"
        yosys(read_script(block_sources(block, config), folder) + script, folder)
        return {f"syncomp_{block}.v": (folder / "faulty.v").read_text()}
