"""The C driver on the RTL: here on PicoRV32 in a small simulated SoC, and in `direct` on this
machine's own CPU, which is quick enough for a campaign of faults.
"""

import shutil
import sys
from pathlib import Path

import pythondata_cpu_picorv32

import sw_model
from hw.flow.tools import plain_folder, run_tool, verilator_environment, write_sources
from sw_model.errors import SyncompError
from sw_model.formats.numbers import to_bits
from syncomp.example import MODEL, held_out

HERE = Path(__file__).parent
CROSS = "riscv64-unknown-elf-"
HARDWARE = ("--mesh", "1x1", "--core-kb", 16)
C_FLAGS = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Werror", "-Os"]


def require_compiler():
    if not shutil.which(f"{CROSS}gcc"):
        raise SyncompError(
            f"{CROSS}gcc is not on PATH. On Debian: apt-get install gcc-{CROSS[:-1]}"
        )


def _syncomp(folder, *arguments):
    run_tool([sys.executable, "-m", "syncomp", *map(str, arguments)], folder)


def _firmware(folder, digit, architecture):
    values = ", ".join(str(round(pixel * 16)) for pixel in digit.ravel())
    (folder / "pixels.c").write_text(f"const unsigned char pixels[64] = {{{values}}};\n")
    sources = ["start.S", "main.c", "syncomp.c", "digits.c", "pixels.c"]
    # With no library at all, the link shows that the driver needs none.
    target = [
        f"-march={architecture}",
        "-mabi=ilp32",
        "-ffreestanding",
        "-nostdlib",
        "-T",
        "link.ld",
    ]
    run_tool([f"{CROSS}gcc", *C_FLAGS, *target, "-o", "firmware", *sources], folder)
    run_tool([f"{CROSS}objcopy", "-O", "verilog", "firmware", "firmware.hex"], folder)


def classify(sample=0, variants=({},), architecture="rv32i"):
    """What each firmware printed, and what it should have.

    A variant gives files that take the place of the firmware's or the driver's own.
    """
    require_compiler()
    digit, label = (array[sample] for array in held_out())
    folder = plain_folder()
    for file in ("soc.v", "main.c", "start.S", "link.ld"):
        shutil.copy(HERE / file, folder)
    shutil.copy(pythondata_cpu_picorv32.data_file("picorv32.v"), folder)
    _syncomp(folder, "verilog", "top", "-o", ".", *HARDWARE)
    _syncomp(folder, "compile", MODEL, "-o", "digits.img", "--c-array", "digits.c", *HARDWARE)
    build = [
        *("verilator", "--binary", "-j", "2", "-Wno-fatal", "-Wno-lint", "-Wno-style"),
        *("--timescale", "1ns/1ps", "--top-module", "soc", "-MAKEFLAGS", "OPT_FAST=-O0"),
    ]
    run_tool([*build, "-f", "files.f", "soc.v", "picorv32.v"], folder, verilator_environment())
    own, printed = {path.name: path.read_text() for path in folder.glob("*.[ch]")}, []
    for variant in variants:
        write_sources(own | variant, folder)
        _firmware(folder, digit, architecture)
        text = run_tool(["obj_dir/Vsoc", "+verilator+rand+reset+2", "+verilator+seed+1"], folder)
        printed.append([line for line in text.splitlines() if not line.startswith("- ")])
    logits = sw_model.run(sw_model.Image.load(folder / "digits.img"), digit).outputs["logits"]
    bits = " ".join(f"{value:04x}" for value in to_bits(logits[0]))
    return printed, ["outcome 0", f"logits {bits}", f"digit {label}"]
