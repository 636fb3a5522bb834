"""The rules of the source tree: who may import whom, and one meaning for each name."""

import ast
from collections import defaultdict

import pytest

import sw_model
import syncomp
from tb import ROOT

SOURCE = ("sw_model", "hw", "syncomp")
SHARED = ("sw_model.errors", "sw_model.files", "sw_model.formats", "sw_model.onnx_runtime")
# What each package may import of the project, besides itself. The longest name that fits applies.
MAY_IMPORT = {
    "tb": SOURCE,
    "syncomp": ("hw", "sw_model"),
    "hw": ("sw_model",),
    "hw.rtl": ("sw_model.formats",),
    "hw.rtl.lib": ("sw_model.formats",),
    "sw_model": (),
    "sw_model.formats": ("sw_model.errors",),
    "sw_model.onnx_products": (),
    "sw_model.onnx_runtime": ("sw_model.errors", "sw_model.onnx_products"),
    "sw_model.image": SHARED,
    "sw_model.readers": (*SHARED, "sw_model.apart", "sw_model.arrays"),
    "sw_model.jit": ("sw_model.cache",),
    "sw_model.golden": (*SHARED, "sw_model.jit", "sw_model.image"),
    "sw_model.compiler.ir": (*SHARED, "sw_model.image"),
    "sw_model.compiler.frontend": (*SHARED, "sw_model.image", "sw_model.compiler.ir"),
    "sw_model.compiler.passes": (*SHARED, "sw_model.image", "sw_model.compiler.ir"),
    "sw_model.compiler.backend": (
        *SHARED,
        "sw_model.image",
        "sw_model.compiler.ir",
        "sw_model.jit",
        "sw_model.timing",
    ),
    "sw_model.timing": (*SHARED, "sw_model.jit", "sw_model.image", "sw_model.golden"),
    "sw_model.profiling": (*SHARED, "sw_model.image", "sw_model.golden", "sw_model.timing"),
}


def modules(*packages):
    for path in sorted(path for package in packages for path in (ROOT / package).rglob("*.py")):
        name = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        yield name, ast.parse(path.read_text())


def imports(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute, so that these rules can see them"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def lies_in(name, packages):
    return any(f"{name}.".startswith(f"{package}.") for package in packages)


def forbidden_imports(module, tree):
    package = max((own for own in MAY_IMPORT if lies_in(module, [own])), key=len)
    ours = (name for name in imports(tree) if lies_in(name, MAY_IMPORT))
    return [name for name in ours if not lies_in(name, [package, *MAY_IMPORT[package]])]


def test_imports_run_one_way():
    found = {module: forbidden_imports(module, tree) for module, tree in modules(*SOURCE, "tb")}
    assert {module: names for module, names in found.items() if names} == {}


@pytest.mark.parametrize(
    ("module", "line"),
    [
        ("hw.rtl.scu", "from sw_model.golden.scu import scu"),
        ("hw.rtl.scu", "def late():\n from sw_model import golden"),
        ("sw_model.running", "import hw.flow"),
        ("syncomp.cli.run", "from tb import ROOT"),
    ],
)
def test_an_import_the_wrong_way_is_found(module, line):
    assert forbidden_imports(module, ast.parse(line))


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for module, tree in modules(*SOURCE):
        for node in tree.body:
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                homes[node.name].append(module)
    assert {name: found for name, found in homes.items() if len(found) > 1} == {}


def test_any_stays_rare():
    names = (node for _, tree in modules(*SOURCE) for node in ast.walk(tree))
    assert sum(isinstance(node, ast.Name) and node.id == "Any" for node in names) < 40


def test_each_folder_says_what_belongs_in_it():
    for package in (*SOURCE, "tb"):
        for folder in {path.parent for path in (ROOT / package).rglob("*.py")}:
            assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text())), folder


def test_syncomp_offers_the_names_of_sw_model():
    for name in sw_model.__all__:
        assert name in syncomp.__all__
        assert getattr(syncomp, name) is getattr(sw_model, name)
