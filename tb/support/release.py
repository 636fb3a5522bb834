"""What a release promises to programs, and how that is recorded.

`python -m tb.support.release NAME` records this checkout in tb/tests/releases/NAME. The tests
then hold every later checkout to it.
"""

import dataclasses
import inspect
import json
import pkgutil
import re
import sys
import tempfile
import zipfile
from pathlib import Path

import typer

from hw.flow.blocks import SHIPPED
from hw.flow.tools import run_tool
from syncomp.cli import app
from syncomp.example import MODEL
from tb import ROOT, soc

RELEASES = ROOT / "tb/tests/releases"

PYTHON_NAMES = (
    *("sw_model.compile_model", "sw_model.run", "sw_model.Result", "sw_model.SyncompError"),
    *("sw_model.Image.load", "sw_model.Image.save", "sw_model.Image.to_bytes"),
    "hw.flow.simulate.Rtl",
)
# Options of `syncomp verilog`. Between them they give every port in each of its forms.
HARDWARE = {
    "usual": "--mesh 2x1 --core-kb 16",
    "plain": "--mesh 1x1 --core-kb 4 --without all --no-hit-detection --reset async",
    "wide": "--mesh 1x1 --core-kb 37 --lanes 16",
}
DRIVER = ("syncomp.c", "syncomp.h", "syncomp_regs.h", "syncomp_words.h")


def _syncomp(folder, *arguments):
    run_tool([sys.executable, "-m", "syncomp", *map(str, arguments)], folder)


def write_block(block, options, folder):
    _syncomp(folder, "verilog", block, "-o", ".", *options.split())


def parameters(name):
    """Each parameter of a function as [name, kind, default], or a record's fields."""
    found = pkgutil.resolve_name(name)
    if isinstance(found, type) and issubclass(found, Exception):
        return []
    if name.endswith("Result"):
        return [[field.name, "FIELD", "required"] for field in dataclasses.fields(found)]

    def default(parameter):
        if parameter.default is parameter.empty:
            return "required"
        return "a function" if callable(parameter.default) else repr(parameter.default)

    rows = [[p.name, p.kind.name, default(p)] for p in inspect.signature(found).parameters.values()]
    return rows[:1] if name.endswith("Rtl") else rows  # only `simulator` is documented


def commands():
    """For each command, its arguments in order and the default behind each flag."""
    found = {}
    for name, command in typer.main.get_command(app).commands.items():
        found[name] = {"arguments": [], "flags": {}}
        for p in command.params:
            default = "required" if p.required else repr(p.default)
            if p.param_type_name == "argument":
                found[name]["arguments"].append(default)
            else:
                found[name]["flags"] |= dict.fromkeys([*p.opts, *p.secondary_opts], default)
    return found


def ports(block, folder):
    """Each port's declaration, in the order that an instantiation by position relies on."""
    text = (folder / f"syncomp_{block}.v").read_text()
    header = re.search(rf"(?s)module syncomp_{block} \((.*?)\);", text)[1]
    return [" ".join(re.sub(r"\b(wire|reg)\b", "", port).split()) for port in header.split(",")]


def constants(folder):
    """The numbers in the C and Verilog headers: every field of every word and register."""
    text = "".join(path.read_text() for path in sorted(folder.glob("syncomp_*.*h")))
    return dict(re.findall(r"(?m)^([#`]define \w+) (\w+)$", text))


def register_offsets(folder):
    return dict(re.findall(r"} (\w+) @ (\w+);", (folder / "syncomp_regs.rdl").read_text()))


def record(name):
    promised = {
        "python": {name: parameters(name) for name in PYTHON_NAMES},
        "commands": commands(),
        "hardware": HARDWARE,
        "ports": {},
    }
    files = {}
    for hardware, options in HARDWARE.items():
        for block in SHIPPED:
            with tempfile.TemporaryDirectory() as temporary:
                write_block(block, options, folder := Path(temporary))
                promised["ports"][f"{block} {hardware}"] = ports(block, folder)
                files |= {f"{hardware}/{p.name}": p.read_bytes() for p in folder.glob("*_tb*")}
                if (block, hardware) == ("top", "usual"):
                    promised["constants"] = constants(folder)
                    promised["registers"] = register_offsets(folder)
                    chip = (folder / "files.f").read_text().split()
                    files |= {f"chip/{own}": (folder / own).read_bytes() for own in chip}
                    files |= {f"driver/{own}": (folder / own).read_bytes() for own in DRIVER}
                    image = ("-o", "a.img", "--c-array", "digits.c", *soc.HARDWARE)
                    _syncomp(folder, "compile", MODEL, *image)
                    files["firmware/digits.c"] = (folder / "digits.c").read_bytes()
    files["firmware/main.c"] = (soc.HERE / "main.c").read_bytes()
    promised["firmware prints"] = soc.classify()[1]

    (RELEASES / name).mkdir(parents=True)
    (RELEASES / name / "promised.json").write_text(json.dumps(promised, indent=1) + "\n")
    with zipfile.ZipFile(RELEASES / name / "shipped.zip", "w") as archive:
        for path, content in sorted(files.items()):
            archive.writestr(zipfile.ZipInfo(path), content, zipfile.ZIP_LZMA)


if __name__ == "__main__":
    record(sys.argv[1])
