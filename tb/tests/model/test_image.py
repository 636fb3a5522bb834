"""The image file, and the inputs of a run."""

import hashlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Barrier

import numpy as np
import pytest

import sw_model
from sw_model import Image, SyncompError
from sw_model.files import check_outputs, write_files
from syncomp.example import MODEL, held_out


@pytest.fixture(scope="module")
def image():
    return sw_model.compile_model(MODEL)


@pytest.fixture(scope="module")
def digits():
    return held_out()[0][:3]


def logits(image, inputs):
    return sw_model.run(image, inputs).outputs["logits"]


def test_round_trip(image, tmp_path):
    image.save(tmp_path / "a.img")
    assert Image.load(tmp_path / "a.img").to_bytes() == image.to_bytes()


def resealed(body):
    return body + hashlib.sha256(body).digest()


DAMAGE = {
    "not a syncomp image": lambda data: MODEL.read_bytes(),
    "corrupt or truncated": lambda data: data[:20],
    "checksum": lambda data: data[:-100] + bytes([data[-100] ^ 1]) + data[-99:],
    "version 3, and this syncomp reads up to 2": lambda data: data[:8] + b"\3" + data[9:],
    "expected int": lambda data: resealed(data[:-32].replace(b'"results":10', b'"results":""')),
}


@pytest.mark.parametrize("message", DAMAGE)
def test_damaged_files(image, message, tmp_path):
    (tmp_path / "bad.img").write_bytes(DAMAGE[message](image.to_bytes()))
    with pytest.raises(SyncompError, match=message):
        Image.load(tmp_path / "bad.img")


def test_other_number_types_and_orders_just_work(image, digits):
    expected = logits(image, digits)
    for same in (
        digits.astype(">f8"),
        np.asfortranarray(digits),
        digits.tolist(),
        {"image": digits},
    ):
        assert np.array_equal(logits(image, same), expected)
    assert np.array_equal(logits(image, digits[0]), expected[:1])
    ink = digits > 0.5
    for whole in (ink, ink.astype(np.uint8), ink.astype(">i2")):
        assert np.array_equal(logits(image, whole), logits(image, ink * 1.0))


BAD_INPUTS = {
    r"shape \[3, 8, 8, 1\]; the model takes \[N, 1, 8, 8\]": lambda x: x.reshape(3, 8, 8, 1),
    "NaN": lambda x: x * np.nan,
    "70000, beyond binary16": lambda x: x * 70000,
    "inf, beyond binary16": lambda x: x - np.inf,
    "no samples": lambda x: x[:0],
    "real numbers": lambda x: x * 1j,
    r"\['picture'\] were given": lambda x: {"picture": x},
}


@pytest.mark.parametrize("message", BAD_INPUTS)
def test_bad_inputs(image, digits, message):
    with pytest.raises(SyncompError, match=message):
        sw_model.run(image, BAD_INPUTS[message](digits))


@pytest.mark.parametrize("wrong", [{"image": "a.img"}, {"on": "verilator"}, {"progress": None}])
def test_a_wrong_type_for_run_is_named(image, digits, wrong):
    with pytest.raises(SyncompError, match=f"^{next(iter(wrong))} must be"):
        sw_model.run(**{"image": image, "inputs": digits} | wrong)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"model": b"onnx"}, "model must be a path.*of type bytes"),
        ({"layer_weights": ["conv1"]}, "layer_weights must be a dict"),
        ({"without": None}, "without must be a list"),
        ({"input_shapes": {"image": (1, 1, 8, 8)}}, "input_shapes must be a list"),
        ({"input_shapes": (1, 1, 8, 8)}, "input_shapes must be a list"),
        ({"mesh": 2}, "a pair of columns and rows"),
        ({"mesh": "2x2"}, "a pair of columns and rows"),
        ({"mesh": (1.5, 2)}, "not 1.5x2"),
        ({"core_kb": "64"}, "not '64'"),
        ({"core_kb": 1.5}, "not 1.5"),
    ],
)
def test_a_wrong_type_for_compile_model_is_named(wrong, message):
    with pytest.raises(SyncompError, match=message):
        sw_model.compile_model(**{"model": MODEL} | wrong)


def test_threads_that_write_into_one_folder_keep_their_own_bytes(tmp_path, monkeypatch):
    both_are_staged, replace = Barrier(2, timeout=60), Path.replace

    def replace_together(part, path):
        both_are_staged.wait()
        return replace(part, path)

    monkeypatch.setattr(Path, "replace", replace_together)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(write_files, [{tmp_path / name: name} for name in "ab"]))
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "a", "b": "b"}


@pytest.mark.parametrize("name", ["x" * 300, "loop", "loop/a", "/"], ids=lambda name: name[:6])
def test_an_impossible_output_is_refused(name, tmp_path):
    (tmp_path / "loop").symlink_to("loop")
    with pytest.raises(SyncompError, match="cannot write"):
        check_outputs([tmp_path / name], [tmp_path / "loop/input"])
