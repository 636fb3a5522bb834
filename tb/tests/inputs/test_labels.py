"""Labels as data sets and spreadsheets give them, and the accuracy of a single score."""

import nir
import numpy as np
import pytest

import sw_model
from sw_model.errors import SyncompError, SyncompWarning
from sw_model.readers.labels import LabelReader
from tb.networks.spiking import one_cell
from tb.support.command import printed
from tb.support.damage import count_refusals

pytestmark = pytest.mark.filterwarnings("error")

LABELS = [2, 0, 0, 1]
NAMES = ["cat", "dog, big", "Emu"]


def read(tmp_path, text, has_files=False, **options):
    (tmp_path / "labels").write_text(text)
    files = [tmp_path / f"in/{name}.png" for name in ("a/0", "b/0", "2", "3, copy")]
    return LabelReader(4, 3, files * has_files, **options).read(tmp_path / "labels").tolist()


@pytest.mark.parametrize(
    "text",
    [
        "2\n0\n0\n1\n",
        "Labels of run 7\n\n2.0\n0.0\n0.0\n1.0",
        "id,label\n0,2\n1,0\n2,0\n3,1\n",
        "2;0\n3;0\n4;1\n1;2\n",
        "label\tid\n2\t0\n0\t1\n0\t2\n1\t3\n",
    ],
)
def test_labels_by_row_or_by_number(text, tmp_path):
    assert read(tmp_path, text) == LABELS


@pytest.mark.parametrize(
    "text",
    [
        'b/0.png,0\na/0.png,2\n2.png,0\n"3, copy.png",1\n',
        ',file,label\n0,./in/a/0.png,2\n1,./in/b/0.png,0\n2,2,0\n3,"3, copy",1\n',
        "label;file\n2;C:\\set\\a\\0.png\n0;C:\\set\\b\\0.png\n0;2.png\n1;3, copy.png\n",
        "a/0.png 2\nb/0.png 0\n2.png 0\n3, copy.png 1\n",
        "file;animal\na/0.png;Emu\nb/0.png;cat\n2.png;cat\n3, copy.png;dog, big\n",
    ],
)
def test_labels_by_file(text, tmp_path):
    assert read(tmp_path, text, has_files=True, class_names=NAMES) == LABELS


@pytest.mark.parametrize(
    ("text", "saying"),
    [
        ("cat\ndog\n", "give it as --classes"),
        ("2\n?\n0\n1\n", "line 2 .* has no class"),
        ("0,1,2\n", "several columns of numbers"),
        ("0.png,1\n0.png,2\n", "several labels for"),
        ("9.png,1\n", "no label for"),
    ],
)
def test_refusals(text, saying, tmp_path):
    with pytest.raises(SyncompError, match=saying):
        read(tmp_path, text, has_files=True)


def test_names_that_match_no_file_draw_a_warning(tmp_path):
    with pytest.warns(SyncompWarning, match="taken in order"):
        assert read(tmp_path, "a,2\nb,0\nc,0\nd,1\n") == LABELS


def test_folders_with_names(tmp_path):
    files = [tmp_path / NAMES[label] / "a.png" for label in LABELS]
    assert LabelReader(4, 3, files, NAMES).read(tmp_path).tolist() == LABELS
    with pytest.warns(SyncompWarning, match="Emu is 0, cat is 1"):
        assert LabelReader(4, 3, files).read(tmp_path).tolist() == [0, 1, 1, 2]
    with pytest.raises(SyncompError, match=r"4 classes, and .* has 3 folders"):
        LabelReader(4, 4, files).read(tmp_path)


def test_a_single_score_tells_two_classes_apart(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sw_model.compile_model(one_cell(nir.I(np.ones(1)))).save("a.img")
    np.save("in.npy", np.reshape([-2, 0.25, 3, 1], (4, 1, 1)))
    np.save("labels.npy", [0, 1, 1, 0])
    text = printed("run", "a.img", "in.npy", "--labels", "labels.npy")
    assert "75.0%, which is 3 of 4. A score above 0 counts as class 1." in text


def test_damaged_labels_are_refused_or_read(tmp_path):
    path, files = tmp_path / "a.csv", [tmp_path / f"{n}.png" for n in range(9)]
    path.write_text("".join(f'"{n}.png",{n}\n' for n in range(9)))
    assert count_refusals(LabelReader(9, 9, files).read, path, range(300)) > 150
