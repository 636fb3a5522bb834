"""`syncomp synth`."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

from typer import Argument

from hw.flow import asic, fpga
from hw.flow.blocks import BLOCKS, check_block, without_asic_options
from hw.flow.processes import Pdk
from hw.flow.synth import PAPER_CORE_GE, PAPER_SHARE, SRAM_GE, measure, read_liberty
from hw.flow.timing import has_opensta
from sw_model.errors import SyncompError
from sw_model.files import check_outputs
from sw_model.formats.config import Config, feature_names, features_without
from sw_model.formats.words import Feature
from syncomp.cli.help import ASIC, FPGA, option
from syncomp.cli.options import (
    ClockGate,
    CoreKb,
    EdgeBits,
    Json,
    LaneCount,
    MacroWords,
    Mesh,
    Without,
    parse_mesh,
    with_edge_bits,
)
from syncomp.cli.output import note, say, show_table, write_json

_OF_PART = "_part_mm2"
Figures = dict[str, dict[str, float | str]]  # by row of the table, and by column
Jobs = dict[str, tuple[str, Config]]  # the block and the options of each row

_HEADERS = {
    "ge": "GE",
    "flip_flops": "flip-flops",
    "depth": "logic depth",
    "cells": "cells",
    "cell_area": "cell area",
    "critical_path_ns": "critical path (ns)",
    "logic_mm2": "logic (mm2)",
    "sram_mm2": "SRAM (mm2)",
    "mhz": "clock (MHz)",
    "luts": "LUTs",
    "block_rams": "block RAMs",
    "multipliers": "multipliers",
    "fmax_mhz": "Fmax (MHz)",
}


def _show(figures: Figures) -> None:
    keys = [key for key in _HEADERS if any(key in own for own in figures.values())]
    rows = [[name, *(own.get(key, "") for key in keys)] for name, own in figures.items()]
    show_table(["block", *(_HEADERS[key] for key in keys)], rows)
    for name, own in figures.items():
        if "critical_path_from" in own:
            ends = f"from {own['critical_path_from']} to {own['critical_path_to']}"
            say(f"Critical path of {name}: {ends}")
        if "mhz" in own:
            ends = f"from {own['mhz_path_from']} to {own['mhz_path_to']}"
            say(f"Slowest path of {name} on the process: {ends}")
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
                f"{pair / (logic + SRAM_GE):.2%} with an estimated {SRAM_GE:,} GE of SRAM cells. "
                "A core's own SCU and ESU are larger, as they keep words at hand and group events."
            )


def _on_process(pdk: Pdk, block: str, config: Config) -> dict[str, float | str | None]:
    found = asic.measure_on(pdk, block, config)
    figures: dict[str, float | str | None] = {
        "logic_mm2": round(found.logic_mm2, 4),
        "sram_mm2": round(found.sram_mm2, 4),
        **{
            f"{part.lower().replace(' ', '_')}{_OF_PART}": round(own, 4)
            for part, own in found.mm2.items()
        },
    }
    if path := found.slowest:
        figures |= {"mhz": path.mhz, "mhz_path_from": path.start, "mhz_path_to": path.end}
    return figures


def _explain_process(pdk: Pdk, figures: Figures) -> None:
    for name in (name for name in ("core", "top") if name in figures):
        parts = {key: own for key, own in figures[name].items() if key.endswith(_OF_PART)}
        listed = (
            f"{key.removesuffix(_OF_PART).replace('_', ' ')} {own}" for key, own in parts.items()
        )
        say(f"The parts of {name}, in mm2: {', '.join(listed)}.")
    say(
        f"The mm2 and the clock are for {pdk.process.title} at its typical corner, with the "
        f"macros' own timing, before layout. They leave out {asic.LEFT_OUT}. SRAM includes the "
        f"glue that tiles its macros. The cells are those of {pdk.liberty_files(None)[0]}."
    )


def _to_place(rows: list[str], named: list[str] | None) -> list[str]:
    """A core takes minutes, so of its own accord this places only the plainest."""
    core = "core_plain" if "core_plain" in rows else "core"
    return [
        row
        for row in rows
        if row.removesuffix("_plain") in (named or ("scu", "esu")) or row == core
    ]


def _jobs(blocks: list[str] | None, config: Config) -> Jobs:
    """Each block, and the variants that show what its options cost."""
    jobs: Jobs = {}
    for block in blocks or [name for name in BLOCKS if name not in ("edges", "top")]:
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
    return jobs


def _measured(jobs: Jobs, placed: list[str], liberty: Path | None, process: Pdk | None) -> Figures:
    """Only the figures on the `process` heed the options for an ASIC."""
    generic = {name: (block, without_asic_options(own)) for name, (block, own) in jobs.items()}
    figures: Figures = {name: {} for name in jobs}
    with ThreadPoolExecutor(2) as pool:
        # The longest jobs start first.
        placings = [
            (name, pool.submit(fpga.place_and_route, *generic[name])) for name in placed[::-1]
        ]
        counts = [
            (name, pool.submit(measure, b, own, liberty)) for name, (b, own) in generic.items()
        ]
        mappings = [
            (name, pool.submit(_on_process, process, block, own))
            for name, (block, own) in jobs.items()
            if process and not name.startswith("core_no_")
        ]
        try:
            found = [(name, asdict(run.result())) for name, run in [*placings, *counts]]
            for name, own in [*found, *((name, run.result()) for name, run in mappings)]:
                figures[name] |= {key: value for key, value in own.items() if value is not None}
        finally:
            pool.shutdown(cancel_futures=True)
    return figures


def synth(
    blocks: Annotated[list[str] | None, Argument(help=f"Any of {', '.join(BLOCKS)}.")] = None,
    mesh: Mesh = "2x2",
    core_kb: CoreKb = 256,
    lanes: LaneCount = 4,
    without: Without = None,
    edge_bits: EdgeBits = None,
    ecp5: Annotated[bool, option(FPGA, "Also place and route on a Lattice ECP5.")] = False,
    liberty: Annotated[Path | None, option(ASIC, "Also map to these cells, and time them.")] = None,
    pdk: Annotated[
        Path | None, option(ASIC, "Also give mm2 and MHz on the process in this folder.")
    ] = None,
    macro_words: MacroWords = None,
    clock_gate: ClockGate = False,
    json: Json = None,
) -> None:
    """Count the gates of each block. A row named `_plain` has no optional feature."""
    check_outputs([json], [liberty])
    config = Config(core_kb, lanes, mesh=parse_mesh(mesh), features=features_without(without or ()))
    config = with_edge_bits(config, edge_bits, "edges" in (blocks or ()), "the block edges")
    process = Pdk.in_folder(pdk) if pdk else None
    if process:
        for library in process.liberty_files(macro_words):
            read_liberty(library)  # to find a fault now, and not in some minutes
        config = replace(config, clock_gate=clock_gate, sram=process.name, macro_words=macro_words)
    elif macro_words is not None or clock_gate:
        raise SyncompError("--macro-words and --clock-gate change only the figures of --pdk")
    jobs = _jobs(blocks, config)
    if (process or (liberty and read_liberty(liberty))) and not has_opensta():
        note("OpenSTA is not on PATH, so no path is timed. On Debian: apt-get install opensta")
    note("Synthesising. The first run on a machine also compiles Yosys, for a minute or two.")
    placed = _to_place(list(jobs), blocks) if ecp5 else []
    figures = _measured(jobs, placed, liberty, process)
    _show(figures)
    if process:
        _explain_process(process, figures)
    write_json(json, figures)
