"""The folder that `syncomp verilog` writes: a block, and all that an SoC flow needs around it."""

import re
from pathlib import Path

from hw.flow.blocks import SHIPPED, WITH_SRAM, block_sources, check_block, ports_of, settled
from hw.flow.board import BOARD, board_verilog, host_ports
from hw.flow.processes import process_named
from hw.package.bench import bench_files, board_bench_files
from hw.package.bridge_test import bench_chips
from hw.package.headers import c_words, register_files, verilog_words
from hw.package.text import render
from hw.rtl.edges.edges import bridges_on
from hw.rtl.noc.router import STEPS
from sw_model.errors import SyncompError
from sw_model.files import write_files
from sw_model.formats.config import Config
from sw_model.formats.version import RELEASE

PREFIX = "syncomp"


def _checked_prefix(prefix: str) -> str:
    if not re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9]){0,39}_?", prefix):
        raise SyncompError(
            "a prefix is a letter and then up to 39 letters or digits, with single underscores "
            f"between them, not {prefix!r}"
        )
    return prefix.removesuffix("_")


def driver_files() -> dict[str, str]:
    sources = {name: render(name) for name in ("syncomp.h", "syncomp.c")}
    return register_files() | {"syncomp_words.h": c_words()} | sources


def package_files(block: str, config: Config, prefix: str = PREFIX) -> dict[str, str]:
    check_block(block, SHIPPED)
    if config.edges and block != "top":
        raise SyncompError(f"--edges joins whole chips, so it is for top, not for {block}")
    config, prefix = settled(block, config), _checked_prefix(prefix)

    def with_option(text: str) -> str:
        option = "" if prefix == PREFIX else f" --prefix {prefix}"
        return re.sub(r"(?m)^// Options:.*", rf"\g<0>{option}", text)

    def renamed(text: str) -> str:
        return with_option(re.sub(rf"\b{PREFIX}_", f"{prefix}_", text))

    rtl = {renamed(name): renamed(text) for name, text in block_sources(block, config).items()}
    top = f"{prefix}_{block}"
    ports = ports_of(block, config)
    bench = bench_files(block, top, ports, config)
    benches = {top: list(bench)}  # the files of each, by the module that it tests
    if config.edges:
        board = renamed(BOARD)
        of_board = {f"{board}.v": renamed(board_verilog(config, bench_chips(config)))}
        of_board |= board_bench_files(board, config)
        bench, benches[board] = bench | of_board, list(of_board)
    for tested in benches:
        bench[f"{tested}_tb.v"] = with_option(bench[f"{tested}_tb.v"])
    process = process_named(config.sram) if config.sram and block in WITH_SRAM else None
    models = process.model_files(config.macro_words) if process else []
    facts = {
        "release": RELEASE,
        "block": block,
        "prefix": prefix,
        "top": top,
        "config": config,
        "ports": ports,
        "rtl": list(rtl),
        "process": process,
        "models": models,
        "benches": benches,
        "clocked_ports": host_ports(config) if config.edges else ports,
        "bridges": {side: bridges_on(config, side) for side in STEPS},
    }
    files = {
        "files.f": "".join(f"{name}\n" for name in rtl),
        "README.txt": render("README.txt", **facts),
        f"{top}.core": render("block.core", **facts),
        f"{top}.sdc": render("block.sdc", **facts),
        f"{top}.vlt": render("waivers.vlt", **facts),
        f"{top}_instance.txt": render("instance.txt", **facts),
        f"{prefix}_words.vh": verilog_words(prefix),
    }
    if models:
        files["models.f"] = "".join(f"{name}\n" for name in models)
    if block == "top":
        files |= driver_files()
    return rtl | bench | files


def write_package(block: str, folder: Path, config: Config, prefix: str = PREFIX) -> list[Path]:
    files = {folder / name: text for name, text in package_files(block, config, prefix).items()}
    write_files(files)
    return list(files)
