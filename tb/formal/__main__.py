"""`make formal`: runs the proofs named, or all."""

import sys
from concurrent.futures import ThreadPoolExecutor

from sw_model.errors import SyncompError
from syncomp.cli.output import fail, show_table
from tb import ROOT
from tb.formal.prove import PROOFS, prove


def row(name):
    folder = ROOT / "build/formal" / name
    try:
        assertions, covers, seconds = prove(name, keep=folder)
    except SyncompError as error:
        fail(f"{name}: {error}\nThe trace is in {folder}")
        return [name, "FAILED", "", "", ""]
    return [name, "proved", assertions, covers, f"{seconds:.0f} s"]


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PROOFS):
        sys.exit(f"there is no proof {min(unknown)}; choose from {', '.join(PROOFS)}")
    with ThreadPoolExecutor(2) as pool:
        rows = list(pool.map(row, sys.argv[1:] or PROOFS))
    show_table(["proof", "by induction", "assertions", "covers reached", "time"], rows, left=2)
    sys.exit(any("FAILED" in own for own in rows))
