"""`syncomp check`, and what `compile` says about accuracy and the tail."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import onnx
import pytest

import sw_model
from sw_model import SyncompError
from sw_model.accuracy.check import check
from sw_model.compiler.frontend.original import Original
from syncomp.cli.options import parse_error
from syncomp.example import MODEL, held_out
from tb.networks.models import float_outputs
from tb.networks.small_models import RELU, chain, conv, noise, normal, step
from tb.networks.whole_models import WholeModel
from tb.support.command import refuses, succeeds, syncomp
from tb.support.reference import onnx_runtime, relative_error

FIXTURES = Path(__file__).parents[1] / "fixtures"


def test_compile_says_how_to_check_and_that_works(tmp_path):
    digits = held_out()[0][:20]
    np.save(tmp_path / "INPUT.npy", digits)
    options = ("-o", "my net.img", "--layer-weights", "conv2=int4")
    last_line = succeeds("compile", MODEL, *options, cwd=tmp_path).splitlines()[-1]
    assert last_line.startswith("Accuracy is unchecked")
    command = shlex.split(last_line.split(": syncomp ")[1])

    printed = succeeds(*command, "--json", "a.json", cwd=tmp_path)
    figures = json.loads((tmp_path / "a.json").read_text())
    got = sw_model.run(sw_model.Image.load(tmp_path / "my net.img"), digits).outputs["logits"]
    expected = float_outputs(MODEL, "image", digits)["logits"]
    assert figures["errors"] == {"logits": pytest.approx(relative_error(got, expected))}
    assert figures["same_top_1"] == {"logits": (got.argmax(1) == expected.argmax(1)).mean()}
    assert re.search(r"The error first passes .* at 'conv2'", printed)

    error = figures["errors"]["logits"]
    succeeds(*command, "--max-error", error * 1.01, cwd=tmp_path)
    done = syncomp(*command, "--max-error", f"{error * 99}%", "--json", "b.json", cwd=tmp_path)
    assert done.returncode == 1
    assert "output 'logits' is" in done.stderr
    assert json.loads((tmp_path / "b.json").read_text()) == figures


@pytest.mark.parametrize("seed", range(0, 40, 2))
def test_each_layer_is_compared_with_the_right_values(seed):
    graph = WholeModel(seed)
    image = sw_model.compile_model(graph.model, weights="fp16", core_kb=16)
    errors = [
        own.error for own in check(image, Original(graph.model), graph.inputs).layers.values()
    ]
    assert all(error is None or error < 0.001 for error in errors)
    assert sum(error is not None for error in errors) == len(image.probes)


@pytest.mark.filterwarnings("ignore::sw_model.errors.SyncompWarning")
@pytest.mark.parametrize(("size", "gain"), [(1e4, 100), (1e-3, 0.003)])
def test_the_table_shows_where_the_range_is_left(size, gain):
    steps = [conv(4, 4, 1), RELU, step("Conv", normal(4, 4, 1) * gain), RELU]
    model = chain([2, 4, 9], *steps, step("Conv", normal(4, 4, 1) / gain))
    layers = check(sw_model.compile_model(model), Original(model), size * noise(3, 4, 9)).layers
    first, second = layers["step0"], layers["step2"]
    assert (first.overflows, first.underflow < 0.2, first.error < 0.01) == (0, True, True)
    assert second.overflows > 0 if size > 1 else second.underflow > 0.9


def test_an_image_of_version_1_is_checked_by_its_outputs():
    image = sw_model.Image.load(FIXTURES / "digits_v1.img")
    accuracy = check(image, Original.load(MODEL), held_out()[0][:5])
    assert 0 < accuracy.errors["logits"] < 0.02
    assert {own.error for own in accuracy.layers.values()} == {None}


def test_a_shape_that_overruled_the_models_is_used():
    model = chain([1, 2, 5, 5], conv(2, 2, 3, 3))
    image = sw_model.compile_model(model, input_shapes=[(1, 2, 8, 9)])
    assert check(image, Original(model), noise(2, 2, 8, 9)).errors["y0"] < 0.01


def test_the_tail_is_reported_and_written(tmp_path):
    model = chain([1, 2, 3], conv(4, 2, 1), step("Softmax", axis=1), conv(1, 4, 1))
    onnx.save(model, tmp_path / "m.onnx")
    files = ("-o", "m.img", "--tail", "t.onnx", "--json", "m.json")
    printed = succeeds("compile", "m.onnx", *files, cwd=tmp_path)
    assert "On the host: Softmax (step1), Conv (step2)" in printed
    assert "12 of the model's 36 multiplies, which is 33.33%" in printed
    assert json.loads((tmp_path / "m.json").read_text())["host_share"] == pytest.approx(1 / 3)
    assert onnx_runtime(tmp_path / "t.onnx")({"y0": noise(1, 4, 3)})["y2"].shape == (1, 1, 3)

    done = syncomp("compile", MODEL, *files, cwd=tmp_path)
    assert "only passes its outputs on" in done.stderr
    passed = onnx_runtime(tmp_path / "t.onnx")({"logits": noise(1, 10)})
    assert np.array_equal(passed["logits"], noise(1, 10))


def test_a_calibrated_image_tells_its_error_and_formats(tmp_path):
    np.save(tmp_path / "x.npy", held_out()[0][:20])
    options = ("-o", "a.img", "--calibrate", "x.npy", "--max-error", "0.2%")
    printed = succeeds("compile", MODEL, *options, cwd=tmp_path)
    assert re.search(r"Layers with fp16 weights: .*\nThe error is 0\.[01]\d% on the cal", printed)


def test_mistakes(tmp_path):
    succeeds("compile", MODEL, "-o", tmp_path / "a.img")
    np.save(tmp_path / "x.npy", held_out()[0][:2])
    np.save(tmp_path / "wide.npy", np.ones((2, 9)))
    onnx.save(chain([1, 1, 8, 8], RELU), tmp_path / "other.onnx")
    checking, compiling = ("check", "a.img", MODEL, "x.npy"), ("compile", MODEL, "-o", "b.img")
    for saying, arguments in {
        "not compiled from this model": ("check", "a.img", "other.onnx", "x.npy"),
        "not a syncomp image": ("check", MODEL, "a.img", "x.npy"),
        "cannot run an NIR graph": ("check", FIXTURES / "spiking_v1.img", MODEL, "x.npy"),
        "as in 0.03 for 3%, not 3": (*checking, "--max-error", 3),
        "not nan": (*checking, "--max-error", "nan"),
        "--max-error needs --calibrate": (*compiling, "--max-error", 0.1),
        "the model takes": (*compiling, "--calibrate", "wide.npy"),
    }.items():
        refuses(*arguments, saying=saying, cwd=tmp_path)
    assert not (tmp_path / "b.img").exists()


def test_errors_as_people_type_them():
    assert {parse_error(text) for text in ("0.03", ".03", "3e-2", "3%", " 3 % ")} == {0.03}
    with pytest.raises(SyncompError, match="not '0,03'"):
        parse_error("0,03")


def test_a_model_with_the_same_names_and_other_outputs_is_refused():
    own, other = (chain([1, 2, 4, 4], conv(depth, 2, 3, 3)) for depth in (3, 5))
    with pytest.raises(SyncompError, match=r"not compiled from this model.*\[1, 5, 2, 2\]"):
        check(sw_model.compile_model(own), Original(other), noise(1, 2, 4, 4))
