"""`make bench`: runs the benchmarks named, or all, and records their tables for the docs."""

import inspect
import sys
from importlib import import_module
from pathlib import Path

import pytest

from syncomp.cli.output import show_table
from tb.docgen.tables import record, rewrite_pages
from tb.support.reference import data_file, ihp


def benchmarks():
    found = {}
    for path in sorted(Path(__file__).parent.glob("[a-z]*.py")):
        module = import_module(f"tb.benchmarks.{path.stem}")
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
        if not sys.argv[1:]:
            ihp()  # to miss it now, and not in an hour
        run(known, sys.argv[1:] or known)
    except pytest.skip.Exception as absent:
        sys.exit(f"{absent}; see docs/testing.md")


def run(known, names):
    for name in names:
        headers, *rows = known[name]()
        print(name)
        show_table(headers, rows)
        record(**{name: [headers, *rows]})
    rewrite_pages()


if __name__ == "__main__":
    main()
