"""The SoC and its firmware. The simulation and the board differ only in their clock and reset."""

import logging
import shutil
from pathlib import Path

import litex
from litex.soc.integration import export
from litex.soc.integration.common import get_mem_data
from litex.soc.integration.soc import SoCRegion
from litex.soc.integration.soc_core import SoCCore
from litex.soc.interconnect import wishbone

import syncomp
from hw.flow.tools import run_tool, write_sources
from sw_model.image.exports import c_source
from syncomp.example import MODEL, held_out
from tb.soc import CROSS, require_compiler

HERE = Path(__file__).parent
MHZ = 40
BAUD = 1_000_000
CORE_KB = 64
DIGITS = 10
NAME = "digits_soc"
_DMA_RAM = SoCRegion(origin=0x9000_0000, size=0x400, cached=False)


class DigitsSoC(SoCCore):
    def __init__(self, platform, crg, folder):
        self.crg = crg
        super().__init__(
            platform,
            MHZ * 1_000_000,
            cpu_type="vexriscv",
            integrated_rom_size=0x8000,
            integrated_sram_size=0x2000,
            uart_baudrate=BAUD,
            with_timer=False,
        )
        syncomp.add_to_litex(self, folder, mesh=(1, 1), core_kb=CORE_KB)
        # Replies that lie in uncached memory spare the CPU a flush of its cache.
        self.dma_ram = wishbone.SRAM(_DMA_RAM.size)
        self.bus.add_slave("dma_ram", self.dma_ram.bus, _DMA_RAM)


def digits_image():
    return syncomp.compile_model(MODEL, mesh=(1, 1), core_kb=CORE_KB)


def finished_soc(platform, crg, folder):
    """With the firmware in its ROM."""
    require_compiler()
    logging.disable(logging.INFO)  # LiteX narrates every step.
    soc = DigitsSoC(platform, crg, folder)
    soc.finalize()
    soc.init_rom("rom", firmware(soc, folder, "main.c"), auto_size=False)
    return soc


def gathered_sources(platform, folder):
    """The names of the Verilog files, which then all lie in the folder."""
    sources = [Path(source[0]) for source in platform.sources]
    for source in sources:
        if source.is_absolute() and source.parent.resolve() != folder.resolve():
            shutil.copy(source, folder)
    return list(dict.fromkeys([f"{NAME}.v", *(source.name for source in sources)]))


def firmware(soc, folder, main):
    """The ROM's words."""
    (folder / "generated").mkdir(exist_ok=True)
    pixels = ", ".join(str(round(pixel * 16)) for pixel in held_out()[0][:DIGITS].ravel())
    csr_base = soc.mem_regions["csr"].origin
    files = {
        "generated/csr.h": export.get_csr_header(soc.csr_regions, soc.constants, csr_base),
        "generated/mem.h": export.get_mem_header(soc.mem_regions),
        "generated/soc.h": export.get_soc_header(soc.constants),
        "generated/regions.ld": export.get_linker_regions(soc.mem_regions),
        "digits.c": c_source(digits_image(), "digits_image"),
        "pixels.h": f"#define DIGITS {DIGITS}\nstatic const uint8_t pixels[] = {{{pixels}}};\n",
        **{name: (HERE / name).read_text() for name in (main, "console.h", "start.S", "link.ld")},
    }
    write_sources(files, folder)
    of_litex = Path(litex.__file__).parent / "soc"
    includes = [folder.absolute(), of_litex / "software/include", of_litex / "cores/cpu/vexriscv"]
    flags = ["-march=rv32im_zicsr", "-mabi=ilp32", "-O2", "-Wall", "-Wextra", "-Werror"]
    flags += ["-ffreestanding", "-nostdlib", "-ffunction-sections", "-T", "link.ld"]
    flags += [word for path in includes for word in ("-isystem", str(path))]
    sources = ["start.S", main, "syncomp.c", "syncomp_litex.c", "digits.c"]
    run_tool([f"{CROSS}gcc", *flags, "-o", "firmware", *sources], folder)
    run_tool([f"{CROSS}objcopy", "-O", "binary", "firmware", "firmware.bin"], folder)
    return get_mem_data(str(folder / "firmware.bin"), endianness="little")
