"""The package, installed outside the checkout, in a folder whose name has a space."""

import os
import shutil
import site
import sys
import venv

import numpy as np
import pytest

from hw.flow.tools import run_tool
from tb import ROOT
from tb.example.digits import MODEL, held_out

_SOURCES = ("hw", "sw_model", "syncomp", "pyproject.toml", "README.md", "LICENSE")


def copy_of_the_sources(folder):
    folder.mkdir()
    for name in _SOURCES:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, folder / name)
    return folder


def commands_work(folder):
    environment = {"PYTHONPATH": "", "SYNCOMP_CACHE": str(folder / "the cache")}
    environment |= {"PATH": os.defpath, "TMPDIR": str(folder)}

    def syncomp(*arguments):
        return run_tool([str(folder / "env/bin/syncomp"), *arguments], folder, environment)

    found = run_tool(["env/bin/python", "-c", "import hw; print(hw.__file__)"], folder, environment)
    assert found.startswith(str(folder))
    assert "syncomp_regs.h" in syncomp("verilog", "top", "-o", "the rtl")
    assert "flip-flops" in syncomp("synth", "scu")
    np.save(folder / "in.npy", held_out()[0][:2])
    syncomp("compile", str(MODEL), "-o", "a.img", "--core-kb", "16")
    for on in ("model", "verilator"):
        syncomp("run", "a.img", "in.npy", "-o", f"{on}.npz", "--on", on)
    assert (folder / "model.npz").read_bytes() == (folder / "verilator.npz").read_bytes()


@pytest.fixture
def folder(tmp_path):
    venv.create(tmp_path / "my work/env")
    return tmp_path / "my work"


def pip_install(folder, *arguments):
    pip = [sys.executable, "-m", "pip", "--python", str(folder / "env/bin/python")]
    run_tool([*pip, "install", *arguments], folder, {"PYTHONPATH": ""})


def test_wheel(folder, tmp_path):
    """The dependencies are borrowed from this environment, to save a minute."""
    run_tool([sys.executable, "-m", "build", "-o", ".."], copy_of_the_sources(tmp_path / "sources"))
    pip_install(folder, "--no-deps", str(next(tmp_path.glob("*.whl"))))
    packages = next(folder.glob("env/lib/*/site-packages"))
    (packages / "borrowed.pth").write_text(site.getsitepackages()[0])
    commands_work(folder)


@pytest.mark.full
def test_git_url(folder, tmp_path):
    sources = copy_of_the_sources(tmp_path / "sources")
    author = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    for arguments in (["init"], ["add", "."], [*author, "commit", "-m", "Sources"]):
        run_tool(["git", *arguments], sources)
    pip_install(folder, f"syncomp[sim,synth] @ git+file://localhost{sources}")
    commands_work(folder)
