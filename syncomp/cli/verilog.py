"""`syncomp verilog`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument

from hw.flow.blocks import SHIPPED, WITH_SRAM
from hw.flow.processes import PROCESSES
from hw.package import PREFIX, write_package
from sw_model.errors import SyncompError
from sw_model.formats.config import Config, features_without
from syncomp.cli.help import ASIC, FILES, HARDWARE, option
from syncomp.cli.options import (
    ClockGate,
    CoreKb,
    EdgeBits,
    Edges,
    LaneCount,
    MacroWords,
    Mesh,
    Without,
    parse_mesh,
    with_edge_bits,
)
from syncomp.cli.output import note, say


def verilog(
    block: Annotated[str, Argument(help=f"One of {', '.join(SHIPPED)}.")],
    output: Annotated[Path, option(FILES, "The folder to write into.", "-o", "--output")],
    prefix: Annotated[str, option(FILES, "Begins every module's name.")] = PREFIX,
    mesh: Mesh = "2x2",
    core_kb: CoreKb = 256,
    lanes: LaneCount = 4,
    without: Without = None,
    hit_detection: Annotated[bool, option(HARDWARE, "Filter empty events in the SCU.")] = True,
    reset: Annotated[str, option(ASIC, "sync (rst, high) or async (rst_n, low).")] = "sync",
    reset_data: Annotated[
        bool | None, option(ASIC, "Reset the data registers too. On for core and top.")
    ] = None,
    clock_gate: ClockGate = False,
    sram: Annotated[
        str | None, option(ASIC, f"Make the SRAMs of a process's macros: {', '.join(PROCESSES)}.")
    ] = None,
    macro_words: MacroWords = None,
    edges: Edges = False,
    edge_bits: EdgeBits = None,
) -> None:
    """Write a block as Verilog-2005, with its bench, constraints and headers."""
    if reset not in ("sync", "async"):
        raise SyncompError(f"--reset takes sync or async, not {reset!r}")
    config = Config(core_kb, lanes, hit_detection, parse_mesh(mesh), async_reset=reset == "async")
    config = replace(config, features=features_without(without or ()), reset_data=reset_data)
    config = replace(config, clock_gate=clock_gate, sram=sram, macro_words=macro_words)
    config = with_edge_bits(replace(config, edges=edges), edge_bits, edges, "--edges")
    for path in write_package(block, output, config, prefix):
        say(str(path))
    if sram and block not in WITH_SRAM:
        note(f"warning: {block} has no SRAM, so --sram changes nothing in it")
