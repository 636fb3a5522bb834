"""The package, installed outside the checkout, in a folder whose name has a space."""

import os
import shutil
import site
import sys
import venv

import pytest

from hw.flow.tools import run_tool
from tb import ROOT
from tb.docgen.pages import examples, pages

_SOURCES = ("hw", "sw_model", "syncomp", "pyproject.toml", "README.md", "LICENSE")


def copy_of_the_sources(folder):
    folder.mkdir()
    for name in _SOURCES:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, folder / name)
    return folder


def commands_work(folder):
    """Every example in the manual, and the commands that need an extra."""
    environment = {"PYTHONPATH": "", "SYNCOMP_CACHE": str(folder / "the cache")}
    environment |= {"PATH": os.defpath, "TMPDIR": str(folder)}

    def run(program, *arguments):
        return run_tool([str(folder / "env/bin" / program), *arguments], folder, environment)

    assert run("python", "-c", "import hw; print(hw.__file__)").startswith(str(folder))
    commands = [command for page in pages() for command in examples(page)]
    assert {"python", "example", "compile", "run", "verilog", "memory"} <= {
        word for command in commands for word in command[:2]
    }
    for command in commands:
        run(*command)
    assert (folder / "rtl/syncomp_regs.h").exists()
    # The README has run these digits on the RTL.
    run("syncomp", "compile", "digits.onnx", "-o", "digits.img")
    run("syncomp", "run", "digits.img", "digits.npy", "-o", "golden.npz")
    assert (folder / "golden.npz").read_bytes() == (folder / "logits.npz").read_bytes()
    assert "flip-flops" in run("syncomp", "synth", "scu")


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
    pip_install(folder, f"syncomp[sim,synth,nir,pictures,plot] @ git+file://localhost{sources}")
    commands_work(folder)
