"""Reading the right class of each sample, for --labels, and the classes' names, for --classes."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path, PurePosixPath

import numpy as np

from sw_model.arrays import holds_arrays, read_arrays
from sw_model.errors import SyncompError, warn
from sw_model.formats.numbers import Ints
from sw_model.readers.text_files import SEPARATORS, cells_of, numbered_lines

# The names of the array or the column that holds the labels, in the order that they are tried.
_LABEL_NAMES = ("labels", "label", "y", "targets", "target", "class", "class_id", "category")
_SNIFFED_ROWS = 100
_LARGEST_CLASS = 1 << 31


def read_class_names(path: Path) -> list[str]:
    """A name on each line."""
    return [line.strip() for _, line in numbered_lines(path)]


@dataclass(frozen=True)
class LabelReader:
    """`files` has the file of each sample, if they are so many files."""

    samples: int
    classes: int
    files: Sequence[Path] = ()
    class_names: Sequence[str] = ()

    def read(self, path: Path) -> Ints:
        if os.path.isdir(path):
            labels = self._of_folders(path)
        elif not os.path.isfile(path) or holds_arrays(path):
            labels = _of_arrays(path)
        else:
            labels = self._of_text(path)
        if len(labels) != self.samples:
            raise SyncompError(f"{path} has {len(labels):,} labels, for {self.samples:,} samples")
        if labels.max() >= self.classes:
            raise SyncompError(
                f"a label is {labels.max()}, but the model's classes are 0 to {self.classes - 1}"
            )
        return labels

    def _class_of(self, text: str) -> int | None:
        if text in self.class_names:
            return self.class_names.index(text)
        return _whole_number(text)

    def _of_text(self, path: Path) -> Ints:
        """Each row has a class. Another column may tell whose it is. Titles may come first."""
        lines = list(numbered_lines(path))
        separator = _separator([line for _, line in lines[-_SNIFFED_ROWS:]], self.class_names)
        rows = [(number, _cells(line, separator)) for number, line in lines]
        last = rows[-1][1] if rows else []
        are_classes = [place for place, cell in enumerate(last) if self._class_of(cell) is not None]
        if not are_classes:
            raise SyncompError(
                f"{path} does not end in a row with a class number. If it lists the names of the "
                "classes, give it as --classes"
            )

        def is_data(cells: list[str]) -> bool:
            return len(cells) == len(last) and self._class_of(cells[are_classes[-1]]) is not None

        titles = next(count for count, (_, cells) in enumerate(rows) if is_data(cells))
        header = [cell.lower() for cell in rows[titles - 1][1]] if titles else []
        column = _label_column(path, header, are_classes, len(last))
        labels = []
        for number, cells in rows[titles:]:
            label = self._class_of(cells[column]) if len(cells) == len(last) else None
            if label is None:
                raise SyncompError(f"line {number:,} of {path} has no class: {cells!r:.80}")
            labels.append(label)

        # A file's name says more than a row's number does.
        others = sorted(set(range(len(last))) - {column}, key=lambda own: (own in are_classes, own))
        if not others:
            return np.array(labels)
        return self._in_order(path, [cells[others[0]] for _, cells in rows[titles:]], labels)

    def _in_order(self, path: Path, keys: list[str], labels: list[int]) -> Ints:
        """Match the keys to the samples' files, or to their numbers."""
        if self.files:
            by_name: dict[str, list[tuple[tuple[str, ...], int]]] = {}
            for key, label in zip(keys, labels, strict=True):
                parts = PurePosixPath(key.replace("\\", "/")).parts or ("",)
                by_name.setdefault(parts[-1], []).append((parts, label))
            return np.array([_label_of_file(path, file, by_name) for file in self.files])
        numbers = [_whole_number(key) for key in keys]
        if set(numbers) in ({*range(len(keys))}, {*range(1, len(keys) + 1)}):
            return np.array(labels)[np.argsort(np.array(numbers))]
        message = f"the rows of {path} are taken in order, as {keys[0]!r} names no sample's file"
        warn(message)
        return np.array(labels)

    def _of_folders(self, root: Path) -> Ints:
        """A class's folder has its number or its name. Unlisted names count in sorted order."""
        if not self.files:
            raise SyncompError("a folder of classes can label only the files of a folder")
        folders = []
        for file in self.files:
            top, *rest = Path(os.path.relpath(file, root)).parts
            if top == os.pardir or not rest:
                raise SyncompError(f"--labels is a folder of classes, but {file} lies in none")
            folders.append(top)
        numbers = {name: self._class_of(name) for name in sorted(set(folders))}
        unknown = [name for name, number in numbers.items() if number is None]
        if unknown and self.class_names:
            raise SyncompError(f"--classes does not list the folder {unknown[0]!r}")
        if unknown and len(numbers) != self.classes:
            raise SyncompError(
                f"the model has {self.classes} classes, and {root} has {len(numbers)} folders of "
                "samples, so their numbers are unclear. Name each by its number, or give --classes"
            )
        if unknown:
            numbers = {name: number for number, name in enumerate(numbers)}
            shown = ", ".join(f"{name} is {number}" for name, number in [*numbers.items()][:5])
            message = f"folders count in sorted order ({shown}); for another, give --classes"
            warn(message)
        return np.array([numbers[name] for name in folders])


