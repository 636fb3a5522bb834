"""The test plan: the first line of each test file's docstring says what the file covers."""

import ast

from tb import ROOT

TB = ROOT / "tb"


def rows():
    benches = (
        path
        for path in TB.glob("benches/**/*.py")
        if path.stem != "__init__" and path.parent.name != "kit"
    )
    for path in [*sorted(benches), *sorted(TB.glob("tests/**/test_*.py"))]:
        covers = ast.get_docstring(ast.parse(path.read_text())).splitlines()[0]
        yield [f"`{path.relative_to(TB)}`", covers.rstrip(".")]
