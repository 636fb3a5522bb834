"""`syncomp verilog` and `syncomp synth`."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hw.flow import fpga
from hw.flow.blocks import BLOCKS, SHIPPED, check_block
from hw.flow.synth import PAPER_CORE_GE, PAPER_SHARE, SRAM_GE, has_opensta, measure, read_liberty
from hw.package import PREFIX, write_package
from sw_model.errors import SyncompError
from sw_model.files import check_outputs
from sw_model.formats.config import Config, feature_names, features_without
from sw_model.formats.words import Feature
from syncomp.cli.options import CoreKb, Json, LaneCount, Without, parse_mesh
from syncomp.cli.output import note, say, show_table, write_json

Figures = dict[str, dict[str, float | str]]  # by row of the table, and by column

_HEADERS = {
    "ge": "GE",
    "flip_flops": "flip-flops",
    "depth": "logic depth",
    "cells": "cells",
    "cell_area": "cell area",
    "critical_path_ns": "critical path (ns)",
    "luts": "LUTs",
    "block_rams": "block RAMs",
    "multipliers": "multipliers",
    "fmax_mhz": "Fmax (MHz)",
}


def verilog(
    block: Annotated[str, Argument(help=f"One of {', '.join(SHIPPED)}.")],
    output: Annotated[Path, Option("-o", "--output", help="The folder to write into.")],
    mesh: Annotated[str, Option(help="Columns and rows of cores in `top`.")] = "2x2",
    core_kb: CoreKb = 256,
    lanes: LaneCount = 4,
    hit_detection: Annotated[bool, Option(help="Filter empty events in the SCU.")] = True,
    reset: Annotated[str, Option(help="sync (rst, high) or async (rst_n, low).")] = "sync",
    reset_data: Annotated[
        bool | None, Option(help="Reset the data registers too. On for core and top.")
    ] = None,
    without: Without = None,
    prefix: Annotated[str, Option(help="Begins every module's name.")] = PREFIX,
) -> None:
    """Write a block as Verilog-2005, with its bench, constraints and headers."""
    if reset not in ("sync", "async"):
        raise SyncompError(f"--reset takes sync or async, not {reset!r}")
    config = Config(core_kb, lanes, hit_detection, parse_mesh(mesh), async_reset=reset == "async")
    config = replace(config, features=features_without(without or ()), reset_data=reset_data)
    for path in write_package(block, output, config, prefix):
        say(str(path))


def _show(figures: Figures) -> None:
    keys = [key for key in _HEADERS if any(key in own for own in figures.values())]
    rows = [[name, *(own.get(key, "") for key in keys)] for name, own in figures.items()]
    show_table(["block", *(_HEADERS[key] for key in keys)], rows)
    for name, own in figures.items():
        if "critical_path_from" in own:
            ends = f"from {own['critical_path_from']} to {own['critical_path_to']}"
            say(f"Critical path of {name}: {ends}")
        if "slowest_path" in own:
            say(f"Slowest path of {name} on an {fpga.DEVICE}: from {own['slowest_path']}")
    _compare({name: int(own["ge"]) for name, own in figures.items()})


def _compare(ge: dict[str, int]) -> None:
    """Says what each feature costs, and sets the SCU and ESU beside the paper's claim."""
    for name in ge:
        if name.startswith("core_no_"):
            feature, cost = name.removeprefix("core_no_"), ge["core"] - ge[name]
            say(f"The feature {feature} costs a core {cost:,} GE.")
    if "scu" in ge and "esu_plain" in ge:
        say(f"SCU + ESU with no optional feature: {ge['scu'] + ge['esu_plain']:,} GE.")
    if "scu" in ge and "esu" in ge:
        pair = ge["scu"] + ge["esu"]
        say(
            f"SCU + ESU: {pair:,} GE, {pair / PAPER_CORE_GE:.2%} of a 256 kB core "
            f"(estimated at {PAPER_CORE_GE:,} GE with its SRAM).\nThe paper reports under "
            f"{PAPER_SHARE:.0%}, for blocks that do more than these, in another process."
        )
        if "core" in ge:
            logic = ge["core"]
            say(
                f"Of our core: {pair / logic:.1%} of its logic, and "
                f"{pair / (logic + SRAM_GE):.2%} with an estimated {SRAM_GE:,} GE of SRAM cells."
            )


def _to_place(rows: list[str], named: list[str] | None) -> list[str]:
    """A core takes minutes, so of its own accord this places only the plainest."""
    core = "core_plain" if "core_plain" in rows else "core"
    return [
        row
        for row in rows
        if row.removesuffix("_plain") in (named or ("scu", "esu")) or row == core
    ]


def synth(
    blocks: Annotated[list[str] | None, Argument(help=f"Any of {', '.join(BLOCKS)}.")] = None,
    liberty: Annotated[Path | None, Option(help="Also map to these cells, and time them.")] = None,
    ecp5: Annotated[bool, Option(help="Also place and route on a Lattice ECP5.")] = False,
    json: Json = None,
    core_kb: CoreKb = 256,
    lanes: LaneCount = 4,
    without: Without = None,
) -> None:
    """Count the gates of each block. A row named `_plain` has no optional feature."""
    check_outputs([json], [liberty])
    config, jobs = Config(core_kb, lanes, features=features_without(without or ())), {}
    for block in blocks or [name for name in BLOCKS if name != "top"]:
        check_block(block)
        jobs[block] = (block, config)
        if block == "scu":
            jobs["scu_no_hit_detection"] = (block, replace(config, hit_detection=False))
        if block in ("esu", "core") and config.features:
            jobs[f"{block}_plain"] = (block, replace(config, features=Feature(0)))
        for feature in config.features if block == "core" and not blocks else ():
            jobs[f"core_no_{feature_names(feature)}"] = (
                block,
                replace(config, features=config.features & ~feature),
            )
    if liberty and read_liberty(liberty) and not has_opensta():
        note("OpenSTA is not on PATH, so no path is timed. On Debian: apt-get install opensta")
    note("Synthesising. The first run on a machine also compiles Yosys, for a minute or two.")
    figures: Figures = {name: {} for name in jobs}
    with ThreadPoolExecutor(2) as pool:
        placed = _to_place(list(jobs), blocks) if ecp5 else []
        # The longest jobs start first.
        placings = [(name, pool.submit(fpga.place_and_route, *jobs[name])) for name in placed[::-1]]
        counts = [(name, pool.submit(measure, b, own, liberty)) for name, (b, own) in jobs.items()]
        try:
            for name, run in [*placings, *counts]:
                figures[name] |= {k: v for k, v in asdict(run.result()).items() if v is not None}
        finally:
            pool.shutdown(cancel_futures=True)
    _show(figures)
    write_json(json, figures)
