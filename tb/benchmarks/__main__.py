"""`make bench`: runs the benchmarks named, or all, and records their tables for the docs."""

import inspect
import os
import sys
from importlib import import_module
from pathlib import Path

from syncomp.cli.output import show_table
from tb.docgen.tables import record, rewrite_pages
from tb.support.reference import DATA_VARIABLE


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
    if not Path(os.environ.get(DATA_VARIABLE) or os.devnull).is_dir():
        sys.exit(f"set {DATA_VARIABLE} to the folder of public models; see docs/testing.md")
    for name in sys.argv[1:] or known:
        headers, *rows = known[name]()
        print(name)
        show_table(headers, rows)
        record(**{name: [headers, *rows]})
    rewrite_pages()


if __name__ == "__main__":
    main()
