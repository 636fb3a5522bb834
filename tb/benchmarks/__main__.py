"""`make bench`: runs the benchmarks named, or all, and records their tables for the docs."""

import inspect
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from itertools import groupby
from multiprocessing import get_context
from pathlib import Path

import pytest

from syncomp.cli.output import show_table
from tb.docgen.tables import record, rewrite_pages
from tb.soc import CROSS
from tb.support.reference import data_file, ihp, require_file

TIMED = ("model_speed", "resnets", "large_networks")  # These need the machine to themselves.
_LONGEST_FIRST = ("energy", "silicon", "throughput", "systems")


def benchmarks():
    found, files = {}, sorted(path.stem for path in Path(__file__).parent.glob("[a-z]*.py"))
    for file in dict.fromkeys([*_LONGEST_FIRST, *files]):
        module = import_module(f"tb.benchmarks.{file}")
        for name, function in inspect.getmembers(module, inspect.isfunction):
            if name.startswith("bench_"):
                found[name.removeprefix("bench_")] = function
    return found


def main():
    known = benchmarks()
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"there is no benchmark {min(unknown)}; choose from {', '.join(known)}")
    try:
        data_file("")
        if not sys.argv[1:]:  # to miss these now, and not in an hour
            ihp()
            require_file("sta", "opensta")
            require_file(f"{CROSS}gcc", "gcc-riscv64-unknown-elf")
        run({name: known[name] for name in known if name in sys.argv[1:] or not sys.argv[1:]})
    except pytest.skip.Exception as absent:
        sys.exit(f"{absent}; see docs/testing.md")


def run(chosen):
    """Two files at a time. Those of one file share what they have measured, and so a process."""
    untimed = [own for own in chosen.items() if own[0] not in TIMED]
    by_file = [list(own) for _, own in groupby(untimed, key=lambda own: own[1].__module__)]
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        failures = [failure for own in pool.map(_run_each, by_file) for failure in own]
    failures += _run_each([own for own in chosen.items() if own[0] in TIMED])
    rewrite_pages()
    if failures:
        sys.exit("These benchmarks failed:\n" + "\n".join(failures))


def _run_each(benchmarks):
    """Returns the failures. One of those must not cost the hours that the others take."""
    failures = []
    for name, function in benchmarks:
        start = time.perf_counter()
        try:
            headers, *rows = function()
        except (Exception, pytest.skip.Exception) as error:
            failures.append(f"{name}: {error!r}")
            print(failures[-1], flush=True)
            continue
        print(f"{name}, in {time.perf_counter() - start:.0f} s")
        show_table(headers, rows)
        sys.stdout.flush()
        record(**{name: [headers, *rows]})
    return failures


if __name__ == "__main__":
    main()
