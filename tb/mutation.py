"""`make mutate`: how many faults in each block's netlist does its bench catch?

A fault that no bench catches goes to a SAT solver. If the solver shows that no port can ever
differ, the fault changes no behaviour. Every other one is a survivor, and needs an explanation.
"""

import json
import re
import sys
from concurrent.futures import ProcessPoolExecutor

from hw.flow.tools import yosys
from hw.flow.verilog import SRAM
from hw.flow.verilog.naming import source_path
from sw_model.errors import SyncompError
from syncomp.cli.output import say, show_table
from tb import ROOT
from tb.benches.kit.runner import run_bench
from tb.docgen.tables import record, rewrite_pages
from tb.sim import BY_NAME, EFFORT
from tb.support.netlists import WRITE, synthesise, written_netlist

MUTANTS = {
    "scan": 160,
    "host": 160,
    "lanes": 160,
    "esu": 160,
    "merger": 160,
    "router": 100,
    "memory": 100,
    "scu": 80,
    "core_scu": 80,
}
SEED = 1
_MODES = {"inv": "inverted", "const0": "stuck at 0", "const1": "stuck at 1"}
_MODES |= dict.fromkeys(("cnot0", "cnot1"), "flipped by another bit")
# Keyed by block, and by a pattern for the kind of fault and the registers and ports it reaches.
EXPLANATIONS = json.loads((ROOT / "tb/survivors.json").read_text())

_EQUIVALENCE = """
read_rtlil netlist.il
copy {top} faulty
rename {top} sound
{mutation}
expose -evert t:syncomp_sram
rename -hide w:* t:$_*DFF* %co1:+[Q] i:* o:* %u %u %d
equiv_make sound faulty both
hierarchy -top both
opt -full -keepdc
equiv_simple
equiv_induct -seq 1
equiv_status -assert
"""


def plant(block, folder, count):
    """The mutations, and one netlist in which the port `mutant` selects any of them."""
    synthesise(block, BY_NAME[block], folder)
    yosys(f"read_rtlil netlist.il\nmutate -list {2 * count} -seed {SEED} -o list.txt", folder)
    listed = [line.split(" -wire ")[0].split(" -src ")[0] for line in (folder / "list.txt").open()]
    mutations = [line.strip() for line in listed if not re.search(" -port (C|clk) ", line)][
        :count
    ]  # no clocks
    planted = "".join(f"{line} -ctrl mutant 8 {n}\n" for n, line in enumerate(mutations, 1))
    yosys(f"read_rtlil netlist.il\n{planted}{WRITE}", folder)
    return mutations, written_netlist(block, folder)


def is_equivalent(block, mutation, folder):
    top = f"syncomp_{block}"
    mutation = mutation.replace(f"-module {top}", "-module faulty")
    try:
        yosys(_EQUIVALENCE.format(top=top, mutation=mutation), folder)
    except SyncompError as error:
        if "unproven" not in str(error):
            raise
        return False
    return True


def reach(mutation, folder):
    """The names of the registers, ports and SRAM addresses that the faulty gate feeds."""
    cell, port = re.search(r"-cell (\S+) -port (\S+)", mutation).groups()
    if not cell.startswith("$"):  # The fault is on an SRAM's own pin.
        return source_path(f"{cell}_{port}")
    gate = f"c:{cell}"
    registers = f"{gate} %co*:-[Q] t:$_*DFF* %i %co1:+[Q]"
    ends = f"{gate} %coe* o:* t:{SRAM} %ci1:+[addr] %u %i"
    script = f"select -write reach.txt {registers} {ends} %u w:* %i"
    yosys(f"read_rtlil netlist.il\n{script}", folder)
    names = {source_path(line.strip().split("/")[-1]) for line in (folder / "reach.txt").open()}
    return ", ".join(sorted(name for name in names if not re.search(r"^_\d+_$|\$", name)))


def mutate(block, count=None, folder=None):
    """The numbers of mutants, caught and equivalent, and the survivors."""
    folder = folder or ROOT / "build/mutate" / block
    folder.mkdir(parents=True, exist_ok=True)
    mutations, files = plant(block, folder, count or MUTANTS[block])
    # No fault is planted at first, nor at last, in case a fault leaves something behind.
    options = dict(bench=block, mutants=[*range(len(mutations) + 1), 0], module="mutants")
    options |= EFFORT["verilator"]
    outcome = run_bench(
        block, "verilator", BY_NAME[block], files=files, folder=folder / "sim", **options
    )
    if outcome.failures:
        raise SyncompError(outcome.explain())
    first, *faulty, last = [row["caught_by"] for row in outcome.rows if "mutant" in row]
    if sound := first or last:
        raise SyncompError(f"the test {sound} fails with no fault planted")
    missed = [mutation for mutation, test in zip(mutations, faulty, strict=True) if not test]
    survivors = [mutation for mutation in missed if not is_equivalent(block, mutation, folder)]
    counts = len(mutations), len(mutations) - len(missed), len(missed) - len(survivors)
    return counts, [(mutation, reach(mutation, folder)) for mutation in survivors]


def explanation(block, fault):
    known = EXPLANATIONS.get(block, {})
    return next((known[pattern] for pattern in known if re.fullmatch(pattern, fault)), None)


def main():
    blocks = sys.argv[1:] or list(MUTANTS)
    if unknown := set(blocks) - set(MUTANTS):
        raise SyncompError(f"there is no block {min(unknown)}; choose from {', '.join(MUTANTS)}")
    say("Planting faults. All blocks take about 20 minutes on 2 cores.")
    with ProcessPoolExecutor(2) as pool:
        results = dict(zip(blocks, pool.map(mutate, blocks), strict=True))
    table = [["block", "faults", "caught", "proved harmless", "survivors", "caught, of the rest"]]
    explained, failed = [["block", "the fault", "it reaches", "why no test fails"]], False
    for block, ((planted, caught, harmless), survivors) in results.items():
        share = caught / (planted - harmless)
        table.append([block, planted, caught, harmless, len(survivors), f"{share:.1%}"])
        failed |= share < 0.95
        for mutation, reached in survivors:
            mode = re.search(r"-mode (\w+)", mutation)[1]
            reason = explanation(block, f"{mode} {reached}")
            explained.append([block, _MODES[mode], f"`{reached}`", reason])
            say(f"{block} survivor, reaching {reached}: {reason or 'UNEXPLAINED ' + mutation}")
            failed |= not reason
    show_table(table[0], table[1:])
    if failed:
        sys.exit("error: under 95% were caught, or a survivor is not in tb/survivors.json")
    if set(blocks) == set(MUTANTS):
        record(mutants=table, survivors=explained)
        rewrite_pages()


if __name__ == "__main__":
    try:
        main()
    except SyncompError as error:
        sys.exit(f"error: {error}")
