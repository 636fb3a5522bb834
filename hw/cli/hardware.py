"""`syncomp verilog` and `syncomp synth`."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hw.cli.options import CoreKb, Json, Lanes, parse_mesh
from hw.cli.output import note, say, show_table, write_json
from hw.flow.blocks import BLOCKS, SHIPPED, check_block, write_verilog
from hw.flow.synth import PAPER_CORE_GE, PAPER_SHARE, SRAM_GE, measure
from sw_model.config import Config
from sw_model.files import check_outputs


def verilog(
    block: Annotated[str, Argument(help=f"One of {', '.join(SHIPPED)}.")],
    output: Annotated[Path, Option("-o", "--output", help="The folder to write into.")],
    mesh: Annotated[str, Option(help="Columns and rows of cores in `top`.")] = "2x2",
    core_kb: CoreKb = 256,
    lanes: Lanes = 4,
    hit_detection: Annotated[bool, Option(help="Filter empty events in the SCU.")] = True,
) -> None:
    """Write a block as Verilog-2005."""
    for path in write_verilog(
        block, output, Config(core_kb, lanes, hit_detection, parse_mesh(mesh))
    ):
        say(str(path))


def synth(
    blocks: Annotated[list[str] | None, Argument(help=f"Any of {', '.join(BLOCKS)}.")] = None,
    liberty: Annotated[Path | None, Option(help="Also map to this library's cells.")] = None,
    json: Json = None,
    lanes: Lanes = 4,
) -> None:
    """Count the gates of each block."""
    check_outputs([json], [liberty])
    config = Config(lanes=lanes)
    jobs = {}
    for block in blocks or [name for name in BLOCKS if name != "top"]:
        check_block(block)
        jobs[block] = (block, config)
        if block == "scu":
            jobs["scu_no_hit_detection"] = (block, replace(config, hit_detection=False))
    note("Synthesising. The first run on a machine also compiles Yosys, for a minute or two.")
    with ThreadPoolExecutor(2) as pool:
        areas = dict(
            zip(jobs, pool.map(lambda j: measure(j[0], j[1], liberty), jobs.values()), strict=True)
        )
    show_table(
        ["block", "GE", "flip-flops", "logic depth", *(["cells", "cell area"] if liberty else [])],
        [
            [
                name,
                a.ge,
                a.flip_flops,
                a.depth,
                *([a.cells, f"{a.cell_area:,.0f}"] if liberty else []),
            ]
            for name, a in areas.items()
        ],
    )
    if "scu" in areas and "esu" in areas:
        pair = areas["scu"].ge + areas["esu"].ge
        say(
            f"SCU + ESU: {pair:,} GE, {pair / PAPER_CORE_GE:.2%} of a 256 kB core "
            f"(estimated at {PAPER_CORE_GE:,} GE with its SRAM).\nThe paper reports under "
            f"{PAPER_SHARE:.0%}, for blocks that do more than these, in another process."
        )
        if "core" in areas:
            logic = areas["core"].ge
            say(
                f"Of our core: {pair / logic:.1%} of its logic, and "
                f"{pair / (logic + SRAM_GE):.2%} with an estimated {SRAM_GE:,} GE of SRAM cells."
            )
    write_json(
        json, {n: {k: v for k, v in asdict(a).items() if v is not None} for n, a in areas.items()}
    )
