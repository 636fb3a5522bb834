"""`make sim`: runs the benches on one simulator and prints what they compared."""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from hw.cli.output import fail, say, show_table
from sw_model.errors import SyncompError
from tb.runner import DEFAULT_SEED, SIMULATORS, run_bench

BENCHES = ("scu", "esu", "arithmetic", "lanes", "chain")
OPERANDS = {"verilator": 1_000_000, "icarus": 100_000}


def table_row(row):
    rate = f"{row['synapses'] / row['cycles']:.2f}" if row["synapses"] else ""
    return [row["what"], row["compared"], row["mismatches"], row["cycles"], rate]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sim", choices=SIMULATORS, default="verilator")
    parser.add_argument("--seed", type=int, default=DEFAULT_SEED)
    parser.add_argument("--waves", action="store_true")
    parser.add_argument("--bench", choices=BENCHES, action="append")
    args = parser.parse_args()

    names, outcomes = args.bench or BENCHES, []
    options = dict(seed=args.seed, waves=args.waves, operands=OPERANDS[args.sim])
    say(f"Running the benches on {args.sim}, seed {args.seed}.")
    with ProcessPoolExecutor(2) as pool:
        runs = pool.map(partial(run_bench, simulator=args.sim, **options), names)
        for name, outcome in zip(names, runs, strict=True):
            say(f"  {name}: {outcome.explain() if outcome.failures else 'passed'}")
            for path in outcome.folder.iterdir():
                if path.suffix in (".vcd", ".fst"):
                    say(f"    waves: {path}")
            outcomes.append(outcome)
    say("")
    headers = ["compared with the reference", "values", "mismatches", "cycles", "synapses a cycle"]
    show_table(headers, [table_row(row) for outcome in outcomes for row in outcome.rows])
    if any(outcome.failures for outcome in outcomes):
        raise SyncompError(f"a bench failed. Replay: make sim SIM={args.sim} SEED={args.seed}")


if __name__ == "__main__":
    try:
        main()
    except SyncompError as error:
        fail(str(error))
        sys.exit(1)
