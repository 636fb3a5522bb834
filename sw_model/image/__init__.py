"""A compiled network: its file, the streams that load and run it, its exports to C and Verilog,
and what its memory holds.
"""

from sw_model.image.image import (
    VERSION,
    Core,
    Feed,
    Fire,
    HostStep,
    Image,
    Load,
    Step,
    Tensor,
    Window,
)

__all__ = [
    "VERSION",
    "Core",
    "Feed",
    "Fire",
    "HostStep",
    "Image",
    "Load",
    "Step",
    "Tensor",
    "Window",
]
