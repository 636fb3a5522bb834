"""`make docs`: rewrites the generated parts of the docs.

A part lies between `<!-- table: NAME ARGUMENT -->` and `<!-- end -->`.
"""

import json
import re

from sw_model import words
from sw_model.compiler.onnx_import import LAYERS, MOVES
from sw_model.host import HOST_FUNCTIONS
from tb.runner import ROOT

MEASURED = ROOT / "docs/measured.json"
_PART = re.compile(r"(<!-- table: (\w+) ?(.*?) -->\n).*?(<!-- end -->)", re.S)


def markdown(headers, rows):
    lines = [headers, ["---"] * len(headers), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def word(name):
    rows = []
    for field in getattr(words, name).fields().values():
        choices = ", ".join(f"{c.value} {c.name.lower()}" for c in field.choices or [])
        values = choices or f"{field.lowest}..{field.highest}" + ", stored less 1" * field.minus_one
        rows.append(
            [
                f"{field.offset + field.width - 1}:{field.offset}",
                f"`{field.name}`",
                values,
                field.doc,
            ]
        )
    return markdown(["bits", "field", "values", "meaning"], rows)


def operators(_):
    kinds = {"layers": LAYERS, "free: they only move values": MOVES, "on the host": HOST_FUNCTIONS}
    return markdown(["kind", "operators"], [[k, ", ".join(sorted(v))] for k, v in kinds.items()])


def measured(name):
    """A table that `make bench` recorded."""
    headers, *rows = json.loads(MEASURED.read_text())[name]
    return markdown(headers, rows)


TABLES = {table.__name__: table for table in (word, operators, measured)}


def fresh_pages():
    """Each page's path, and what it should hold."""
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]:
        yield path, _PART.sub(lambda m: m[1] + TABLES[m[2]](m[3]) + m[4], path.read_text())


def rewrite_pages():
    for page, text in fresh_pages():
        page.write_text(text)


if __name__ == "__main__":
    rewrite_pages()
