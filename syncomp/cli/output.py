"""Printing. Names from a user's files stay plain text: no markup, no control characters."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

from sw_model.files import write_files


def plain(text: str) -> str:
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def say(text: str) -> None:
    print(plain(text), flush=True)


def note(text: str) -> None:
    print(plain(text), file=sys.stderr, flush=True)


def fail(text: str) -> None:
    note(f"error: {text}")


def percent(share: float) -> str:
    """Two decimals, or more where a small share would show no digit."""
    return f"{100 * share:.2g}%" if 0 < share < 1e-4 else f"{share:.2%}"


def show_table(headers: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1) -> None:
    """The first `left` columns are aligned left, the others right."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, header in enumerate(headers):
        table.add_column(Text(header), justify="left" if index < left else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(plain(f"{c:,}" if isinstance(c, int) else str(c))) for c in row))
    Console(width=None if sys.stdout.isatty() else 200).print(table)
    print()


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the fraction done. Only a terminal shows the bar."""
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(title, total=1.0)
        yield lambda done: bar.update(task, completed=done)


def json_text(content: object) -> str:
    return json.dumps(content, indent=2) + "\n"


def write_json(path: Path | None, content: object) -> None:
    if path:
        write_files({path: json_text(content)})
