"""Building a simulator of the whole chip, once for each configuration."""

import fcntl
import hashlib
import os
import shutil
import sys
from importlib import metadata
from pathlib import Path

import hw
import sw_model
from hw.flow.blocks import block_sources
from hw.flow.tools import plain_folder, require_icarus, run_tool, verilator_environment
from hw.flow.verilog import template
from sw_model.config import Config
from sw_model.errors import SyncompError

SIMULATORS = ("verilator", "icarus")


def cache_folder() -> Path:
    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "syncomp"
    return Path(os.environ.get("SYNCOMP_CACHE") or usual).absolute()


def _key(simulator: str, config: Config) -> str:
    """Covers all that the build depends on, without the seconds that generating it takes."""
    digest = hashlib.sha256(repr((config, metadata.version("amaranth"), sys.platform)).encode())
    if simulator == "icarus":
        digest.update(run_tool(["iverilog", "-V"], Path.cwd()).encode())
    hardware, model = Path(hw.__file__).parent, Path(sw_model.__file__).parent
    flow = (
        "blocks.py",
        "build.py",
        "verilog.py",
        "templates/harness.*",
        "templates/syncomp_sram.v",
    )
    layouts = ("commands.py", "config.py", "layout.py", "registers.py", "words.py")
    for folder, patterns in (
        (hardware, ("*.py", "host/*.py")),
        (hardware / "flow", flow),
        (model, layouts),
    ):
        for path in sorted(path for pattern in patterns for path in folder.glob(pattern)):
            digest.update(path.read_bytes())
    return f"{simulator}-{config.mesh[0]}x{config.mesh[1]}-{digest.hexdigest()[:16]}"


def _compile(simulator: str, config: Config, folder: Path) -> Path:
    harness = "harness.v" if simulator == "icarus" else "harness.cpp"
    files = block_sources("top", config) | {harness: template(harness)}
    for name, text in files.items():
        (folder / name).write_text(text)
    if simulator == "icarus":
        run_tool(["iverilog", "-g2005", "-o", "chip", *files], folder)
        return folder / "chip"
    command = [
        *("verilator", "--cc", "--exe", "--build", "-j", str(os.cpu_count() or 1), "-o", "chip"),
        *("--top-module", "syncomp_top", "-O3", "-Wno-fatal", "-Wno-lint", "-Wno-style"),
        *("--x-assign", "unique", "--x-initial", "unique", "-MAKEFLAGS", "OPT_FAST=-O1", *files),
    ]
    run_tool(command, folder, verilator_environment())
    return folder / "obj_dir/chip"


def simulator_command(simulator: str, config: Config) -> list[str]:
    """The command that runs `script.txt` in its working folder."""
    if simulator == "icarus":
        require_icarus()
    program = cache_folder() / _key(simulator, config)
    try:
        program.parent.mkdir(parents=True, exist_ok=True)
        with program.with_suffix(".lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not program.exists():
                folder = Path(plain_folder())
                try:
                    part = shutil.copy(
                        _compile(simulator, config, folder), program.with_suffix(".part")
                    )
                    os.replace(part, program)
                finally:
                    shutil.rmtree(folder, ignore_errors=True)
    except OSError as error:
        raise SyncompError(
            f"cannot keep the simulator in {program.parent}: {error.strerror}; set SYNCOMP_CACHE"
        ) from error
    return ["vvp", "-n", str(program)] if simulator == "icarus" else [str(program)]
