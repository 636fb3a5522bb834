"""`make docs`: rewrites the generated parts of the docs.

A part lies between `<!-- table: NAME ARGUMENT -->` and `<!-- end -->`.
"""

import fcntl
import json
import re

from hw.flow.blocks import ports_of
from hw.package.headers import WORDS
from sw_model.compiler.frontend.nir_import.frameworks import FRAMEWORKS
from sw_model.compiler.frontend.onnx_import.operators import LAYERS, MOVES
from sw_model.compiler.frontend.onnx_import.qoperators import QOPERATORS
from sw_model.compiler.frontend.tflite_import.layers import TF_LAYERS
from sw_model.compiler.frontend.tflite_import.moves import TF_MOVES
from sw_model.formats.config import Config
from sw_model.formats.registers import REGISTERS, Number
from sw_model.profiling.profile import WAITS
from sw_model.readers.recordings.columns import NAMES
from tb import ROOT
from tb.docgen import plan, worked_example
from tb.docgen.pages import pages
from tb.docgen.port_meanings import meaning

MEASURED = ROOT / "docs/measured.json"
_PART = re.compile(r"(<!-- table: (\w+) (\w*) ?-->\n).*?(<!-- end -->)", re.S)


def markdown(headers, rows):
    lines = [headers, ["---"] * len(headers), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def _bits(field):
    return f"{field.offset + field.width - 1}:{field.offset}" if field.width > 1 else field.offset


def word(name):
    rows = []
    for field in next(word for word in WORDS if word.__name__ == name).fields().values():
        choices = ", ".join(f"{c.value} {c.name.lower()}" for c in field.choices or [])
        values = choices or f"{field.lowest}..{field.highest}" + ", stored less 1" * field.minus_one
        rows.append([_bits(field), f"`{field.name}`", values, field.doc])
    return markdown(["bits", "field", "values", "meaning"], rows)


def ports(block):
    rows = [
        [
            f"`{p.name}`",
            "in" if p.is_input else "out",
            f"{p.shape.width}{', signed' * p.shape.signed}",
            meaning(p.name),
        ]
        for p in ports_of(block, Config())
    ]
    return markdown(["port", "way", "bits", "meaning"], rows)


def pins(_):
    """Of one side, as all four are alike."""
    own = (p for p in ports_of("top", Config(edges=True)) if p.name.startswith("east_out"))
    rows = [["`joined_SIDE`", "in", 1, meaning("joined")]]
    for wire in (port.name.removeprefix("east_out_") for port in own):
        bits = "`edge-bits` for each bridge" if wire == "data" else "1 for each bridge"
        rows.append(
            [f"`SIDE_out_{wire}`, `SIDE_in_{wire}`", "out, in", bits, meaning(f"wire_{wire}")]
        )
    return markdown(["port", "way", "bits", "meaning"], rows)


def headline(_):
    """The README's figures, from the tables that hold them."""

    def column(table, header):
        headers, *rows = recorded(table)
        return [row[headers.index(header)] for row in rows]

    def span(ratios):
        least, *_, most = sorted(ratios, key=lambda ratio: int(ratio.removesuffix("x")))
        return f"{least} to {most}"

    share = sum(float(own[:-1]) for own in column("energy_paper", "of a core's area")[:2])
    ours, its = column("ethos", "cycles"), column("ethos", "its cycles")
    energy = column("energy_networks", "uJ a sample")[0]
    rows = [
        [
            "[less memory](docs/memory.md) than with hierarchical tables, on five networks",
            span(column("compression", "our count")),
            f"the paper: {span(column('compression', 'in the paper'))}",
        ],
        ["[SCU and ESU](docs/energy.md), of a core's area", f"{share:.1f}%", "the paper: under 2%"],
        *(
            [
                f"[cycles](docs/performance.md) for {name}.tflite, on 16 and 64 lanes",
                f"{ours[row]} and {ours[row + 1]}",
                f"Ethos-U55-32 and -128, by its compiler: {its[row]} and {its[row + 1]}",
            ]
            for name, row in (("resnet8", 0), ("vww", 2))
        ),
        [
            "[energy](docs/energy.md) for a ResNet-8 frame, on 4 lanes with clock gates, at 130 nm",
            f"an estimated {energy} uJ",
            "",
        ],
    ]
    return markdown(["", "syncomp", "beside it"], rows)


def registers(_):
    rows = []
    for name, entry in REGISTERS.items():
        rows.append([f"{entry.offset:#04x}", f"`{name}`", entry.access, entry.doc])
        if entry.word is not Number and name not in ("irq_enable", "errors"):
            rows += [["", f"`.{f.name}`", _bits(f), f.doc] for f in entry.word.fields().values()]
    return markdown(["offset", "register", "access, or bits", "meaning"], rows)


def operators(_):
    kinds = {"layers": LAYERS, "free: they only move values": MOVES, "integer": QOPERATORS}
    return markdown(["kind", "operators"], [[k, ", ".join(sorted(v))] for k, v in kinds.items()])


def tflite_operators(_):
    kinds = {"layers": TF_LAYERS, "free: they only move values": TF_MOVES}
    return markdown(["kind", "operators"], [[k, ", ".join(sorted(v))] for k, v in kinds.items()])


def frameworks(_):
    def column(own):
        return {
            "step `dt`, in seconds": f"{own.dt:g}" if own.dt else "`--dt`",
            "share `k` that a step keeps": own.decay.value,
            "input gain of I and IF": own.if_gain.value,
            "of LI": own.li_gain.value,
            "of LIF, and from a current": own.lif_gain.value,
            "of a current, with `w_in` for `r`": own.current_gain.value,
            "fires at": "v >= threshold" if own.fires_at_threshold else "v > threshold",
            "spikes a step": "floor(v / threshold)" if own.multi_spike else "1",
            "`--reset`": own.reset.value,
            "v starts at": ", or else ".join(f"`{key}`" for key in own.starts_at) or "0",
        }

    columns = [column(own) for own in FRAMEWORKS.values()]
    rows = [[row, *(own[row] for own in columns)] for row in columns[0]]
    return markdown(["`--framework`", *(f"`{name}`" for name in FRAMEWORKS)], rows)


def event_names(_):
    return markdown(["column", "names"], [[f"`{k}`", ", ".join(v)] for k, v in NAMES.items()])


def waits(_):
    return markdown(["wait", "in these cycles"], WAITS.items())


def tests(_):
    return markdown(["file in `tb`", "what it covers"], plan.rows())


def recorded(name):
    """A table that `make bench`, `make paper` or `make mutate` measured."""
    return json.loads(MEASURED.read_text())[name]


def as_text(row):
    return [f"{cell:,}" if isinstance(cell, int) else cell for cell in row]


def measured(name):
    headers, *rows = recorded(name)
    return markdown(headers, rows)


def example(name):
    headers, *rows = worked_example.TABLES[name]()
    return markdown(headers, rows)


TABLES = {
    table.__name__: table
    for table in (
        word,
        ports,
        pins,
        headline,
        registers,
        operators,
        tflite_operators,
        frameworks,
        event_names,
        waits,
        tests,
        measured,
        example,
    )
}


def fresh_text(page):
    """What a page should hold."""
    return _PART.sub(lambda m: m[1] + TABLES[m[2]](m[3]) + m[4], page.read_text())


def rewrite_pages():
    for page in pages():
        page.write_text(fresh_text(page))


def record(**tables):
    """Keep measured tables, headers first, one row a line. `make docs` puts them in the pages."""
    with MEASURED.open("r+") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        known, parts = json.load(file), []
        for name, table in sorted((known | tables).items()):
            rows = map(as_text, table)
            parts.append(f' "{name}": [\n  ' + ",\n  ".join(map(json.dumps, rows)) + "\n ]")
        file.seek(0)
        file.truncate()
        file.write("{\n" + ",\n".join(parts) + "\n}\n")


if __name__ == "__main__":
    rewrite_pages()
