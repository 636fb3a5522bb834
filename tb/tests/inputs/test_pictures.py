"""Pictures, folders and videos against their arrays, and the classes and accuracy of a run."""

import json
import re
import warnings

import av
import numpy as np
import PIL.Image
import PIL.ImageOps
import png
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sw_model
from sw_model.errors import SyncompError, SyncompWarning
from sw_model.readers.input_files import InputReader
from sw_model.readers.pictures.options import PictureOptions
from syncomp.example import MODEL, held_out
from tb.networks.events import passing_on
from tb.support.command import printed
from tb.support.damage import count_refusals
from tb.support.reference import data_file

RGB = np.random.default_rng(0).integers(0, 256, (6, 8, 3), np.uint8)
NHWC, NCHW = (6, 8, 3), (3, 6, 8)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def path(tmp_path):
    PIL.Image.fromarray(RGB).save(tmp_path / "a.png")
    return tmp_path / "a.png"


def fed(path, shape=NHWC, pixels="0..255", say=lambda _: None, **options):
    return InputReader(PictureOptions(pixels, **options), say=say).read(path).as_array(shape)


@pytest.mark.parametrize(
    ("pixels", "scaled"),
    [("0..1", lambda x: x / 255), ("0..255", lambda x: x), ("-1..1", lambda x: x / 127.5 - 1)],
)
def test_every_level_has_the_bits_of_its_array(pixels, scaled, path):
    levels = np.arange(256, dtype=np.uint8).reshape(16, 16)
    PIL.Image.fromarray(levels).save(path)
    got = fed(path, (1, 16, 16), pixels).astype(np.float16)[0, 0]
    assert_array_equal(got, scaled(levels).astype(np.float16))
    assert_array_equal(got, scaled(np.float32(levels)).astype(np.float16))


def test_a_png_gives_the_same_outputs_as_its_array(tmp_path):
    picture = np.load(data_file("resnet8/cifar10_test_200.npz"))["x"][6]
    PIL.Image.fromarray(picture).save("frog.png")
    np.save("frog.npy", picture)
    printed("compile", data_file("resnet8/resnet8.onnx"), "-o", "a.img")
    assert "frog.png   6 (" in printed(
        "run", "a.img", "frog.png", "--pixels", "0..255", "-o", "a.npz"
    )
    printed("run", "a.img", "frog.npy", "-o", "b.npz")
    assert (tmp_path / "a.npz").read_bytes() == (tmp_path / "b.npz").read_bytes()
    np.save("frog.npy", np.moveaxis(picture, -1, 0)[None])
    with pytest.raises(SyncompError, match=r"channels first \(NCHW\).*last \(NHWC\)"):
        printed("run", "a.img", "frog.npy")


def test_layouts_and_normalisation(path):
    assert_array_equal(fed(path, NCHW)[0], np.moveaxis(RGB, -1, 0))
    assert_array_equal(fed(path, (144,), layout="nhwc")[0], RGB.ravel())
    mean, std = (0.1, 0.2, 0.3), (2.0, 3.0, 4.0)
    got = fed(path, pixels="0..1", bgr=True, mean=mean, std=std)[0]
    assert_allclose(got, (RGB[..., ::-1] / 255 - mean) / std, rtol=1e-6)


@pytest.mark.parametrize("mode", ["1", "L", "LA", "P", "RGBA", "CMYK"])
def test_modes_of_colour(mode, tmp_path):
    path = tmp_path / ("a.jpg" if mode == "CMYK" else "a.png")
    PIL.Image.fromarray(RGB).convert(mode).save(path)
    with PIL.Image.open(path) as picture:
        assert_array_equal(fed(path)[0], picture.convert("RGB"))
        assert_array_equal(fed(path, (1, 6, 8))[0, 0], picture.convert("RGB").convert("L"))


def test_transparent_pixels(path):
    alpha = np.resize(np.uint8([0, 255]), (6, 8, 1))
    PIL.Image.fromarray(np.dstack([RGB, alpha])).save(path)
    with pytest.warns(SyncompWarning, match="--background"):
        assert_array_equal(fed(path)[0], RGB)
    assert_array_equal(fed(path, background="white")[0], np.where(alpha, RGB, 255))
    assert_array_equal(fed(path, (6, 8, 4))[0], np.dstack([RGB, alpha]))
    with path.open("wb") as file:
        png.Writer(4, 2, greyscale=True, bitdepth=16, transparent=7).write(file, [[7, 0, 0, 0]] * 2)
    assert fed(path, (1, 2, 4), background="white", layout="nchw")[0, 0, 0].tolist() == [
        255,
        0,
        0,
        0,
    ]


