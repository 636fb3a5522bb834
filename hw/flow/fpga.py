"""Place and route on a Lattice ECP5."""

import json
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from amaranth import Module, Signal
from amaranth.lib import wiring

from hw.flow.blocks import block_sources, signature_of
from hw.flow.tools import nextpnr, write_sources, yosys
from hw.flow.verilog import to_verilog
from hw.flow.verilog.naming import source_path
from hw.rtl.lib.ports import flat_ports, instance
from sw_model.formats.config import Config

_Report = dict[str, Any]  # from the JSON that nextpnr writes

DEVICE = "LFE5U-85F, speed grade 6"
# Placements differ by several percent. A small block gets the best of all seeds. A large one takes
# minutes for each, and stops at the first that reaches its target.
_SEEDS = 5
_SMALL_TARGET_MHZ, LARGE_TARGET_MHZ = 100, 80
# The default placer leaves the block RAMs of a full core too far from its logic.
_PLACER = ("--placer", "static", "--tmg-ripup")
# The last step of synth_ecp5 is left out, as it renames every net after its neighbours.
_SYNTHESIS = """
read_verilog {files}
synth_ecp5 -top registered -run :check
blackbox =A:whitebox
write_json in.json
"""


@dataclass(frozen=True)
class Placed:
    luts: int
    block_rams: int
    multipliers: int
    fmax_mhz: float  # of the best placement
    lowest_mhz: float  # of the worst
    slowest_path: str  # where it starts


class _Registered(wiring.Component):
    """A flip-flop on every port, so that the paths to and from the ports are timed too."""

    def __init__(self, block: str, config: Config) -> None:
        self._block, self._config = block, config
        super().__init__(dict(signature_of(block, config).members))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        inner = self.signature.create(path=("port",))
        m.submodules.block = instance(f"syncomp_{self._block}", inner, self._config)
        for outer, port in zip(flat_ports(self), flat_ports(inner), strict=True):
            held = Signal(port.shape, name=f"{port.name}_held", reset_less=True)
            source, sink = (outer, port) if port.is_input else (port, outer)
            m.d.sync += held.eq(source.inner)
            m.d.comb += sink.inner.eq(held)
        return m


def _start_of(path: list[_Report]) -> str:
    """The design's own name for a path's first net, or its module's."""
    net = next(step["net"] for step in path if "net" in step)
    name = source_path(net).removeprefix("block.").split("[")[0]
    return re.sub(r"\.?(_\d+_|\$.*)$", "", name) or "an unnamed register"


def _place(folder: Path, seed: int, target_mhz: int) -> _Report:
    device = ("--85k", "--speed", "6", "--out-of-context", "--json", "in.json")
    timing = ("--freq", str(target_mhz), "--timing-allow-fail", "--report", "report.json")
    nextpnr([*device, *timing, *_PLACER, "--seed", str(seed), "-q", "-l", "nextpnr.log"], folder)
    return json.loads((folder / "report.json").read_text())


def _fmax(report: _Report) -> float:
    return round(min(clock["achieved"] for clock in report["fmax"].values()), 1)


def place_and_route(block: str, config: Config, keep: Path | None = None) -> Placed:
    """`keep` is a folder for the tools' files and logs."""
    files = block_sources(block, config)
    files["registered.v"] = to_verilog(_Registered(block, config), "registered", config)
    with tempfile.TemporaryDirectory() as name:
        folder = keep or Path(name)
        write_sources(files, folder)
        yosys(_SYNTHESIS.format(files=" ".join(files)), folder)
        is_small, reports = block in ("scu", "esu"), []
        for seed in range(1, 1 + _SEEDS):
            reports.append(
                _place(folder, seed, _SMALL_TARGET_MHZ if is_small else LARGE_TARGET_MHZ)
            )
            if not is_small and _fmax(reports[-1]) >= LARGE_TARGET_MHZ:
                break
    reports.sort(key=_fmax)
    report = reports[-1]
    used = {kind: entry["used"] for kind, entry in report["utilization"].items()}
    clocked = (p for p in report["critical_paths"] if "<async>" not in (p["from"], p["to"]))
    return Placed(
        luts=used["TRELLIS_COMB"],
        block_rams=used["DP16KD"],
        multipliers=used["MULT18X18D"],
        fmax_mhz=_fmax(report),
        lowest_mhz=_fmax(reports[0]),
        slowest_path=_start_of(next(clocked)["path"]),
    )
