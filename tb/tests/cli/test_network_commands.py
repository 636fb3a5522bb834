"""`syncomp compile`, `run` and `inspect`."""

import json
import os
import re

import numpy as np
import onnx
import pytest
from onnx import helper
from onnx.helper import make_node

import sw_model
from syncomp.cli.options import parse_mesh, parse_shapes
from syncomp.example import MODEL, held_out
from tb.networks.random_graphs import make_model
from tb.support.command import refuses, succeeds, syncomp


def test_compile_run_inspect(tmp_path):
    digits, labels = held_out()
    np.save(tmp_path / "in.npy", digits)
    for seed in "12":
        environment = os.environ | {"PYTHONHASHSEED": seed}
        arguments = ("-o", f"{seed}.img", "--core-kb", 4, "--json", "c.json")
        printed = succeeds("compile", MODEL, *arguments, cwd=tmp_path, env=environment)
    assert (tmp_path / "1.img").read_bytes() == (tmp_path / "2.img").read_bytes()
    figures = json.loads((tmp_path / "c.json").read_text())
    assert (figures["cores"] - 1) * 2048 < figures["bytes"] <= figures["cores"] * 4096
    assert "conv2" in printed

    succeeds("run", "1.img", "in.npy", "-o", "out.npz", "--json", "r.json", cwd=tmp_path)
    assert (np.load(tmp_path / "out.npz")["logits"].argmax(1) == labels).mean() > 0.95
    counts = json.loads((tmp_path / "r.json").read_text())
    assert counts["synapses"] > counts["events"] > 0
    succeeds("compile", MODEL, "-o", tmp_path / "uncut.img")
    listing = succeeds("inspect", tmp_path / "uncut.img")
    assert all(word in listing for word in ("population 0", "axon to the host", "3x3x8"))


def test_names_stay_plain_text(tmp_path):
    name = "[bold]a[/x]\x1b[31m $(b) */"
    nodes = [make_node("Relu", ["x"], ["r"], name), make_node("Softmax", ["r"], ["file"], "last")]
    onnx.save(make_model(nodes, {"x": [1, 3]}, ["file"]), tmp_path / "m.onnx")
    printed = succeeds("compile", "m.onnx", "-o", "m.img", cwd=tmp_path)
    assert "[bold]a[/x]\\x1b[31m $(b) */" in printed
    assert "On the host: Softmax (last)" in printed
    np.save(tmp_path / "in.npy", np.zeros(3))
    succeeds("run", "m.img", "in.npy", "-o", "out.npz", cwd=tmp_path)
    assert np.allclose(np.load(tmp_path / "out.npz")["file"], 1 / 3)


def test_mistakes_leave_nothing_behind(tmp_path):
    succeeds("compile", MODEL, "-o", tmp_path / "ok.img")
    (tmp_path / "cut.onnx").write_bytes(MODEL.read_bytes()[:5000])
    np.save(tmp_path / "in.npy", held_out()[0])
    (tmp_path / "cut.npy").write_bytes((tmp_path / "in.npy").read_bytes()[:500])
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for saying, arguments in {
        "not an ONNX model": ("compile", "cut.onnx", "-o", "ok.img"),
        "cannot read none.onnx": ("compile", "none.onnx", "-o", "new.img"),
        "as in 4x4": ("compile", MODEL, "-o", "new.img", "--mesh", "big"),
        "not a folder": ("compile", MODEL, "-o", "new.img", "--json", "ok.img/x.json"),
        "cut.npy is truncated": ("run", "ok.img", "cut.npy", "-o", "out.npz"),
        "not a .npy": ("run", "ok.img", "cut.onnx", "-o", "out.npz"),
        "named twice": ("run", "ok.img", "in.npy", "-o", "in.npy"),
        "not a syncomp image": ("inspect", "in.npy"),
    }.items():
        refuses(*arguments, saying=saying, cwd=tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("text", ["4x3", "4X3", " 4 x 3 ", "4,3", "(4, 3)", "4\u00d73", "4 3"])
def test_sizes_as_people_type_them(text):
    assert parse_mesh(text) == (4, 3) == parse_shapes([text])[0]


def test_the_example_replaces_no_file_of_the_users(tmp_path):
    for _ in range(2):
        succeeds("example", "-o", tmp_path)
    assert np.array_equal(np.load(tmp_path / "labels.npy"), held_out()[1])
    np.save(tmp_path / "labels.npy", [1])
    refuses("example", "-o", tmp_path, saying="labels.npy exists")
    assert np.load(tmp_path / "labels.npy").tolist() == [1]


def test_an_image_records_the_memory_that_it_needs(tmp_path):
    files = ("-o", "a.img", "--c-array", "a.c", "--json", "a.json")
    assert "need at least 9 kB each" in succeeds("compile", MODEL, *files, cwd=tmp_path)
    figures = json.loads((tmp_path / "a.json").read_text())
    assert 8 * 1024 < figures["bytes"] <= 9 * 1024 == figures["core_kb"] * 1024
    assert sw_model.Image.load(tmp_path / "a.img").core_kb == 9
    assert ".core_kb = 9," in (tmp_path / "a.c").read_text()


def test_a_mesh_that_no_hardware_has_is_said_so(tmp_path):
    saying = "only the golden model runs it"
    nodes = [helper.make_node("MatMul", [f"t{n}", "w"], [f"u{n}"]) for n in range(20)]
    nodes = [
        own
        for n, node in enumerate(nodes)
        for own in (node, helper.make_node("Relu", [f"u{n}"], [f"t{n + 1}"]))
    ]
    weights = {"w": np.random.default_rng(0).normal(size=(12, 12)).astype(np.float32) / 4}
    onnx.save(make_model(nodes, {"t0": [1, 12]}, ["t20"], weights), tmp_path / "chain.onnx")
    compiling = ("compile", "chain.onnx", "-o", "a.img", "--mesh", "32x1", "--core-kb", 1)
    refuses(*compiling, "--c-array", "a.c", saying=saying, cwd=tmp_path)
    assert not list(tmp_path.glob("a.*"))
    done = syncomp(*compiling, cwd=tmp_path)
    assert done.returncode == 0
    assert re.search(f"warning: the image needs a [12].x1 mesh.*{saying}", done.stderr)
    np.save(tmp_path / "x.npy", np.ones((1, 12), np.float32))
    running = ("run", "a.img", "x.npy", "-o", "y.npz")
    succeeds(*running, "--without", "table", cwd=tmp_path)
    refuses(*running, "--on", "verilator", saying=saying, cwd=tmp_path)