@pytest.mark.parametrize("mode", ["L;16", "RGB;16"])
def test_all_16_bits_count(mode, path):
    deep = np.random.default_rng(0).integers(0, 1 << 16, (6, 8, len(mode) - 3))
    png.from_array(deep.reshape(6, -1).tolist(), mode).save(path)
    assert_allclose(fed(path, deep.shape, "0..1")[0], deep / 65535, rtol=1e-6)
    halved = fed(path, (3, 4, deep.shape[2]), "0..1", layout="nhwc")
    assert halved.mean() == pytest.approx(deep.mean() / 65535, abs=0.02)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("name", ["a.jpg", "a.png"])
def test_exif_rotation(orientation, name, tmp_path):
    exif = PIL.Image.Exif()
    exif[0x0112] = orientation
    PIL.Image.fromarray(RGB).save(name, exif=exif)
    with PIL.Image.open(name) as picture:
        upright = np.asarray(PIL.ImageOps.exif_transpose(picture))
    assert_array_equal(fed(tmp_path / name, upright.shape)[0], upright)


def test_resizing_and_cropping_are_told(path):
    said, picture = [], PIL.Image.fromarray(RGB)
    stretched = picture.resize((5, 5), PIL.Image.Resampling.BILINEAR)
    assert_array_equal(fed(path, (5, 5, 3), say=said.append)[0], stretched)
    assert "Resized from 8x6 to the model's 5x5, which changes the proportions" in said[1]
    assert_array_equal(fed(path, (6, 6, 3), crop="centre")[0], RGB[:, 1:7])
    assert_array_equal(fed(path, (2, 5, 3), crop=(3, 1))[0], RGB[1:3, 3:8])
    assert_array_equal(fed(path, (30,), crop=(3, 1, 5, 2), layout="nhwc")[0], RGB[1:3, 3:8].ravel())


@pytest.mark.parametrize(
    ("shape", "options", "saying"),
    [
        (NHWC, dict(pixels=None), "--pixels 0..1, or --pixels 0..255, or --pixels -1..1"),
        (NHWC, dict(pixels="0..100"), "--pixels is one of"),
        (NHWC, dict(mean=(1.0, 2.0)), "--mean has 2 values"),
        (NHWC, dict(std=(0.0,)), "positive"),
        (NHWC, dict(crop=(1, 1)), "reaches beyond"),
        ((3, 8, 3), {}, "--layout"),
        ((2, 6, 8), {}, "is no picture"),
        ((50,), {}, "flat input of 50 values"),
    ],
)
def test_refusals(shape, options, saying, path):
    with pytest.raises(SyncompError, match=saying):
        fed(path, shape, **options)


def test_an_array_is_never_scaled(tmp_path):
    np.save("a.npy", RGB)
    with pytest.raises(SyncompError, match="--pixels is for pictures"):
        fed(tmp_path / "a.npy")
    with pytest.raises(SyncompError, match="--crop is for pictures"):
        fed(tmp_path / "a.npy", pixels=None, crop="centre")


def write_video(name, frames, **display):
    with av.open(name, "w") as container:
        codec, pixels = ("png", "rgb24") if name.endswith(".mov") else ("ffv1", "bgr0")  # lossless
        stream = container.add_stream(codec, rate=10, width=8, height=8, pix_fmt=pixels)
        if display:
            stream.set_display_rotation(**display)
        for frame in frames:
            container.mux(
                stream.encode(av.VideoFrame.from_ndarray(np.dstack([frame] * 3), "rgb24"))
            )
        container.mux(stream.encode())


def digits(count):
    """As 8-bit pictures, and the array of those, and their labels."""
    inputs, labels = held_out()
    pictures = np.rint(inputs[:count, 0] * 255).astype(np.uint8)
    return pictures, pictures[:, None] / 255, labels[:count]


def test_a_video_feeds_a_sigma_delta_image():
    pictures, array, _ = digits(6)
    write_video("a.mkv", pictures)
    as_pixels = ("--pixels", "0..1")
    printed(
        "compile", MODEL, "-o", "a.img", "--sigma-delta", 0.03, "--calibrate", "a.mkv", *as_pixels
    )
    assert "Read 6 frames" in printed("run", "a.img", "a.mkv", *as_pixels, "-o", "a.npz")
    image = sw_model.compile_model(MODEL, sigma_delta=0.03, calibrate=array)
    assert_array_equal(np.load("a.npz")["logits"], sw_model.run(image, array).outputs["logits"])
    assert "over 6 samples" in printed("check", "a.img", MODEL, "a.mkv", *as_pixels)


