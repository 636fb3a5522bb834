"""The mapper's arithmetic, and so its images, are the same on every processor."""

import ast
import os

import numpy as np
import pytest

from sw_model.compiler.backend.portable_math import cube_root, log2_of_count, power
from sw_model.formats.config import MAX_RTL_MESH
from sw_model.memory.networks import NETWORKS
from tb import ROOT
from tb.support.command import succeeds

VARYING = {"cbrt", "exp", "exp2", "expm1", "hypot", "log", "log10", "log1p", "log2", "pow", "power"}


def test_powers():
    values = np.random.default_rng(0).random(100) * 3
    for exponent in (0, 1, 5, 21):
        np.testing.assert_allclose(power(values, exponent), values**exponent, rtol=1e-14)


def test_cube_roots():
    values = np.append(np.geomspace(1e-30, 1e60, 10_000), 0)
    np.testing.assert_allclose(cube_root(values), np.cbrt(values), rtol=1e-14)


def test_a_last_bit_changes_no_logarithm(monkeypatch):
    counts = np.arange(1, MAX_RTL_MESH**2 + 1)
    exact, rounded = np.log2(counts), log2_of_count(counts)
    np.testing.assert_allclose(rounded, exact, atol=1e-6)
    for error in (-1e-14, 1e-14):
        monkeypatch.setattr(np, "log2", lambda _, error=error: exact * (1 + error))
        np.testing.assert_array_equal(log2_of_count(counts), rounded)


def varying_arithmetic(source):
    for node in ast.walk(ast.parse(source)):
        is_power = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow)
        is_named = isinstance(node, ast.Attribute) and node.attr in VARYING
        is_imported = isinstance(node, ast.ImportFrom) and node.module in ("math", "numpy")
        if (
            is_named
            or (is_power and ast.unparse(node.right) != "2")
            or (is_imported and any(alias.name in VARYING for alias in node.names))
        ):
            yield ast.unparse(node)


def test_the_mapper_uses_no_other():
    folders = (ROOT / "sw_model/compiler/backend", ROOT / "sw_model/timing")
    paths = (path for folder in folders for path in folder.rglob("*.py"))
    found = [(path.name, own) for path in paths for own in varying_arithmetic(path.read_text())]
    assert found == [("portable_math.py", "np.log2")]


@pytest.mark.parametrize("line", ["fills ** 5", "np.cbrt", "from math import log2"])
def test_varying_arithmetic_is_found(line):
    assert list(varying_arithmetic(line)) == [line]


@pytest.mark.full
def test_a_full_chip_is_mapped_alike_without_vector_instructions(tmp_path):
    """ResNet-50 leaves the placer many near ties."""
    (tmp_path / "model.onnx").write_bytes(NETWORKS["resnet50"]().SerializeToString())
    extensions = " ".join(np.show_config("dicts")["SIMD Extensions"].get("found", []))
    for name, disabled in (("with", ""), ("without", extensions)):
        environment = os.environ | {"NPY_DISABLE_CPU_FEATURES": disabled}
        arguments = ("model.onnx", "--goal", "latency", "-o", f"{name}.img")
        succeeds("compile", *arguments, cwd=tmp_path, env=environment)
    assert (tmp_path / "with.img").read_bytes() == (tmp_path / "without.img").read_bytes()
