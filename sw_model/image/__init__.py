"""A compiled network: its file, the streams that load and run it, its exports to C and Verilog,
and what its memory holds.
"""

from sw_model.image.image import (
    VERSION,
    Centring,
    CoreImage,
    Feed,
    Fire,
    HostStep,
    Image,
    LayerProbe,
    Load,
    Probe,
    ResultWindow,
    Step,
    Tail,
    Tensor,
)

__all__ = [
    "VERSION",
    "Centring",
    "CoreImage",
    "Feed",
    "Fire",
    "HostStep",
    "Image",
    "LayerProbe",
    "Load",
    "Probe",
    "ResultWindow",
    "Step",
    "Tail",
    "Tensor",
]
