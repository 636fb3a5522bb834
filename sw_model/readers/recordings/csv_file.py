"""Recordings in CSV files, with a row for each event."""

import re
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import dropwhile, islice, pairwise
from pathlib import Path

import numpy as np

from sw_model.errors import SyncompError
from sw_model.readers.recordings.columns import (
    Columns,
    columns_named,
    names_events,
    tick_in,
    unplaced,
)
from sw_model.readers.recordings.recording import CHUNK, Events, Recording
from sw_model.readers.text_files import SEPARATORS, cells_of, numbered_lines

SUFFIXES = (".csv", ".tsv", ".txt")
MOST_TITLE_LINES = 100

_ROWS_AT_A_TIME = CHUNK // 4  # Text takes more memory than numbers do.
_COMMENT_MARKS = ("#", "%")
_SPREADSHEET_ERROR = re.compile(r"#(#+|[A-Z][A-Z/0]*[!?]?)[,;|\t]")  # such as #DIV/0! or #N/A
_POLARITIES = {"true": "1", "on": "1", "+": "1", "false": "0", "off": "0", "-": "0"}
_NUMBER = re.compile(r"[+-]?[0-9.,]*[0-9][0-9.,]*([eE][+-]?[0-9]+)?")
_ONE_GROUP = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,234 could be either of two numbers
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}(\D)[0-9]{3}(\1[0-9]{3})*")
_GROUPING_SPACES = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{RIGHT SINGLE QUOTATION MARK}"

_BRACKETED_UNIT = re.compile(r" +(?=[(\[])")

_Line = tuple[int, str]


@dataclass(frozen=True)
class _Table:
    path: Path
    separator: str
    columns: Columns
    width: int  # the number of cells in a row
    first_line: int
    given_mark: str | None = None

    @cached_property
    def decimal_mark(self) -> str:
        return self.given_mark or _decimal_mark(self)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        needed = max(self.columns.places.values()) + 1
        for number, line in dropwhile(
            lambda own: own[0] < self.first_line, numbered_lines(self.path)
        ):
            if _is_comment(line):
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
    table = replace(table, given_mark=decimal_mark)
    return Recording(path.name, table.chunks, table.columns.tick, table.columns.sensor)


def _is_data(cells: Sequence[str]) -> bool:
    filled = [_POLARITIES.get(cell.lower(), cell) for cell in cells if cell]
    return len(filled) > 1 and all(_NUMBER.fullmatch(cell) for cell in filled)


def _names_in(line: str, separator: str) -> list[str]:
    """NumPy writes a header as a comment. The space in "t [us]" separates nothing."""
    line = line.lstrip(" ").lstrip("".join(_COMMENT_MARKS))
    return cells_of(_BRACKETED_UNIT.sub("", line) if separator == " " else line, separator)


def _headers(top: list[_Line]) -> Iterator[tuple[int, str, list[str]]]:
    """Yield the lines that could be the header, the likeliest first, each split at a separator.

    A title or a comment may mention the columns too, but seldom has as many cells as a row.
    """
    rows = [(number, line) for number, line in top if not _is_comment(line)]
    for number, line in sorted(reversed(top), key=lambda own: _is_comment(own[1])):
        following = next((own for later, own in rows if later > number), None)
        for separator in SEPARATORS:
            names = _names_in(line, separator)
            cells = cells_of(following, separator) if following else names
            has_room = sum(map(bool, names)) <= len(cells)
            if names_events(names) and (has_room or separator != " "):
                yield number, separator, names


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(_COMMENT_MARKS) and not _SPREADSHEET_ERROR.match(line)


def _named_by_its_header(path: Path, top: list[_Line]) -> _Table:
    for number, separator, names in _headers(top):
        columns = columns_named(names, f"line {number} of {path}")
        if doubt := unplaced(names, columns):
            raise SyncompError(
                f"{path} has no column for {doubt[0]}, but has {doubt[1]!r}. Say what each column "
                "is with --columns, as in t,x,y,p, with _ for one to leave out"
            )
        return _Table(path, separator, columns, len(names), number + 1)
    shown = next((line for _, line in top if any(map(str.isdigit, line))), top[0][1])
    raise SyncompError(
        f"{path} has no header that names the events' t and x in its first {MOST_TITLE_LINES} "
        f"lines, so it is unclear which is which in {shown[:60]!r}. Give their order with "
        "--columns, as in x,y,p,t"
    )


def _named_by_the_user(path: Path, top: list[_Line], names: Sequence[str]) -> _Table:
    columns = columns_named(names, "--columns")
    for (_, above), (number, line) in pairwise([(0, ""), *top]):
        for separator in SEPARATORS:
            cells = cells_of(line, separator)
            is_wide_enough = len(cells) >= len(names) and not any(cells[len(names) :])
            if is_wide_enough and _is_data([cells[place] for place in columns.places.values()]):
                header = _names_in(above, separator)
                if columns.tick is None and len(header) == len(cells):  # It may give the unit.
                    columns = replace(columns, tick=tick_in(header[columns.places["t"]]))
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
