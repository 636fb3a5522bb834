"""Building a simulator of the whole chip, once for each configuration."""

import fcntl
import hashlib
import os
import platform
import shutil
from collections.abc import Callable
from dataclasses import replace
from importlib import metadata
from pathlib import Path

import hw
import sw_model
from hw.flow.blocks import block_sources
from hw.flow.tiles import packed_tile, stand_in
from hw.flow.tools import (
    plain_folder,
    require_icarus,
    run_tool,
    verilator_environment,
    write_sources,
)
from hw.flow.verilog import sources, template, to_verilog
from hw.mesh import TILE, Tile
from hw.top import Top
from sw_model.config import Config
from sw_model.errors import SyncompError

SIMULATORS = ("verilator", "icarus")

_FLOW = ("blocks.py", "build.py", "tiles.py", "verilog.py", "templates/*")
_SHARED = ("commands.py", "config.py", "curves.py", "layout.py", "registers.py", "words.py")


def cache_folder() -> Path:
    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "syncomp"
    return Path(os.environ.get("SYNCOMP_CACHE") or usual).absolute()


def _key(*facts: object) -> str:
    """Covers all that a build depends on, without the seconds that generating it takes."""
    machine = (metadata.version("amaranth"), platform.system(), platform.machine())
    digest = hashlib.sha256(repr((facts, machine)).encode())
    hardware, model = Path(hw.__file__).parent, Path(sw_model.__file__).parent
    for folder, patterns in (
        (hardware, ("*.py", "host/*.py")),
        (hardware / "flow", _FLOW),
        (model, _SHARED),
    ):
        for path in sorted(path for pattern in patterns for path in folder.glob(pattern)):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def _icarus(config: Config, folder: Path) -> Path:
    files = block_sources("top", config) | {"harness.v": template("harness.v")}
    write_sources(files, folder)
    run_tool(["iverilog", "-g2005", "-o", "chip", *files], folder)
    return folder / "chip"


def _verilate(files: dict[str, str], top: str, folder: Path, *options: str) -> Path:
    write_sources(files, folder)
    command = [
        *("verilator", "--cc", "--exe", "--build", "-j", str(os.cpu_count() or 1), "-o", "built"),
        *("--top-module", top, "-O3", "-Wno-fatal", "-Wno-lint", "-Wno-style"),
        *("--x-assign", "unique", "--x-initial", "unique"),
        *("-MAKEFLAGS", "OPT_FAST=-O1", "-MAKEFLAGS", "OPT_GLOBAL=-O1"),
    ]
    run_tool([*command, *options, *files], folder, verilator_environment())
    return folder / "obj_dir/built"


def _tile(config: Config, folder: Path) -> Path:
    files = sources(Tile(config), TILE, config)
    files |= {"tile.sv": packed_tile(config), "tile.cpp": template("tile.cpp")}
    return _verilate(files, "tile", folder, "-CFLAGS", "-fPIC", "-LDFLAGS", "-shared")


def _top(config: Config, folder: Path) -> Path:
    files = {
        "top.v": to_verilog(Top(config), "syncomp_top", config),
        "tile.sv": stand_in(config),
        **{name: template(name) for name in ("syncomp_sram.v", "harness.cpp")},
    }
    return _verilate(files, "syncomp_top", folder, "-LDFLAGS", "-ldl")


def _cached(build: Callable[[Config, Path], Path], config: Config, tool: str = "") -> str:
    program = cache_folder() / f"{build.__name__.strip('_')}-{_key(config, tool)}"
    try:
        program.parent.mkdir(parents=True, exist_ok=True)
        with program.with_suffix(".lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not program.exists():
                folder = plain_folder()
                os.replace(
                    shutil.copy(build(config, folder), program.with_suffix(".part")), program
                )
                shutil.rmtree(folder, ignore_errors=True)
    except OSError as error:
        raise SyncompError(
            f"cannot keep the simulator in {program.parent}: {error.strerror}; set SYNCOMP_CACHE"
        ) from error
    return str(program)


def simulator_command(simulator: str, config: Config) -> list[str]:
    """The command that runs `script.txt` in its working folder."""
    if simulator == "icarus":
        require_icarus()
        return ["vvp", "-n", _cached(_icarus, config, run_tool(["iverilog", "-V"], Path.cwd()))]
    return [_cached(_top, config), _cached(_tile, replace(config, mesh=(1, 1)))]
