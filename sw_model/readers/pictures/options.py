"""How the user wants pixels turned into a model's values."""

from dataclasses import dataclass

import numpy as np

from sw_model.errors import SyncompError
from sw_model.readers.crops import Crop, check_crop

RANGES = {"0..1": (0.0, 1.0), "0..255": (0.0, 255.0), "-1..1": (-1.0, 1.0)}  # black and white
BACKGROUNDS = {"black": 0.0, "white": 1.0}
LAYOUTS = ("nchw", "nhwc")


@dataclass(frozen=True)
class PictureOptions:
    """The flags that have these names. `mean` and `std` apply last, after `bgr`."""

    pixels: str | None = None
    bgr: bool = False
    mean: tuple[float, ...] = ()
    std: tuple[float, ...] = ()
    layout: str | None = None
    background: str | None = None
    crop: Crop | None = None

    def __post_init__(self) -> None:
        for name, choices in dict(pixels=RANGES, layout=LAYOUTS, background=BACKGROUNDS).items():
            given = getattr(self, name)
            if given is not None and given not in choices:
                raise SyncompError(f"--{name} is one of {', '.join(choices)}, not {given!r}")
        if not np.isfinite([*self.mean, *self.std]).all() or min(self.std, default=1) <= 0:
            raise SyncompError("--mean takes finite numbers, and --std positive ones")
        check_crop(self.crop)

    def given(self) -> list[str]:
        """The flags of the options that are set."""
        return [f"--{name}" for name, value in vars(self).items() if value]
