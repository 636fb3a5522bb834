"""The errors that users see."""

import importlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType


class SyncompError(Exception):
    """A mistake that the user can mend. The message names the cause."""


class SyncompWarning(UserWarning):
    """The work goes on, but the result may not be what the user wants."""


class DoesNotFit(SyncompError):
    """The network is too large for the chip that it is compiled for."""


class FieldError(SyncompError, ValueError):
    """A value does not fit its field in a word."""


def wrong_argument(name: str, value: object, wanted: str) -> SyncompError:
    """For an argument of the public API whose type would fail somewhere far from its cause."""
    shown = repr(value[:60]) if isinstance(value, str) else f"of type {type(value).__name__}"
    return SyncompError(f"{name} must be {wanted}, but is {shown}")


def warn(message: str) -> None:
    warnings.warn(message, SyncompWarning, stacklevel=2)


@contextmanager
def warnings_if_it_succeeds() -> Iterator[None]:
    """Hold warnings back, as those of an attempt that fails would only mislead."""
    with warnings.catch_warnings(record=True, action="always") as held_back:
        yield
    for warning in held_back:
        warnings.warn(warning.message, stacklevel=1)


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise SyncompError(
            f"this needs the package {module.partition('.')[0]}, from the '{extra}' extra. "
            f"In the syncomp checkout, run: pip install '.[{extra}]'"
        ) from error