@pytest.mark.parametrize(
    ("display", "shown"),
    [
        (dict(degrees=90), np.rot90),
        (dict(degrees=180), lambda own: np.rot90(own, 2)),
        (dict(degrees=0, hflip=True), np.fliplr),
    ],
)
def test_a_video_is_read_as_it_is_displayed(display, shown, tmp_path):
    pictures, _, _ = digits(1)
    write_video("a.mov", pictures, **display)
    assert_array_equal(fed(tmp_path / "a.mov", (1, 8, 8))[0, 0], shown(pictures[0]))


def test_a_truncated_video_and_an_animation_draw_a_warning(tmp_path, path):
    write_video("a.mkv", digits(60)[0])
    with warnings.catch_warnings(action="error"):
        assert len(fed(tmp_path / "a.mkv")) == 60
    data = (tmp_path / "a.mkv").read_bytes()
    (tmp_path / "a.mkv").write_bytes(data[: len(data) // 2])
    with pytest.warns(SyncompWarning, match="of its 6 s; it may be truncated"):
        fed(tmp_path / "a.mkv")
    PIL.Image.fromarray(RGB).save(path, save_all=True, append_images=[PIL.Image.fromarray(~RGB)])
    with pytest.warns(SyncompWarning, match="only the first frame"):
        fed(path)


def test_a_spiking_network_sees_a_picture_in_every_step(path):
    passing_on(NCHW).save("a.img")
    printed("run", "a.img", path, "--pixels", "0..255", "--steps", 2, "-o", "a.npz")
    assert_array_equal(np.load("a.npz")["output"], [[np.moveaxis(RGB, -1, 0)] * 2])
    with pytest.raises(SyncompError, match="give --steps"):
        printed("run", "a.img", path, "--pixels", "0..255")


def test_a_folder_and_each_form_of_labels(tmp_path):
    pictures, array, labels = digits(12)
    labels = (labels + (np.arange(12) < 3)) % 10  # Three are wrong.
    image = sw_model.compile_model(MODEL)
    image.save("a.img")
    expected = sw_model.run(image, array).outputs["logits"]
    share = (expected.argmax(1) == labels).mean()
    assert 0.5 < share < 1
    for number, picture in enumerate(pictures):
        for folder in (tmp_path / "flat", tmp_path / "classes" / str(labels[number])):
            folder.mkdir(parents=True, exist_ok=True)
            PIL.Image.fromarray(picture).save(folder / f"{number}.PNG")
    (tmp_path / "flat/._0.png").write_text("hidden")
    np.save("numbers.npy", labels)
    np.savez("rows.npz", x=array, y=np.eye(10)[labels])
    np.savetxt("lines.txt", labels)
    rows = [f"{number}.PNG;{label}" for number, label in enumerate(labels)]
    (tmp_path / "flat/named.csv").write_text("\n".join(["file;class", *rows[::-1]]), "utf-16")

    run = ("run", "a.img", "--pixels", "0..1", "-o", "a.npz", "--json", "a.json", "--labels")
    for given in ("numbers.npy", "rows.npz", "lines.txt", "flat/named.csv"):
        assert f"Accuracy of logits: {share:.1%}" in printed(*run, given, "flat")
        assert_array_equal(np.load("a.npz")["logits"], expected)
    (tmp_path / "classes" / str(labels[0])).rename("elsewhere")
    (tmp_path / "classes" / str(labels[0])).symlink_to(tmp_path / "elsewhere")
    (tmp_path / "names.txt").write_text("".join(f"digit {n}\n" for n in range(10)))
    assert re.search(
        r"(\d) digit \1 \(", printed(*run, "classes", "classes", "--classes", "names.txt")
    )
    assert json.loads((tmp_path / "a.json").read_text())["accuracy"] == {"logits": share}

    for wrong, saying in ((labels[1:], "11 labels, for 12"), (labels + 9, "classes are 0 to 9")):
        np.save("numbers.npy", wrong)
        with pytest.raises(SyncompError, match=saying):
            printed(*run, "numbers.npy", "flat")


@pytest.mark.parametrize("name", ["a.png", "deep.png", "a.jpg", "a.mkv"])
def test_damaged_files_are_refused_or_read(name, tmp_path):
    if name == "a.mkv":
        write_video(name, digits(3)[0])
    elif name == "deep.png":
        png.from_array(RGB.reshape(6, -1).tolist(), "RGB;16").save(name)
    else:
        PIL.Image.fromarray(RGB).save(name)
    assert count_refusals(fed, tmp_path / name, range(100)) > 20
