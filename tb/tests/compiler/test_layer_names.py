"""Long layer names are printed short, and `--layer-weights` takes either form."""

import json

import numpy as np
import onnx
import pytest
from hypothesis import given
from hypothesis import strategies as st
from onnx.helper import make_node

import sw_model
from sw_model import SyncompError
from sw_model.compiler.names import layers_meant_by, short_names
from sw_model.formats.words import WeightFormat
from sw_model.image.usage import layer_usage, populations
from tb.networks import models
from tb.networks.random_graphs import make_model
from tb.support.command import succeeds

FUSED = "model/activation_1/Relu;model/conv2d_1/BiasAdd;model/conv2d_2/Conv2D;model/conv2d_1/Conv2D"
# These two differ only where they are shortened.
TWINS = [f"{'a_very_long_name_' * 3}{n}{'_of_a_dense_layer' * 3}" for n in (2, 1)]


def twins():
    """On 4 kB cores, the first layer's sum is split into parts."""
    rng = np.random.default_rng(0)
    nodes = [
        make_node("MatMul", ["x", "v"], ["a"], TWINS[0]),
        make_node("Relu", ["a"], ["b"]),
        make_node("MatMul", ["b", "w"], ["y"], TWINS[1]),
    ]
    weights = {"v": rng.normal(size=(600, 4)), "w": rng.normal(size=(4, 4))}
    return make_model(nodes, {"x": [1, 600]}, ["y"], {n: np.float32(w) for n, w in weights.items()})


def layers_in(image, weight_format):
    found = (entry for core in image.cores for entry in populations(core))
    return {entry.name for entry in found if weight_format in entry.kernels.format}


def first_column(table):
    rows = table.split("\n\n")[0].splitlines()[2:]
    return [row.split("   ")[0] for row in rows]


@pytest.mark.parametrize(
    ("name", "short"),
    [
        ("conv1", "conv1"),
        ("model/dense/MatMul;model/dense/BiasAdd #2", "model/dense/MatMul;model/dense/BiasAdd #2"),
        (FUSED, "model/conv2d_1"),
        (f"{FUSED} #2 (part) #3", "model/conv2d_1 #2 (part) #3"),
        ("model/bn_1/FusedBatchNormV3;model/dw_1/BiasAdd/ReadVariableOp/resource1", "model/dw_1"),
        ("/backbone/stage2.1/branch_main/branch_main.0/Conv", "stage2.1/branch_main.0/Conv"),
        ("a" * 50 + "z" * 50, "a" * 15 + "..." + "z" * 15),
    ],
)
def test_short_names(name, short):
    assert short_names([name]) == {name: short}


def test_a_short_name_never_takes_another_layers():
    assert short_names([FUSED, "model/conv2d_1"]) == {
        FUSED: "model/conv2d_1~2",
        "model/conv2d_1": "model/conv2d_1",
    }


PIECES = st.sampled_from(["a" * 25, "b1", "/", ";", " (part)", " #2", "~2", "/ReadVariableOp"])


@given(st.lists(st.lists(PIECES, max_size=8).map("".join), unique=True))
def test_short_names_are_unique_and_ignore_added_layers(names):
    before = short_names(names)
    assert len(set(before.values())) == len(names)
    assert all(short == name for name, short in before.items() if len(name) <= 40)
    after = short_names([f"{name} (part) #2" for name in reversed(names)] + names)
    for name in names:
        assert after[name] == before[name]
        assert after[f"{name} (part) #2"] == f"{before[name]} (part) #2"


def test_what_a_name_means():
    names = ["x", FUSED, f"{FUSED} #2", "conv[0]"]
    for given_name, meant in {
        FUSED: [FUSED],
        "model/conv2d_1": [FUSED],
        "model/conv2d_1 #2": [f"{FUSED} #2"],
        "model/conv2d_1 #2 (part) #3": [f"{FUSED} #2"],
        "conv[0]": ["conv[0]"],
        "*v[0]": ["conv[0]"],
        "[xy]": ["x"],
        "*activation_1*": names[1:3],
        "model/conv2d_*": names[1:3],
    }.items():
        assert layers_meant_by(given_name, names) == meant
    with pytest.raises(SyncompError, match="the nearest are 'model/conv2d_1"):
        layers_meant_by("model/conv2d_1 #3", names)


def test_every_printed_name_sets_its_own_layer(tmp_path):
    onnx.save(twins(), tmp_path / "m.onnx")
    table = succeeds("compile", "m.onnx", "-o", "m.img", "--core-kb", 4, cwd=tmp_path)
    stored = list(layer_usage(sw_model.Image.load(tmp_path / "m.img")))
    printed = dict(zip(stored, first_column(table), strict=True))
    parts = {name for name in stored if name.startswith(f"{TWINS[0]} (part)")}
    assert len(parts) > 1
    assert set(printed) == {"x", *TWINS, *parts}
    for name in (*TWINS, *parts):
        for form in (name, printed[name]):
            image = sw_model.compile_model(twins(), core_kb=4, layer_weights={form: "af8"})
            assert layers_in(image, WeightFormat.AF8) == ({name} if name == TWINS[1] else parts)


def test_tables_are_short_and_files_keep_full_names(tmp_path):
    model = models.model_file("resnet8")
    options = ("--layer-weights", "model/conv2d_3=af8")
    table = succeeds("compile", model, "-o", "m.img", *options, cwd=tmp_path)
    assert max(map(len, first_column(table))) <= 40
    (chosen,) = layers_in(sw_model.Image.load(tmp_path / "m.img"), WeightFormat.AF8)
    assert chosen.startswith("model/activation_3/Relu;")

    tables = succeeds("memory", model, "--json", "m.json", cwd=tmp_path)
    assert tables.count("\nmodel/conv2d_3 ") == 4
    assert chosen not in tables
    for scheme in json.loads((tmp_path / "m.json").read_text()).values():
        assert chosen in scheme["layers"]
