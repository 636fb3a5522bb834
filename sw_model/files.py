"""Reading files, and writing them whole or not at all."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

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
            target = path.resolve()
            target.parent.mkdir(parents=True, exist_ok=True)
            staged[target] = target.with_name(f".syncomp-{os.getpid()}-{len(staged)}.part")
            staged[target].write_bytes(data)
        for path, part in staged.items():
            part.replace(path)
    except OSError as error:
        raise SyncompError(f"cannot write {path}: {error.strerror}") from error
    finally:
        for part in staged.values():
            if part.exists():
                part.unlink()


def read_file(path: Path, size: int = -1) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise SyncompError(f"cannot read {path}: {error.strerror}") from error


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None] = ()) -> None:
    """Before long work, refuse outputs that cannot be written or that would replace an input."""
    taken = {path.resolve() for path in inputs if path}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise SyncompError(f"{path} is named twice; writing it would lose its contents")
        taken.add(path.resolve())
        folder = next(parent for parent in path.resolve().parents if parent.exists())
        if path.is_dir():
            raise SyncompError(f"cannot write {path}: it is a folder")
        if not folder.is_dir():
            raise SyncompError(f"cannot write {path}: {folder} is not a folder")
