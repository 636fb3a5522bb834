"""The LiteX core in an SoC with a VexRiscv: its logits, the CPU's time, and faults."""

import logging

import pytest
from litex.build.generic_platform import GenericPlatform
from litex.soc.integration.soc_core import SoCCore

import syncomp
from tb.litex.simulate import SimulatedSoC, busy_share, expected_lines
from tb.litex.soc import DIGITS
from tb.soc import CROSS
from tb.support.reference import require_file


@pytest.fixture(autouse=True)
def compiler():
    require_file(f"{CROSS}gcc", "gcc-riscv64-unknown-elf")


def test_digits_by_dma_and_frames_that_are_cut_short():
    soc = SimulatedSoC()
    printed, frames = soc.run()
    assert printed == expected_lines()
    assert len(frames) == DIGITS
    assert 0 < busy_share(frames) < 0.05

    # For each fault, faults.c prints that frame's outcome and the next one's.
    (without_faults, *printed), _ = soc.run("faults.c")
    assert without_faults == "...."
    assert len(printed) == 3
    for line in printed:
        outcomes = line.partition(": ")[2].split()
        assert len(outcomes) == 9
        assert set(outcomes) <= {"T.", "E.", ".."}, line
        assert outcomes.count("..") <= 1, line


def test_mistakes(tmp_path):
    logging.disable(logging.INFO)
    soc = SoCCore(GenericPlatform("none", []), 50e6, integrated_rom_size=0x100, with_uart=False)
    for given, options, saying in (
        ("soc", {}, "must be a LiteX SoC"),
        (soc, dict(mesh=(17, 1)), "1x1 to 16x16"),
        (soc, dict(without=["speed"]), "--without takes"),
    ):
        with pytest.raises(syncomp.SyncompError, match=saying):
            syncomp.add_to_litex(given, tmp_path / "rtl", **options)
    assert not list(tmp_path.iterdir())
    syncomp.add_to_litex(soc, tmp_path / "rtl", core_kb=1, without=["all"])
    with pytest.raises(syncomp.SyncompError, match="already"):
        syncomp.add_to_litex(soc, tmp_path / "rtl")
