"""Lets Numba compile the golden model, the cost model and the floorplans' search.

They stay ordinary Python. A function that is marked `jitable` runs as it is written when Python
calls it, so it can be stepped through in a debugger. It is compiled only as a part of one that
`compiled` returned.
With NUMBA_DISABLE_JIT=1 in the environment, nothing is compiled.

Numba checks no array bounds. So a function that reads an image takes each address modulo the
memory's size, unless it is a place in a population that `Chip` has checked.
"""

import os
import pickle
import shutil
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import ParamSpec, TypeVar, cast

import numba
from numba.core import config, types
from numba.extending import register_jitable

from sw_model.cache import cache_folder, digest, digest_of_sources

P = ParamSpec("P")
R = TypeVar("R")

# The loops allocate nothing, so they need none of Numba's reference counting.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
# Numba itself notices only a change to the file of the outermost function.
_FOLDERS = ("formats", "golden", "timing", "compiler/backend/floorplans")
_SOURCES = digest(
    _OPTIONS, digest_of_sources(*(Path(__file__).parent / folder for folder in _FOLDERS))
)

# A process that is forked during compiling would wait for Numba's own lock for ever.
_COMPILING = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_COMPILING.acquire,
        after_in_parent=_COMPILING.release,
        after_in_child=_COMPILING.release,
    )


def jitable(function: Callable[P, R]) -> Callable[P, R]:
    register_jitable(forceinline=True, **_OPTIONS)(function)
    return function


def jitable_apart(function: Callable[P, R]) -> Callable[P, R]:
    """For a large function with several callers. It is compiled once, and not into each of them."""
    # Numba would otherwise take the caller's setting.
    register_jitable(forceinline=False, **_OPTIONS)(function)
    return function


def compiled(function: Callable[P, R], *examples: object) -> Callable[P, R]:
    """The function as machine code, for arguments of the same types as `examples`.

    The code is kept in the cache folder. Where that cannot be read or written, it is compiled anew.
    """
    signature = tuple(numba.typeof(example) for example in examples)
    with _COMPILING:
        return cast("Callable[P, R]", _compiled(function, signature))


@cache
def _compiled(function: Callable[..., object], signature: tuple[types.Type, ...]) -> object:
    folder = cache_folder() / f"loops-{_SOURCES}"
    settings = config.__dict__  # Numba makes these at run time
    usual = settings["CACHE_DIR"]
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        # Numba would fall back on a folder of its own choice, where stale code could be found.
        (folder / "writable").touch()
        try:
            settings["CACHE_DIR"] = str(folder)
            return numba.njit([signature], nogil=True, cache=True, **_OPTIONS)(function)
        except (EOFError, pickle.UnpicklingError):
            shutil.rmtree(folder)  # It is damaged, and the next run will fill it again.
        finally:
            settings["CACHE_DIR"] = usual
    return numba.njit([signature], nogil=True, **_OPTIONS)(function)
