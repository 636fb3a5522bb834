"""Programs written against a release keep working: names, flags, ports, registers and firmware."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

import sw_model
from hw.flow.blocks import SHIPPED
from hw.flow.simulate import Rtl
from hw.flow.tools import run_tool, write_sources
from hw.flow.verilog import template
from syncomp.example import held_out
from tb import soc
from tb.networks.small_models import RELU, chain, conv, noise
from tb.support import release
from tb.support.chip import equals_golden
from tb.support.reference import require_file, require_simulator

FIXTURES = Path(__file__).with_name("fixtures")


@pytest.fixture(scope="module", params=sorted(release.RELEASES.iterdir()), ids=lambda p: p.name)
def recorded(request):
    return request.param


@pytest.fixture(scope="module")
def promised(recorded):
    return json.loads((recorded / "promised.json").read_text())


def shipped(recorded, folder):
    entries = zipfile.Path(recorded / "shipped.zip", f"{folder}/").iterdir()
    return {entry.name: entry.read_text() for entry in entries}


def test_python_names(promised):
    for name, before in promised["python"].items():
        now = release.parameters(name)
        by_position = [parameter for parameter in before if parameter[1] != "KEYWORD_ONLY"]
        assert now[: len(by_position)] == by_position, name
        assert [parameter for parameter in before if parameter not in now] == [], name
        assert "required" not in [p[2] for p in now if p not in before and p[1] != "FIELD"], name


def test_commands_and_flags(promised):
    commands = release.commands()
    for name, before in promised["commands"].items():
        arguments, flags = commands[name]["arguments"], commands[name]["flags"]
        assert arguments == before["arguments"], name
        assert flags.keys() >= before["flags"].keys(), name
        # A program has given each flag that was required, so no default for one can change it.
        defaults = {flag: own for flag, own in before["flags"].items() if own != "required"}
        assert {flag: flags[flag] for flag in defaults} == defaults, name
        assert "required" not in [flags[new] for new in flags.keys() - before["flags"]], name


def test_registers_and_word_layouts(promised, tmp_path):
    release.write_block("top", promised["hardware"]["usual"], tmp_path)
    for before, now in (
        (promised["registers"], release.register_offsets(tmp_path)),
        (promised["constants"], release.constants(tmp_path)),
    ):
        assert {name: now.get(name) for name in before} == before


@pytest.mark.parametrize(
    ("block", "hardware"),
    [
        pytest.param(
            block, name, marks=[pytest.mark.full] * (name != "usual" and block in ("core", "top"))
        )
        for name in release.HARDWARE
        for block in SHIPPED
    ],
)
def test_ports_and_shipped_bench(block, hardware, recorded, promised, tmp_path):
    release.write_block(block, promised["hardware"][hardware], tmp_path)
    assert release.ports(block, tmp_path) == promised["ports"][f"{block} {hardware}"]
    require_simulator("icarus")
    write_sources(shipped(recorded, hardware), tmp_path)
    bench = f"syncomp_{block}_tb.v"
    run_tool(["iverilog", "-g2005", "-o", "bench", "-f", "files.f", bench], tmp_path)
    assert "PASS" in run_tool(["vvp", "-n", "bench"], tmp_path)


def test_firmware(recorded, promised):
    """On today's RTL: as it was built then, and built again with today's driver."""
    require_file(f"{soc.CROSS}gcc", "gcc-riscv64-unknown-elf")
    firmware = shipped(recorded, "firmware")
    variants = [firmware | shipped(recorded, "driver"), firmware]
    printed, _ = soc.classify(variants=variants, architecture="rv32im")
    assert printed == [promised["firmware prints"]] * 2


def test_an_image_without_features_runs_on_the_released_chip(recorded, tmp_path, monkeypatch):
    require_simulator("icarus")
    files = shipped(recorded, "chip") | {"harness.v": template("harness.v")}
    write_sources(files, tmp_path)
    run_tool(["iverilog", "-g2005", "-o", "chip", *files], tmp_path)
    command = ["vvp", "-n", str(tmp_path / "chip")]
    monkeypatch.setattr("hw.flow.simulate.simulator_command", lambda *_: command)

    model = chain([1, 2, 4, 4], conv(6, 2, 3, 3), RELU, conv(6, 1, 2, 2, group=6))
    options = dict(mesh=(2, 1), core_kb=16, goal="latency", lanes=16, without=["all"])
    image = sw_model.compile_model(model, **options)
    assert len(image.cores) == 2
    assert equals_golden(image, noise(1, 2, 4, 4), Rtl("icarus")).counters["synapses"]


def recording_of(image):
    if image.stem.startswith("digits"):
        return held_out()[0][:3], np.load(image.with_suffix(".npy"))
    recording = np.load(image.with_suffix(".npz"))
    return recording["input"], recording["output"]


@pytest.mark.parametrize("on", ["model", "rtl"])
@pytest.mark.parametrize("image", sorted(FIXTURES.glob("*.img")), ids=lambda path: path.stem)
def test_a_stored_image_gives_its_recorded_bits(image, on):
    (inputs, expected), loaded = recording_of(image), sw_model.Image.load(image)
    options = {"on": Rtl(fit=False)} if on == "rtl" else {}
    (got,) = sw_model.run(loaded, inputs, **options).outputs.values()
    assert got.any()
    assert (got.shape, got.tobytes()) == (expected.shape, expected.tobytes())


def test_every_format_version_has_a_stored_image():
    for version in range(1, sw_model.image.VERSION + 1):
        assert list(FIXTURES.glob(f"*_v{version}.img"))
