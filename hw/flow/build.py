"""Building a simulator of the whole chip, once for each configuration.

A simulator is kept under a digest of the very files and command that built it. Generating those
files takes seconds, so it also gets a second name, from the sources that generate them. A change
to any source therefore generates the Verilog again, and builds again if the Verilog differs.
"""

import fcntl
import os
import platform
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

import hw
import sw_model
from hw.flow.blocks import block_sources
from hw.flow.board import BOARD, TICKS, board_verilog
from hw.flow.tiles import packed_tile, stand_in
from hw.flow.tools import (
    plain_folder,
    require_icarus,
    run_tool,
    verilator_environment,
    verilator_version,
    write_sources,
)
from hw.flow.verilog import sources, template, to_verilog
from hw.rtl.noc.tile import TILE, Tile
from hw.rtl.top import Top
from sw_model.cache import cache_folder, digest, digest_of_sources
from sw_model.errors import SyncompError
from sw_model.formats.config import Config, MeshSize

SIMULATORS = ("verilator", "icarus")

# Taken at import, so that it describes the code that runs even if a file is edited meanwhile.
_SOURCES = digest_of_sources(Path(hw.__file__).parent, Path(sw_model.__file__).parent)
_GENERATORS = ("amaranth", "numpy")
_MACHINE = (platform.system(), platform.machine())


class Recipe(NamedTuple):
    files: dict[str, str]
    command: list[str]
    product: str  # the file that the command makes


class Hardware(NamedTuple):
    """One chip, or a board of so many columns and rows of chips, if they have `edges`."""

    config: Config
    chips: MeshSize = (1, 1)

    @property
    def defines(self) -> list[str]:
        """For the harnesses."""
        gates = ["-DCLOCK_GATE"] * self.config.clock_gate
        return gates + [f"-DBOARD_TICKS={TICKS}"] * self.config.edges

    @property
    def board_files(self) -> dict[str, str]:
        return {f"{BOARD}.v": board_verilog(*self)} if self.config.edges else {}

    @property
    def verilator_options(self) -> list[str]:
        """For a C++ harness that includes clocking.h."""
        # A reset that is high from the start must reach flip-flops whose clock has yet to come.
        board = ["--top-module", BOARD, "--x-initial-edge"]
        top = board if self.config.edges else ["--top-module", "syncomp_top"]
        return top + [word for define in self.defines for word in ("-CFLAGS", define)]


def _icarus(hardware: Hardware) -> Recipe:
    files = block_sources("top", hardware.config) | hardware.board_files
    files["harness.v"] = template("harness.v")
    return Recipe(files, ["iverilog", "-g2005", *hardware.defines, "-o", "chip", *files], "chip")


def _verilated(files: dict[str, str], *options: str) -> Recipe:
    command = [
        *("verilator", "--cc", "--exe", "--build", "-j", "0", "-o", "built"),
        *("-O3", "-Wno-fatal", "-Wno-lint", "-Wno-style"),
        *("--x-assign", "unique", "--x-initial", "unique"),
        *("-MAKEFLAGS", "OPT_FAST=-O1", "-MAKEFLAGS", "OPT_GLOBAL=-O1"),
    ]
    named = [name for name in files if not name.endswith(".h")]
    return Recipe(files, [*command, *options, *named], "obj_dir/built")


def _tile(hardware: Hardware) -> Recipe:
    """Unless asked, it has no reset of the data registers, so they start at random."""
    config = hardware.config
    files = sources(Tile(config), TILE, config)
    files |= {"tile.sv": packed_tile(config), "tile.cpp": template("tile.cpp")}
    return _verilated(files, "--top-module", "tile", "-CFLAGS", "-fPIC", "-LDFLAGS", "-shared")


def sources_around_tiles(hardware: Hardware) -> dict[str, str]:
    """All but the tiles, which `tile_library` brings, and the C++ headers for a harness."""
    config = hardware.config
    fixed = ("syncomp_sram.v", "syncomp_clock_gate.v", "clocking.h", "tiles.h")
    return {
        "top.v": to_verilog(Top(config), "syncomp_top", config),
        "tile.sv": stand_in(config),
        **hardware.board_files,
        **{name: template(name) for name in fixed},
    }


def _top(hardware: Hardware) -> Recipe:
    files = sources_around_tiles(hardware) | {"harness.cpp": template("harness.cpp")}
    return _verilated(files, *hardware.verilator_options, "-LDFLAGS", "-ldl")


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Another process that wants the same file waits, and then finds it made."""
    with path.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def _build(recipe: Recipe, program: Path, environment: dict[str, str]) -> None:
    folder = plain_folder()
    write_sources(recipe.files, folder)
    run_tool(recipe.command, folder, environment)
    os.replace(shutil.copy(folder / recipe.product, program.with_suffix(".part")), program)
    shutil.rmtree(folder, ignore_errors=True)


def built(kind: str, recipe: Recipe, tool: str, environment: dict[str, str]) -> Path:
    """What the recipe makes, from the cache if it is there. `tool` is the simulator's version."""
    cache_folder().mkdir(parents=True, exist_ok=True)
    program = cache_folder() / f"{kind}-{digest(recipe, tool, _MACHINE)}"
    with _locked(program):
        if not program.exists():
            _build(recipe, program, environment)
    return program


def _cached(
    recipe_of: Callable[[Hardware], Recipe],
    hardware: Hardware,
    tool: str,
    environment: dict[str, str],
) -> str:
    """As `built`, but generates no Verilog while the sources stay the same."""
    kind = recipe_of.__name__.strip("_")
    generators = [metadata.version(package) for package in _GENERATORS]
    folder = cache_folder()
    shortcut = folder / f"{kind}-from-{digest(_SOURCES, generators, hardware, tool, _MACHINE)}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _locked(shortcut):
            if shortcut.exists() and (program := folder / shortcut.read_text()).is_file():
                return str(program)
            program = built(kind, recipe_of(hardware), tool, environment)
            shortcut.write_text(program.name)
    except OSError as error:
        raise SyncompError(
            f"cannot keep the simulator in {folder}: {error.strerror}; set SYNCOMP_CACHE"
        ) from error
    return str(program)


def simulator_command(simulator: str, hardware: Hardware) -> list[str]:
    """The command that runs `script.txt` in its working folder."""
    if simulator == "icarus":
        require_icarus()
        # The program that Icarus writes holds the path of that installation's modules.
        version = f"{shutil.which('iverilog')} {run_tool(['iverilog', '-V'], Path.cwd())}"
        return ["vvp", "-n", _cached(_icarus, hardware, version, {})]
    program = _cached(_top, hardware, verilator_version(), verilator_environment())
    return [program, tile_library(hardware.config)]


def tile_library(config: Config) -> str:
    one_tile = replace(config, mesh=(1, 1), edges=False, edge_bits=Config.edge_bits)
    return _cached(_tile, Hardware(one_tile), verilator_version(), verilator_environment())
