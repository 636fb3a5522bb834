"""`make sim`: runs the benches and the example on one simulator, and prints what they compared."""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor

from hw.flow.build import SIMULATORS
from sw_model.errors import SyncompError
from sw_model.formats.config import Config
from syncomp.cli.output import fail, say, show_table
from tb.benches.kit.runner import DEFAULT_SEED, run_bench
from tb.example.classify import classify

BENCHES = {
    **dict.fromkeys(("scu", "esu", "arithmetic", "lanes", "chain"), Config()),
    "network": Config(mesh=(3, 3)),
    "top": Config(core_kb=2, queue_depth=2),
}
# Icarus is a hundred times slower, so it gets less to do.
EFFORT = {
    "verilator": {"operands": 1_000_000, "graphs": 8, "cases": 8, "digits": 360},
    "icarus": {"operands": 100_000, "graphs": 2, "cases": 2, "digits": 1},
}


def table_row(row):
    rate = f"{row['synapses'] / row['cycles']:.2f}" if row["synapses"] else ""
    return [row["what"], row["compared"], row["mismatches"], row["cycles"], rate]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sim", choices=SIMULATORS, default="verilator")
    parser.add_argument("--seed", type=int, default=DEFAULT_SEED)
    parser.add_argument("--waves", action="store_true")
    parser.add_argument("--bench", choices=[*BENCHES, "example"], action="append")
    args = parser.parse_args()

    names, effort = args.bench or [*BENCHES, "example"], EFFORT[args.sim]
    rows, failed, summary = [], False, ""
    say(f"Running the benches on {args.sim}, seed {args.seed}.")
    with ProcessPoolExecutor(2) as pool:
        options = dict(seed=args.seed, waves=args.waves, **effort)
        runs = {
            n: pool.submit(run_bench, n, args.sim, BENCHES[n], **options)
            for n in names
            if n in BENCHES
        }
        example = pool.submit(classify, args.sim, effort["digits"]) if "example" in names else None
        for name, run in runs.items():
            outcome = run.result()
            say(f"  {name}: {outcome.explain() if outcome.failures else 'passed'}")
            for path in outcome.folder.iterdir():
                if path.suffix in (".vcd", ".fst"):
                    say(f"    waves: {path}")
            rows += outcome.rows
            failed |= bool(outcome.failures)
        if example:
            (row, right), digits = example.result(), effort["digits"]
            rows.append(row)
            failed |= bool(row["mismatches"])
            summary = (
                f"The example gets {right} of {digits} digits right ({right / digits:.1%}), in "
                f"{row['cycles'] // digits:,} cycles a frame. RTL and golden model "
                + ("DIFFER." if row["mismatches"] else "are equal, bit for bit.")
            )
    say("")
    headers = ["compared with the reference", "values", "mismatches", "cycles", "synapses a cycle"]
    show_table(headers, map(table_row, rows))
    say(summary)
    if failed:
        raise SyncompError(f"a check failed. Replay: make sim SIM={args.sim} SEED={args.seed}")


if __name__ == "__main__":
    try:
        main()
    except SyncompError as error:
        fail(str(error))
        sys.exit(1)
