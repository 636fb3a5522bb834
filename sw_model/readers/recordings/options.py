"""How the user wants recordings binned."""

from dataclasses import dataclass
from math import inf
from numbers import Integral, Real

from sw_model.errors import SyncompError
from sw_model.readers.crops import Crop, Size, are_whole, check_crop
from sw_model.readers.recordings.recording import MICROSECONDS

FIT = "fit"


@dataclass(frozen=True)
class Binning:
    """The options of `run` that have these names."""

    bin_us: float | None = None
    steps: int | None = None
    time_unit: str | None = None
    sensor: Size | None = None
    crop: Crop | None = None
    downsample: int | Size | str | None = None  # a factor, one each for x and y, or FIT

    def __post_init__(self) -> None:
        if self.steps is not None and not (isinstance(self.steps, Integral) and self.steps >= 1):
            raise SyncompError(f"--steps is a whole number from 1 on, not {self.steps!r}")
        if self.bin_us is not None and not (
            isinstance(self.bin_us, Real) and 0 < self.bin_us < inf
        ):
            raise SyncompError(
                f"a bin lasts a positive number of microseconds, not {self.bin_us!r}"
            )
        if self.time_unit is not None and self.time_unit not in list(MICROSECONDS):
            raise SyncompError(f"--time-unit is s, ms, us or ns, not {self.time_unit!r}")
        if self.sensor is not None and not are_whole(self.sensor, [2], lowest=1):
            raise SyncompError(
                f"--sensor takes a width and a height, as in 34x34, not {self.sensor!r}"
            )
        check_crop(self.crop)
        is_other_text = isinstance(self.downsample, str) and self.downsample != FIT
        if is_other_text or not are_whole(self.factors, [2], lowest=1):
            raise SyncompError(
                f"--downsample takes a factor, as in 4 or 4x3, or {FIT}, not {self.downsample!r}"
            )

    @property
    def factors(self) -> Size:
        """How many columns and rows become one."""
        own = self.downsample
        if own is None or isinstance(own, str):
            return 1, 1
        return own if isinstance(own, list | tuple) else (own, own)

    def given(self) -> list[str]:
        """The flags of the options that are set."""
        return [
            f"--{name.replace('_', '-')}" for name, own in vars(self).items() if own is not None
        ]
