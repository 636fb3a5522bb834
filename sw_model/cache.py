"""Where compiled simulators and the compiled golden model are kept, and what names them."""

import hashlib
import os
from pathlib import Path


def cache_folder() -> Path:
    if chosen := os.environ.get("SYNCOMP_CACHE"):
        return Path(chosen).absolute()
    usual = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(usual, "syncomp").absolute()


def digest(*facts: object) -> str:
    """A short name that changes whenever one of the facts does."""
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def digest_of_sources(*folders: Path) -> str:
    """Covers every file below the folders, so that no list of files can fall out of date."""
    return digest(
        *(
            (path.relative_to(folder).as_posix(), hashlib.sha256(path.read_bytes()).digest())
            for folder in folders
            for path in sorted(folder.rglob("*"))
            if path.is_file() and "__pycache__" not in path.relative_to(folder).parts
        )
    )
