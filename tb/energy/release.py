"""The first release's chip and images, to be measured by today's method. This needs git."""

import io
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import sw_model
from hw.flow.asic import process_sources
from hw.flow.tools import run_tool
from hw.flow.verilog import SRAM
from sw_model.formats.config import Config
from tb import ROOT
from tb.energy.chip import mapped

RELEASE = "85d6657"
_COMMAND = "from hw.cli import main; main()"


def image_and_netlist(model, pdk, macro_words=None):
    """Its own compiler's image, and its one-core `top` with today's `syncomp_sram`."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
            tar.extractall(folder, filter="data")
        for command in (
            ("verilog", "top", "--mesh", "1x1", "-o", "rtl"),
            ("compile", model, "-o", "a.img"),
        ):
            run_tool(
                [sys.executable, "-c", _COMMAND, *map(str, command)], folder, {"PYTHONPATH": name}
            )
        image = sw_model.Image.load(folder / "a.img")
        files = {
            own: (folder / "rtl" / own).read_text()
            for own in (folder / "rtl/files.f").read_text().split()
        }
    today = process_sources("core", Config(macro_words=macro_words, sram=pdk.name), pdk)
    return image, mapped(files | {f"{SRAM}.v": today[f"{SRAM}.v"]}, pdk, macro_words)
