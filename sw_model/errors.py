"""The errors that users see."""

import importlib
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


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise SyncompError(
            f"this needs the package {module}, from the '{extra}' extra. "
            f"In the syncomp checkout, run: pip install '.[{extra}]'"
        ) from error
