"""`make sim`: runs the benches and the example on one simulator, and prints what they compared."""

import argparse
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, wait
from multiprocessing import get_context

from hw.flow.build import SIMULATORS
from sw_model.errors import SyncompError
from sw_model.formats.config import Config
from syncomp.cli.output import fail, say, show_table
from tb.benches.kit.runner import DEFAULT_SEED, bench_folder, progress_of, run_bench
from tb.example.classify import classify

BENCHES = {
    **dict.fromkeys(("scu", "esu", "arithmetic", "lanes", "chain"), Config()),
    "network": Config(mesh=(3, 3)),
    "top": Config(core_kb=2, queue_depth=2),
}
# `top` covers these blocks too, so `make sim` runs their own benches only when asked.
BY_NAME = BENCHES | {
    **dict.fromkeys(("scan", "merger", "core_scu", "router", "bridge"), Config()),
    "memory": Config(core_kb=201),
    "host": Config(core_kb=201, mesh=(11, 5)),
}
# Icarus is a hundred times slower, so it gets less to do.
EFFORT = {
    "verilator": {"operands": 1_000_000, "graphs": 8, "cases": 8, "digits": 360},
    "icarus": {"operands": 100_000, "graphs": 2, "cases": 2, "digits": 1},
}
_LONGEST_FIRST = ("example", "top", "chain")
_JOBS = 2
_REPORT_SECONDS = 10


class Jobs:
    """Runs one bench or the example at each call, and knows how far those under way have come."""

    def __init__(self, options, processes):
        self._options, self._processes = options, processes
        self._effort = EFFORT[options.sim]
        self._under_way = {}  # a function for each job, which says where it is
        self.summary = ""

    def status(self):
        return "; ".join(f"{name}: {where()}" for name, where in self._under_way.copy().items())

    def run(self, name):
        """Returns the job's rows for the table, and whether it passed."""
        start = time.perf_counter()
        try:
            rows, failure = self._example() if name == "example" else self._bench(name)
        finally:
            self._under_way.pop(name, None)
        say(f"  {name}: {failure or f'passed in {time.perf_counter() - start:.0f} s'}")
        return rows, not failure

    def _bench(self, name):
        simulator, waves = self._options.sim, self._options.waves
        folder = bench_folder(name, simulator, BY_NAME[name], waves)
        (folder / "test.log").unlink(missing_ok=True)
        self._under_way[name] = lambda: progress_of(folder)
        # A bench sets variables in its environment, so it needs a process of its own.
        options = dict(seed=self._options.seed, waves=waves, **self._effort)
        outcome = self._processes.submit(
            run_bench, name, simulator, BY_NAME[name], **options
        ).result()
        for path in folder.iterdir():
            if path.suffix in (".vcd", ".fst"):
                say(f"  {name}: the waves are in {path}")
        return outcome.rows, outcome.explain() if outcome.failures else ""

    def _example(self):
        def show(done):
            self._under_way["example"] = lambda: f"{done:.0%} of the digits"

        self._under_way["example"] = lambda: "building"
        digits = self._effort["digits"]
        row, right = classify(self._options.sim, digits, show)
        self.summary = (
            f"The example gets {right} of {digits} digits right ({right / digits:.1%}), in "
            f"{row['cycles'] // digits:,} cycles a frame. RTL and golden model "
            + ("DIFFER." if row["mismatches"] else "are equal, bit for bit.")
        )
        return [row], "the RTL differs from the golden model" if row["mismatches"] else ""


def table_row(row):
    rate = f"{row['synapses'] / row['cycles']:.2f}" if row["synapses"] else ""
    return [row["what"], row["compared"], row["mismatches"], row["cycles"], rate]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sim", choices=SIMULATORS, default="verilator")
    parser.add_argument("--seed", type=int, default=DEFAULT_SEED)
    parser.add_argument("--waves", action="store_true")
    parser.add_argument("--bench", choices=[*BY_NAME, "example"], action="append")
    options = parser.parse_args()

    names, start = options.bench or [*BENCHES, "example"], time.perf_counter()
    say(f"Running the benches on {options.sim}, seed {options.seed}.")
    with (
        ProcessPoolExecutor(_JOBS, get_context("spawn")) as processes,
        ThreadPoolExecutor(_JOBS) as threads,
    ):
        jobs = Jobs(options, processes)
        in_order = dict.fromkeys([name for name in _LONGEST_FIRST if name in names] + names)
        runs = {name: threads.submit(jobs.run, name) for name in in_order}
        try:
            while wait(runs.values(), _REPORT_SECONDS).not_done:
                say(f"    after {time.perf_counter() - start:.0f} s, {jobs.status()}")
        finally:
            threads.shutdown(cancel_futures=True)
    results = [runs[name].result() for name in dict.fromkeys(names)]

    say("")
    headers = ["compared with the reference", "values", "mismatches", "cycles", "synapses a cycle"]
    show_table(headers, [table_row(row) for rows, _ in results for row in rows])
    say(jobs.summary)
    if not all(passed for _, passed in results):
        raise SyncompError(
            f"a check failed. Replay: make sim SIM={options.sim} SEED={options.seed}"
        )


if __name__ == "__main__":
    try:
        main()
    except SyncompError as error:
        fail(str(error))
        sys.exit(1)
