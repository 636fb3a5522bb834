"""The package, installed outside the checkout, in a folder whose name has a space."""

import os
import re
import shutil
import site
import sys
import venv
from functools import partial

import pytest

from hw.flow.tools import run_tool
from sw_model.cache import cache_folder
from tb import ROOT
from tb.docgen.pages import examples, pages
from tb.support.reference import ihp

_SOURCES = ("hw", "sw_model", "syncomp", "pyproject.toml", "README.md", "LICENSE")


def copy_of_the_sources(folder):
    folder.mkdir()
    for name in _SOURCES:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, folder / name)
    return folder


def run_installed(folder, program, *arguments):
    environment = {"PYTHONPATH": "", "SYNCOMP_CACHE": str(folder / "the cache")}
    environment |= {"PATH": os.defpath, "TMPDIR": str(folder)}
    return run_tool([str(folder / "env/bin" / program), *arguments], folder, environment)


def commands_of_the_manual():
    return [command for page in pages() for command in examples(page)]


def commands_work(folder):
    """Every example in the manual that needs no PDK, and the commands that need an extra."""
    run = partial(run_installed, folder)
    assert run("python", "-c", "import hw; print(hw.__file__)").startswith(str(folder))
    commands = [command for command in commands_of_the_manual() if "--pdk" not in command]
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


def install_the_wheel(folder, tmp_path):
    """The dependencies are borrowed from this environment, to save a minute."""
    run_tool([sys.executable, "-m", "build", "-o", ".."], copy_of_the_sources(tmp_path / "sources"))
    pip_install(folder, "--no-deps", str(next(tmp_path.glob("*.whl"))))
    packages = next(folder.glob("env/lib/*/site-packages"))
    (packages / "borrowed.pth").write_text(site.getsitepackages()[0])


def test_wheel(folder, tmp_path):
    """It shares the other tests' simulators. With a git URL, it builds its own."""
    cache_folder().mkdir(parents=True, exist_ok=True)
    (folder / "the cache").symlink_to(cache_folder())
    install_the_wheel(folder, tmp_path)
    commands_work(folder)


@pytest.mark.full
def test_the_examples_that_need_a_pdk(folder, tmp_path):
    (folder / "IHP-Open-PDK").symlink_to(ihp().folder)
    install_the_wheel(folder, tmp_path)
    commands = [command for command in commands_of_the_manual() if "--pdk" in command]
    assert commands
    for command in commands:
        assert "mm2" in run_installed(folder, *command)


@pytest.mark.full
def test_git_url(folder, tmp_path):
    sources = copy_of_the_sources(tmp_path / "sources")
    author = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    for arguments in (["init"], ["add", "."], [*author, "commit", "-m", "Sources"]):
        run_tool(["git", *arguments], sources)
    (extras,) = re.findall(r"pip install '\.\[(.*)\]'", (ROOT / "README.md").read_text())
    pip_install(folder, f"syncomp[{extras},litex] @ git+file://localhost{sources}")
    pip_install(folder, "pythondata-cpu-vexriscv")  # for the SoC in docs/litex.md
    commands_work(folder)
