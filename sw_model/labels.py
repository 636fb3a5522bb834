"""Reading the right class of each sample, for --labels."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sw_model.arrays import holds_arrays, read_arrays
from sw_model.errors import SyncompError
from sw_model.formats.numbers import Ints
from sw_model.text_files import SEPARATORS, cells_of, numbered_lines

_KEYS = ("labels", "label", "y", "targets")  # of a .npz file, in the order that they are tried
_CLASS = re.compile(r"([0-9]{1,9})([.,]0*(e\+0+)?)?")


def read_labels(path: Path, samples: int, files: Sequence[Path]) -> Ints:
    """`files` has the file of each sample, if they are so many files."""
    if os.path.isdir(path):
        labels = _of_folders(path, files)
    elif not os.path.isfile(path) or holds_arrays(path):
        labels = _of_arrays(path)
    else:
        labels = _of_text(path, files)
    if len(labels) != samples:
        raise SyncompError(f"{path} has {len(labels):,} labels, for {samples:,} samples")
    return labels


def _of_arrays(path: Path) -> Ints:
    array = read_arrays(path)
    if isinstance(array, dict):
        key = next(
            (key for key in _KEYS if key in array), next(iter(array)) if len(array) == 1 else None
        )
        if key is None:
            raise SyncompError(f"{path} has {list(array)}; name its labels one of {list(_KEYS)}")
        array = array[key]
    if array.dtype.kind in "biuf" and array.size:
        if array.ndim == 2 and array.shape[1] > 1 and _is_one_hot(array):
            return array.argmax(axis=1)
        is_list = array.size == len(np.atleast_1d(array))
        if is_list and ((array >= 0) & (array < 1 << 31) & (array == np.rint(array))).all():
            return array.ravel().astype(np.int64)
    raise SyncompError(
        f"{path} holds {array.dtype} values of shape {list(array.shape)}; labels are a class "
        "number from 0 on for each sample, or a row with a single 1"
    )


def _is_one_hot(array: np.ndarray) -> bool:
    return bool(np.isin(array, (0, 1)).all() and (array.sum(axis=1) == 1).all())


def _of_text(path: Path, files: Sequence[Path]) -> Ints:
    """A line has a class number, which the name of its file may precede. Titles are skipped."""
    rows: list[tuple[str, int]] = []
    for number, line in numbered_lines(path):
        row = _row_of(line)
        if row is not None:
            rows.append(row)
        elif rows:
            raise SyncompError(f"line {number:,} of {path} ends in no class number: {line[:60]!r}")
    if not rows:
        raise SyncompError(f"{path} holds no labels: a class number from 0 on, for each sample")
    if not (files and any(name for name, _ in rows)):
        return np.array([label for _, label in rows])

    by_name: dict[str, set[int]] = {}
    for name, label in rows:
        by_name.setdefault(name.replace("\\", "/"), set()).add(label)
    labels = []
    for file in files:
        endings = ("/".join(file.parts[start:]) for start in range(len(file.parts)))
        found = next((by_name[own] for own in (*endings, file.stem) if own in by_name), set())
        if len(found) != 1:
            raise SyncompError(f"{path} has {'several labels' if found else 'no label'} for {file}")
        labels += found
    return np.array(labels)


def _row_of(line: str) -> tuple[str, int] | None:
    for separator in SEPARATORS:
        cells = [cell for cell in cells_of(line, separator) if cell]
        found = _CLASS.fullmatch(cells[-1]) if len(cells) in (1, 2) else None
        if found:
            return cells[0] if len(cells) == 2 else "", int(found[1])
    return None


def _of_folders(root: Path, files: Sequence[Path]) -> Ints:
    """Each class has a folder. It is named by its number, or else they count in order of name."""
    classes = sorted(own.name for own in root.iterdir() if own.is_dir() and own.name[0] != ".")
    are_numbers = all(_CLASS.fullmatch(name) and name.isdigit() for name in classes)
    numbers = {name: int(name) if are_numbers else n for n, name in enumerate(classes)}
    labels = []
    for file in files:
        folder = file.parent.resolve()
        within = (
            folder.relative_to(root.resolve()).parts
            if folder.is_relative_to(root.resolve())
            else ()
        )
        if not within or within[0] not in numbers:
            raise SyncompError(f"--labels is a folder of classes, but {file} lies in none of them")
        labels.append(numbers[within[0]])
    return np.array(labels, np.int64)
