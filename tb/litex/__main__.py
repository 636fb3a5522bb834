"""`make litex` and `make bitstream`."""

import sys

from sw_model.errors import SyncompError
from syncomp.cli.output import show_table
from tb import ROOT
from tb.litex.simulate import SimulatedSoC, busy_share, expected_lines
from tb.litex.soc import MHZ, NAME
from tb.litex.ulx3s import build


def simulate():
    print("Building the firmware and the SoC. This takes about a minute.", flush=True)
    printed, frames = SimulatedSoC().run()
    print("\n".join(printed), end="\n\n")
    if printed != expected_lines():
        sys.exit("error: the golden model and the labels give\n" + "\n".join(expected_lines()))
    headers = ["frame", "cycles", "CPU busy", "filling before", "collecting after"]
    show_table(headers, [[number, *frame] for number, frame in enumerate(frames)])
    print("The logits equal the golden model's, and every digit is right.")
    print(f"The CPU was busy for {busy_share(frames):.1%} of the frames' cycles.")


def bitstream():
    print("Synthesising, placing and routing. This takes some minutes.", flush=True)
    built = build(ROOT / "build/ulx3s")
    print(f"build/ulx3s/{NAME}.bit has {built.luts:,} LUTs and {built.block_rams} block RAMs.")
    print(f"It runs at {MHZ} MHz, and meets its timing up to {built.mhz} MHz.")
    print("It has not run on a board.")


if __name__ == "__main__":
    try:
        {"simulate": simulate, "bitstream": bitstream}[sys.argv[1]]()
    except SyncompError as error:
        sys.exit(f"error: {error}")
