"""Recordings in CSV files, with a row for each event."""

import re
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from itertools import dropwhile, islice
from pathlib import Path

import numpy as np

from sw_model.errors import SyncompError
from sw_model.recordings.columns import NAMES, Columns, columns_named, names_events
from sw_model.recordings.recording import CHUNK, Events, Recording
from sw_model.text_files import SEPARATORS, cells_of, numbered_lines

SUFFIXES = (".csv", ".tsv", ".txt")
MOST_TITLE_LINES = 100

_ROWS_AT_A_TIME = CHUNK // 4  # Text takes more memory than numbers do.
_COMMENT_MARKS = ("#", "%")
_POLARITIES = {"true": "1", "on": "1", "+": "1", "false": "0", "off": "0", "-": "0"}
_NUMBER = re.compile(r"[+-]?[0-9.,]*[0-9][0-9.,]*([eE][+-]?[0-9]+)?")
_ONE_GROUP = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,234 could be either of two numbers
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}(\D)[0-9]{3}(\1[0-9]{3})*")
_GROUPING_SPACES = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{RIGHT SINGLE QUOTATION MARK}"

_Line = tuple[int, str]


@dataclass(frozen=True)
class _Table:
    path: Path
    separator: str
    columns: Columns
    width: int  # the number of cells in a row
    first_line: int
    decimal_mark: str = "."

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        needed = max(self.columns.places.values()) + 1
        for number, line in dropwhile(
            lambda own: own[0] < self.first_line, numbered_lines(self.path)
        ):
            if line.lstrip().startswith(_COMMENT_MARKS):
                continue
            cells = cells_of(line, self.separator)
            if len(cells) < needed or any(cells[self.width :]):
                raise SyncompError(
                    f"line {number:,} of {self.path} has {len(cells)} values, and the table has "
                    f"{self.width} columns: {line[:60]!r}"
                )
            yield number, cells

    def chunks(self) -> Iterator[Events]:
        rows = self.rows()
        while batch := list(islice(rows, _ROWS_AT_A_TIME)):
            yield Events(**{role: self._column(role, batch) for role in self.columns.places})

    def _column(self, role: str, batch: list[tuple[int, list[str]]]) -> np.ndarray:
        texts = [cells[self.columns.places[role]] for _, cells in batch]
        with suppress(ValueError, OverflowError):
            return np.array([int(text) for text in texts], np.int64)
        values = []
        for (number, _), text in zip(batch, texts, strict=True):
            try:
                values.append(
                    self._number(_POLARITIES.get(text.lower(), text) if role == "p" else text)
                )
            except ValueError:
                raise SyncompError(
                    f"line {number:,} of {self.path} has {text[:40]!r} for {role}, which is not a "
                    f"number with the decimal mark {self.decimal_mark!r}"
                ) from None
        return np.array(values)

    def _number(self, text: str) -> float:
        whole, mark, fraction = text.replace("\N{MINUS SIGN}", "-").partition(self.decimal_mark)
        grouped = _GROUPED.fullmatch(whole)
        if grouped and grouped[1] in ".," + _GROUPING_SPACES:
            whole = whole.replace(grouped[1], "")
        if "." in whole:
            raise ValueError(text)
        value = float(f"{whole}.{fraction}" if mark else whole)
        if not np.isfinite(value):
            raise ValueError(text)
        return value


def read_csv(path: Path, names: Sequence[str] = (), decimal_mark: str | None = None) -> Recording:
    """`names` are those of the columns, in the place of a header's."""
    with closing(numbered_lines(path)) as lines:
        top = list(islice(lines, MOST_TITLE_LINES + 1))
    if not top:
        raise SyncompError(f"{path} is empty")
    table = _named_by_the_user(path, top, names) if names else _named_by_its_header(path, top)
    table = replace(table, decimal_mark=decimal_mark or _decimal_mark(table))
    return Recording(path.name, table.chunks, table.columns.tick, table.columns.sensor)


def _is_data(cells: Sequence[str]) -> bool:
    filled = [_POLARITIES.get(cell.lower(), cell) for cell in cells if cell]
    return len(filled) > 1 and all(_NUMBER.fullmatch(cell) for cell in filled)


def _named_by_its_header(path: Path, top: list[_Line]) -> _Table:
    # A title may mention the columns too, so the header is the last such line.
    for number, line in reversed(top):
        for separator in SEPARATORS:
            names = cells_of(line.lstrip().lstrip("#%") if line[0] in "#%" else line, separator)
            if names_events(names):
                columns = columns_named(names, f"line {number} of {path}")
                _check_header(path, names, columns)
                return _Table(path, separator, columns, len(names), number + 1)
    shown = next((line for _, line in top if any(map(str.isdigit, line))), top[0][1])
    raise SyncompError(
        f"{path} has no header that names the events' t and x in its first {MOST_TITLE_LINES} "
        f"lines, so it is unclear which is which in {shown[:60]!r}. Give their order with "
        "--columns, as in x,y,p,t"
    )


def _check_header(path: Path, names: Sequence[str], columns: Columns) -> None:
    """A column with an unknown name may be the y or the p that seems to be missing."""
    missing = [role for role in NAMES if role not in columns.places]
    unknown = [own for n, own in enumerate(names) if own and n not in columns.places.values()]
    if missing and unknown:
        raise SyncompError(
            f"{path} has no column for {missing[0]}, but has {unknown[0]!r}. Say what each column "
            "is with --columns, as in t,x,y,p, with _ for one to leave out"
        )


def _named_by_the_user(path: Path, top: list[_Line], names: Sequence[str]) -> _Table:
    columns = columns_named(names, "--columns")
    for number, line in top:
        for separator in SEPARATORS:
            cells = cells_of(line, separator)
            is_wide_enough = len(cells) >= len(names) and not any(cells[len(names) :])
            if is_wide_enough and _is_data([cells[place] for place in columns.places.values()]):
                return _Table(path, separator, columns, len(names), number)
    raise SyncompError(f"--columns names {len(names)} columns, but {path} starts with no such row")


def _decimal_mark(table: _Table) -> str:
    """Go by the first number that can be read in only one way."""
    doubtful = None
    for number, cells in table.rows():
        for text in (cells[place] for place in table.columns.places.values()):
            marks = [mark for mark in text if mark in ".,"]
            if not marks:
                continue
            if table.separator == "," and marks == ["."]:
                return "."
            if not _ONE_GROUP.fullmatch(text):
                only_groups = len(marks) > 1 and len(set(marks)) == 1
                return {".": ",", ",": "."}[marks[0]] if only_groups else marks[-1]
            doubtful = doubtful or (number, text)
    if doubtful:
        raise SyncompError(
            f"line {doubtful[0]:,} of {table.path} has {doubtful[1]!r}, whose mark may be a "
            "decimal one or may group thousands. Give the decimal mark: --decimal , or --decimal ."
        )
    return "."
