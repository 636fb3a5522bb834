"""Reading files, and writing them whole or not at all."""

import os
import secrets
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from sw_model.errors import SyncompError


def write_files(contents: Mapping[Path, bytes | str]) -> None:
    """Write every file beside its place first, so that a failure leaves the old ones intact."""
    staged: dict[Path, Path] = {}
    path = None
    try:
        for path, content in contents.items():
            data = content.encode() if isinstance(content, str) else content
            if path.is_dir():
                raise SyncompError(f"cannot write {path}: it is a folder")
            if path.exists() and not path.is_file():
                path.write_bytes(data)  # a device or a pipe must not be replaced
                continue
            target = _resolved(path)
            target.parent.mkdir(parents=True, exist_ok=True)
            staged[target] = target.with_name(f".syncomp-{secrets.token_hex(8)}.part")
            staged[target].write_bytes(data)
        for path, part in staged.items():
            part.replace(path)
    except OSError as error:
        raise SyncompError(f"cannot write {path}: {error.strerror}") from error
    finally:
        for part in staged.values():
            with suppress(OSError):  # it has taken its place, or was never written
                part.unlink()


@contextmanager
def reading(path: Path) -> Iterator[BinaryIO]:
    try:
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise SyncompError(f"cannot read {path}: {error.strerror}") from error


def read_file(path: Path, size: int = -1) -> bytes:
    with reading(path) as file:
        return file.read(size)


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None] = ()) -> None:
    """Before long work, refuse outputs that cannot be written or that would replace an input."""
    taken = {_resolved(path) for path in inputs if path}
    for path in filter(None, outputs):
        if _resolved(path) in taken:
            raise SyncompError(f"{path} is named twice; writing it would lose its contents")
        taken.add(_resolved(path))
        try:
            with suppress(FileNotFoundError, NotADirectoryError):
                path.stat()  # which fails on a name that is too long, or a loop of links
        except OSError as error:
            raise SyncompError(f"cannot write {path}: {error.strerror}") from error
        if path.is_dir():
            raise SyncompError(f"cannot write {path}: it is a folder")
        folder = next(parent for parent in _resolved(path).parents if os.path.exists(parent))
        if not folder.is_dir():
            raise SyncompError(f"cannot write {path}: {folder} is not a folder")


def _resolved(path: Path) -> Path:
    """Unlike `Path.resolve`, this raises nothing on a loop of links."""
    return Path(os.path.realpath(path))
