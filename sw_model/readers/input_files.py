"""Reading the INPUT of a command: arrays, event recordings or pictures, in a file or a folder."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sw_model.arrays import holds_arrays, read_arrays
from sw_model.errors import SyncompError
from sw_model.readers.pictures.feeding import Pictures
from sw_model.readers.pictures.files import PICTURE_SUFFIXES, VIDEO_SUFFIXES
from sw_model.readers.pictures.options import PictureOptions
from sw_model.readers.recordings import cameras, csv_file
from sw_model.readers.recordings.arrays import as_recordings, is_structured, of_table
from sw_model.readers.recordings.recording import Recording

Loaded = np.ndarray | dict[str, np.ndarray] | list[Recording] | Pictures

_RECORDING_SUFFIXES = (*cameras.READERS, *csv_file.SUFFIXES)
# A folder is read as the first of these kinds that it holds, so labels may lie among pictures.
_KINDS_IN_FOLDERS = (
    PICTURE_SUFFIXES,
    tuple(cameras.READERS),
    (".csv", ".tsv"),
    (".npy", ".npz"),
    (".txt",),
)


@dataclass(frozen=True)
class InputReader:
    """`columns` names those of a table of events. `say` is told what is read."""

    pictures: PictureOptions = field(default_factory=PictureOptions)
    columns: Sequence[str] = ()
    decimal_mark: str | None = None
    say: Callable[[str], None] = lambda _: None
    crops_events: bool = False  # Otherwise --crop is only for pictures.

    def read(self, path: Path, but: Sequence[Path | None] = ()) -> Loaded:
        """Of a folder, read all `but` some files, such as the labels."""
        if self.decimal_mark not in (None, ".", ","):
            raise SyncompError(f"--decimal is a point or a comma, not {self.decimal_mark!r}")
        paths = self._files_in(path, but) if os.path.isdir(path) else [path]
        suffix = paths[0].suffix.lower()
        are_arrays = not os.path.isfile(paths[0]) or holds_arrays(paths[0])
        if suffix in (*PICTURE_SUFFIXES, *VIDEO_SUFFIXES) and not are_arrays:
            self._refuse(self._table_flags(), "tables of events", path)
            return Pictures(paths, self.pictures, self.say)
        if not are_arrays and suffix not in _RECORDING_SUFFIXES:
            raise SyncompError(
                f"{path} is not a .npy or .npz file, and its suffix is not that of a picture "
                f"({', '.join(PICTURE_SUFFIXES)}), a video ({', '.join(VIDEO_SUFFIXES)}) or a "
                f"recording ({', '.join(_RECORDING_SUFFIXES)}); convert it to one of those"
            )
        arrays = read_arrays(path) if are_arrays and paths == [path] else None
        flags = [own for own in self.pictures.given() if own != "--crop" or not self.crops_events]
        self._refuse(flags, "pictures", path)
        if arrays is not None and not self.columns:
            self._refuse(self._table_flags(), "CSV files", path)
            return arrays
        return [own for file in paths for own in self._recordings(file, arrays)]

    def _table_flags(self) -> list[str]:
        return ["--columns"] * bool(self.columns) + ["--decimal"] * bool(self.decimal_mark)

    @staticmethod
    def _refuse(flags: Sequence[str], what: str, path: Path) -> None:
        if flags:
            raise SyncompError(f"{flags[0]} is for {what}, and {path} holds none")

    def _recordings(
        self, path: Path, arrays: np.ndarray | dict[str, np.ndarray] | None
    ) -> list[Recording]:
        suffix = path.suffix.lower()
        if arrays is None and suffix in cameras.READERS:
            self._refuse(self._table_flags(), "tables of events", path)
            return [cameras.READERS[suffix](path)]
        if arrays is None and suffix in csv_file.SUFFIXES:
            return [csv_file.read_csv(path, self.columns, self.decimal_mark)]
        arrays = read_arrays(path) if arrays is None else arrays
        if self.columns:
            tables = list(arrays.values()) if isinstance(arrays, dict) else [arrays]
            if any(map(is_structured, tables)):
                raise SyncompError(f"--columns is for plain arrays, and {path} names its fields")
            tables = [own for own in tables if own.ndim == 2] or tables  # Labels may lie beside.
            return [of_table(path.name, table, self.columns) for table in tables]
        if recordings := as_recordings(arrays, path.name):
            return recordings
        raise SyncompError(f"{path} holds no events; only those and pictures may come in a folder")

    def _files_in(self, folder: Path, but: Sequence[Path | None]) -> list[Path]:
        chosen = sample_files(folder, but)
        if not chosen:
            raise SyncompError(f"the folder {folder} holds no pictures and no event recordings")
        if others := sorted(set(_visible_files(folder)) - {*chosen, *but}):
            count = f"{len(others):,} other file{'s' * (len(others) > 1)}"
            self.say(f"Left out {count} in {folder}, such as {others[0].name}.")
        return chosen


def sample_files(path: Path, but: Sequence[Path | None] = ()) -> list[Path]:
    """The files that are read for an INPUT, in their order."""
    if not os.path.isdir(path):
        return [path]
    left_out = {os.path.realpath(own) for own in but if own}
    files = [own for own in _visible_files(path) if os.path.realpath(own) not in left_out]
    by_kind = ([own for own in files if own.suffix.lower() in kind] for kind in _KINDS_IN_FOLDERS)
    return next(filter(None, by_kind), [])


def _visible_files(folder: Path) -> list[Path]:
    """List a folder and those within it by name, with numbers by value: 9.png, then 10.png."""

    def order(path: Path) -> list[list[str | int]]:
        parts = (re.split(r"([0-9]+)", part) for part in path.relative_to(folder).parts)
        return [[int(own) if n % 2 else own for n, own in enumerate(part)] for part in parts]

    found, seen = [], set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        seen.add(os.path.realpath(parent))  # A link may lead back.
        folders[:] = [
            name
            for name in sorted(filter(_is_visible, folders))
            if os.path.realpath(os.path.join(parent, name)) not in seen
        ]
        found += [Path(parent, name) for name in sorted(filter(_is_visible, names))]
    return sorted(found, key=order)


def _is_visible(name: str) -> bool:
    return not name.startswith(".") and name != "__MACOSX"
