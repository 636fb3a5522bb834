"""`make bench`: runs the benchmarks named, or all, and records their tables for the docs."""

import inspect
import sys
from importlib import import_module
from pathlib import Path

import pytest

from tb.benchmarks.runner import run
from tb.soc import CROSS
from tb.support.reference import data_file, ihp, require_file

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


if __name__ == "__main__":
    main()
