"""The SoC on Verilator."""

import shutil
from contextlib import chdir
from typing import NamedTuple

from litex.build.generic_platform import GenericPlatform, Pins, Subsignal
from migen import ClockDomain, Module

import syncomp
from hw.flow.tools import plain_folder, run_tool, verilator_environment
from sw_model.formats.numbers import to_bits
from syncomp.example import held_out
from tb.litex.soc import (
    BAUD,
    DIGITS,
    HERE,
    MHZ,
    NAME,
    digits_image,
    finished_soc,
    firmware,
    gathered_sources,
)
from tb.soc import CROSS

_MARKS = ("syncomp_fill", "syncomp_start", "syncomp_collect", "report")


class FrameTime(NamedTuple):
    """In cycles. A frame lasts from the call of `syncomp_start` until that of `syncomp_collect`."""

    cycles: int
    busy: int  # in which the CPU started it, took the interrupt or finished it
    filling: int  # before it
    collecting: int  # after it


class _Clocking(Module):
    def __init__(self, platform):
        self.clock_domains.cd_sys = ClockDomain("sys")
        self.comb += self.cd_sys.clk.eq(platform.request("clk"))
        self.comb += self.cd_sys.rst.eq(platform.request("rst"))


class SimulatedSoC:
    def __init__(self):
        self._folder = folder = plain_folder()
        serial = ("serial", 0, Subsignal("tx", Pins(1)), Subsignal("rx", Pins(1)))
        platform = GenericPlatform("simulated", [("clk", 0, Pins(1)), ("rst", 0, Pins(1)), serial])
        self._soc = finished_soc(platform, _Clocking(platform), folder)
        with chdir(folder):
            platform.get_verilog(self._soc.get_fragment(), name=NAME).write(f"{NAME}.v")
        shutil.copy(HERE / "bench.v", folder)
        build = [
            *("verilator", "--binary", "-j", "2", "-Wno-fatal", "-Wno-lint", "-Wno-style"),
            *("--timescale", "1ns/1ps", "--top-module", "bench", "-MAKEFLAGS", "OPT_FAST=-O1"),
            *(f"-GCYCLES_A_BIT={MHZ * 1_000_000 // BAUD}", f"-GMARKS={len(_MARKS)}"),
        ]
        sources = [*gathered_sources(platform, folder), "bench.v"]
        run_tool([*build, *sources], folder, verilator_environment())

    def run(self, main="main.c"):
        """Returns the lines that a firmware printed, and a FrameTime for each of its frames."""
        folder = self._folder
        words = firmware(self._soc, folder, main)
        (folder / f"{NAME}_rom.init").write_text("".join(f"{word:08x}\n" for word in words))
        _write_addresses(folder)
        printed = run_tool(["obj_dir/Vbench"], folder).splitlines()
        marks = [tuple(map(int, line.split()[1:])) for line in printed if line.startswith("@ ")]
        return (folder / "console.txt").read_text().splitlines(), list(_frame_times(marks))


def busy_share(frames):
    return sum(frame.busy for frame in frames) / sum(frame.cycles for frame in frames)


def _write_addresses(folder):
    spans = {}
    for line in run_tool([f"{CROSS}nm", "--print-size", "firmware"], folder).splitlines():
        address, *size, _, name = line.split()
        spans[name] = int(address, 16), int(address, 16) + int("".join(size) or "0", 16)
    addresses = [*spans["do_other_work"], *(spans[name][0] for name in ("halt", *_MARKS))]
    (folder / "addresses.hex").write_text("".join(f"{address:x}\n" for address in addresses))


def _frame_times(marks):
    for first in range(len(marks) - len(_MARKS) + 1):
        kinds, (fill, start, collect, report), free = zip(
            *marks[first:][: len(_MARKS)], strict=True
        )
        if kinds == tuple(range(len(_MARKS))):
            cycles = collect - start
            yield FrameTime(cycles, cycles - (free[2] - free[1]), start - fill, report - collect)


def expected_lines():
    digits, labels = (array[:DIGITS] for array in held_out())
    logits = to_bits(syncomp.run(digits_image(), digits).outputs["logits"])
    return [
        f"outcome 0, digit {label}, logits " + " ".join(f"{bits:04x}" for bits in own)
        for label, own in zip(labels, logits, strict=True)
    ]
