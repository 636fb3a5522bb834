"""Synapse compression for event-based CNN accelerators. This is the whole public API, which
docs/api.md describes; `cli` holds the command.
"""

from hw.flow.simulate import Rtl
from hw.litex.soc import add_to_litex
from sw_model import Image, Result, SyncompError, compile_model, run
from sw_model.errors import SyncompWarning

__all__ = [
    "Image",
    "Result",
    "Rtl",
    "SyncompError",
    "SyncompWarning",
    "add_to_litex",
    "compile_model",
    "run",
]
