"""`syncomp verilog`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hw.flow.blocks import SHIPPED
from hw.flow.processes import PROCESSES
from hw.package import PREFIX, write_package
from sw_model.errors import SyncompError
from sw_model.formats.config import Config, features_without
from syncomp.cli.options import ClockGate, CoreKb, LaneCount, MacroWords, Mesh, Without, parse_mesh
from syncomp.cli.output import note, say


def verilog(
    block: Annotated[str, Argument(help=f"One of {', '.join(SHIPPED)}.")],
    output: Annotated[Path, Option("-o", "--output", help="The folder to write into.")],
    mesh: Mesh = "2x2",
    core_kb: CoreKb = 256,
    lanes: LaneCount = 4,
    hit_detection: Annotated[bool, Option(help="Filter empty events in the SCU.")] = True,
    reset: Annotated[str, Option(help="sync (rst, high) or async (rst_n, low).")] = "sync",
    reset_data: Annotated[
        bool | None, Option(help="Reset the data registers too. On for core and top.")
    ] = None,
    without: Without = None,
    prefix: Annotated[str, Option(help="Begins every module's name.")] = PREFIX,
    sram: Annotated[
        str | None, Option(help=f"Make the SRAMs of a process's macros: {', '.join(PROCESSES)}.")
    ] = None,
    macro_words: MacroWords = None,
    clock_gate: ClockGate = False,
) -> None:
    """Write a block as Verilog-2005, with its bench, constraints and headers."""
    if reset not in ("sync", "async"):
        raise SyncompError(f"--reset takes sync or async, not {reset!r}")
    config = Config(core_kb, lanes, hit_detection, parse_mesh(mesh), async_reset=reset == "async")
    config = replace(config, features=features_without(without or ()), reset_data=reset_data)
    config = replace(config, clock_gate=clock_gate, sram=sram, macro_words=macro_words)
    written = write_package(block, output, config, prefix)
    for path in written:
        say(str(path))
    if sram and not any(path.name.endswith("_sram.v") for path in written):
        note(f"warning: {block} has no SRAM, so --sram changes nothing in it")
