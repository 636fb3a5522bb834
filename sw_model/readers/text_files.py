"""Reading tables of text as editors and spreadsheets save them."""

import codecs
import csv
import io
from collections.abc import Generator
from pathlib import Path

from sw_model.errors import SyncompError
from sw_model.files import read_file, reading

LONGEST_LINE = 1 << 12  # characters
SEPARATORS = ("\t", ";", ",", "|", " ")  # A comma comes after those that allow a decimal comma.

_SNIFFED_BYTES = 1 << 16
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # In UTF-16, every other byte of a digit or a Latin letter is zero.
    for half, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if 2 * half.count(0) > len(half):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"  # Digits and separators are the same in every such code page.
    return "utf-8"


def numbered_lines(path: Path) -> Generator[tuple[int, str]]:
    """Yield each line that holds more than separators, with its number."""
    encoding = _encoding(read_file(path, _SNIFFED_BYTES))
    blank = "".join(SEPARATORS) + '"\n\x1a\N{NO-BREAK SPACE}'
    with reading(path) as file, io.TextIOWrapper(file, encoding, errors="replace") as text:
        for number, line in enumerate(iter(lambda: text.readline(LONGEST_LINE + 1), ""), 1):
            line = line.removesuffix("\n")
            if len(line) > LONGEST_LINE or "\0" in line:
                raise SyncompError(
                    f"line {number:,} of {path} is not text, or is above the limit of "
                    f"{LONGEST_LINE:,} characters"
                )
            if line.strip(blank):
                yield number, line


def cells_of(line: str, separator: str) -> list[str]:
    """A space stands for any run of white space."""
    if '"' in line:
        line = " ".join(line.split()) if separator == " " else line
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(None if separator == " " else separator)
    return [cell.strip() for cell in cells]