def _whole_number(text: str) -> int | None:
    """NumPy writes 3 as 3.000e+00."""
    try:
        number = float(text)
    except ValueError:
        return None
    return int(number) if 0 <= number < _LARGEST_CLASS and number.is_integer() else None


def _separator(lines: Sequence[str], class_names: Sequence[str]) -> str | None:
    """Return the one that splits the most lines, or None for a single column."""
    rows = [line for line in lines if line.strip() not in class_names]
    counts = {own: sum(len(cells_of(line, own)) > 1 for line in rows) for own in SEPARATORS}
    best = max(counts, key=counts.__getitem__)
    return best if 2 * counts[best] > len(lines) else None


def _cells(line: str, separator: str | None) -> list[str]:
    if separator == " ":  # A file's name may hold spaces.
        return [cell.strip('"') for cell in line.strip().rsplit(None, 1)]
    return cells_of(line, separator) if separator else [line.strip().strip('"')]


def _label_column(path: Path, header: list[str], are_classes: list[int], width: int) -> int:
    named = [header.index(name) for name in _LABEL_NAMES if name in header]
    if named and len(header) == width:
        return named[0]
    if len(are_classes) > 1 and width > 2:
        raise SyncompError(
            f"{path} has several columns of numbers; name that of the classes 'label'"
        )
    return are_classes[-1]


def _label_of_file(
    path: Path, file: Path, by_name: dict[str, list[tuple[tuple[str, ...], int]]]
) -> int:
    """Of rows with the file's name, take those that share the most folders with it."""
    own = Path(os.path.abspath(file)).parts[::-1]

    def shared(parts: tuple[str, ...]) -> int:
        return len(list(takewhile(bool, map(str.__eq__, own[1:], parts[-2::-1]))))

    rows = by_name.get(file.name) or by_name.get(file.stem, [])
    most = max((shared(parts) for parts, _ in rows), default=0)
    found = {label for parts, label in rows if shared(parts) == most}
    if len(found) != 1:
        raise SyncompError(f"{path} has {'several labels' if found else 'no label'} for {file}")
    return found.pop()


def _of_arrays(path: Path) -> Ints:
    array = read_arrays(path)
    if isinstance(array, dict):
        keys = list(array) if len(array) == 1 else [key for key in _LABEL_NAMES if key in array]
        if not keys:
            raise SyncompError(f"{path} has {list(array)}; name the array of labels 'labels'")
        array = array[keys[0]]
    if array.dtype.kind in "biuf" and array.size:
        if array.ndim == 2 and array.shape[1] > 1 and _is_one_hot(array):
            return array.argmax(axis=1)
        values = array.astype(np.float64)
        are_whole = (values >= 0) & (values < _LARGEST_CLASS) & (values == np.rint(values))
        if array.size == len(np.atleast_1d(array)) and are_whole.all():
            return array.ravel().astype(np.int64)
    raise SyncompError(
        f"{path} holds {array.dtype} values of shape {list(array.shape)}; labels are a class "
        "number from 0 on for each sample, or a row with a single 1"
    )


def _is_one_hot(array: np.ndarray) -> bool:
    return bool(np.isin(array, (0, 1)).all() and (array.sum(axis=1) == 1).all())
