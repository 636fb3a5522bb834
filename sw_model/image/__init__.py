"""A compiled network: its file, the streams that load and run it, its exports to C and Verilog,
and what its memory holds.
"""

from sw_model.image.image import VERSION, CoreImage, Feed, Fire, Image, Load, ResultWindow, Step
from sw_model.image.model_side import (
    CellRecord,
    HostStep,
    InputRange,
    LayerProbe,
    Magnifier,
    Probe,
    Tail,
    Tensor,
)

__all__ = [
    "VERSION",
    "CellRecord",
    "CoreImage",
    "Feed",
    "Fire",
    "HostStep",
    "Image",
    "InputRange",
    "LayerProbe",
    "Load",
    "Magnifier",
    "Probe",
    "ResultWindow",
    "Step",
    "Tail",
    "Tensor",
]
