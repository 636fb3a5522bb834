"""The test plan: each file's docstring names a feature, and its functions are the tests."""

import ast
from pathlib import Path

HERE = Path(__file__).parent.parent


def _is_test(node):
    if isinstance(node, ast.AsyncFunctionDef):
        return any("cocotb.test" in ast.unparse(mark) for mark in node.decorator_list)
    return isinstance(node, ast.FunctionDef) and node.name.startswith("test_")


def rows():
    for path in [*sorted(HERE.glob("benches/*.py")), *sorted(HERE.glob("tests/**/test_*.py"))]:
        module = ast.parse(path.read_text())
        names = [node.name.removeprefix("test_") for node in ast.walk(module) if _is_test(node)]
        if names:
            feature = ast.get_docstring(module).splitlines()[0].rstrip(".")
            tests = "; ".join(name.replace("_", " ") for name in names)
            yield [feature, f"`{path.relative_to(HERE)}`", tests]
