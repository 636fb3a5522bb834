"""The SoC as a bitstream for the ULX3S with an ECP5 85F. It has not run on a board."""

import json
from typing import NamedTuple

from litex.gen import LiteXModule
from litex.soc.cores.clock import ECP5PLL
from litex_boards.platforms import radiona_ulx3s
from migen import ClockDomain

from hw.flow.tools import ecppack, nextpnr, yosys
from tb.litex.soc import MHZ, NAME, finished_soc, gathered_sources

_BOARD_MHZ = 25


class Built(NamedTuple):
    mhz: float  # that the SoC's clock could reach
    luts: int
    block_rams: int


class _Clocking(LiteXModule):
    """The button F1 resets the SoC, which runs the firmware again."""

    def __init__(self, platform):
        self.cd_sys = ClockDomain("sys")
        self.pll = ECP5PLL()
        self.comb += self.pll.reset.eq(platform.request("rst"))
        self.pll.register_clkin(platform.request("clk25"), _BOARD_MHZ * 1e6)
        self.pll.create_clkout(self.cd_sys, MHZ * 1e6)


def build(folder):
    """Writes the bitstream into the folder. nextpnr fails if the SoC does not meet its timing."""
    bitstream = folder / f"{NAME}.bit"
    bitstream.unlink(missing_ok=True)
    platform = radiona_ulx3s.Platform(device="LFE5U-85F")
    soc = finished_soc(platform, _Clocking(platform), folder)
    platform.build(soc, build_dir=str(folder), build_name=NAME, run=False)
    sources = " ".join(gathered_sources(platform, folder))
    script = f"read_verilog {sources}\nsynth_ecp5 -top {NAME} -run :check\n"
    yosys(script + "blackbox =A:whitebox\nwrite_json netlist.json", folder)
    device = ["--85k", "--package", "CABGA381", "--speed", "6", "--lpf", f"{NAME}.lpf"]
    files = ["--json", "netlist.json", "--textcfg", "placed.txt", "--report", "report.json"]
    nextpnr(
        [*device, *files, "--placer", "static", "--seed", "1", "-q", "-l", "nextpnr.log"], folder
    )
    ecppack(["--compress", "placed.txt", bitstream.name], folder)

    report = json.loads((folder / "report.json").read_text())
    (clock,) = (own for own in report["fmax"].values() if round(own["constraint"]) == MHZ)
    used = {kind: entry["used"] for kind, entry in report["utilization"].items()}
    return Built(round(clock["achieved"], 1), used["TRELLIS_COMB"], used["DP16KD"])
