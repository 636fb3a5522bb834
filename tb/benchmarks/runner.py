"""Runs benchmarks in two processes. Those import this file, as they cannot import `__main__`."""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import groupby
from multiprocessing import get_context

import pytest

from syncomp.cli.output import show_table
from tb.docgen.tables import record, rewrite_pages

# These need the machine to themselves.
TIMED = ("model_speed", "resnets", "large_networks", "max_error")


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
