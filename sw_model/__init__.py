"""Word formats, arithmetic, the golden model and the compiler.

The names below are the public API; docs/api.md describes them.
"""

from sw_model.compiler import compile_model
from sw_model.errors import SyncompError
from sw_model.image import Image
from sw_model.running import Result, run

__all__ = ["Image", "Result", "SyncompError", "compile_model", "run"]
