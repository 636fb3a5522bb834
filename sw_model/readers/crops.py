"""The part of a sensor or a picture that --crop keeps."""

from collections.abc import Sequence
from numbers import Integral
from typing import NamedTuple

from sw_model.errors import SyncompError

CENTRE = "centre"
Size = tuple[int, int]  # width and height
Crop = str | Sequence[int]  # CENTRE, or x and y, which the width and the height may follow


class Region(NamedTuple):
    x: int
    y: int
    width: int
    height: int

    def __str__(self) -> str:
        return f"{self.width}x{self.height} at {self.x},{self.y}"


def are_whole(values: object, counts: Sequence[int], lowest: int) -> bool:
    """Tell whether these are so many whole numbers, none of which is too low or absurdly high."""
    return (
        isinstance(values, list | tuple)
        and len(values) in counts
        and all(isinstance(own, Integral) and lowest <= int(own) < 1 << 24 for own in values)
    )


def check_crop(crop: Crop | None) -> None:
    if crop is None or (isinstance(crop, str) and crop == CENTRE):
        return
    if not (are_whole(crop, (2, 4), lowest=0) and 0 not in list(crop)[2:]):
        raise SyncompError(f"--crop takes {CENTRE}, X,Y or X,Y,WIDTH,HEIGHT, not {crop!r}")


def has_its_own_size(crop: Crop) -> bool:
    return not isinstance(crop, str) and len(crop) == 4


def region_of(crop: Crop, whole: Size, wanted: Size) -> Region:
    """A crop that gives no size of its own has the `wanted` one."""
    if isinstance(crop, str):
        return Region((whole[0] - wanted[0]) // 2, (whole[1] - wanted[1]) // 2, *wanted)
    x, y, width, height = (*crop, *wanted)[:4]
    return Region(x, y, width, height)


def largest_of_shape(whole: Size, shape: Size) -> Size:
    """The largest size within `whole` that has the proportions of `shape`."""
    scale = min(whole[0] / shape[0], whole[1] / shape[1])
    return max(1, round(scale * shape[0])), max(1, round(scale * shape[1]))


def check_within(region: Region, whole: Size, what: str) -> None:
    fits = region.x + region.width <= whole[0] and region.y + region.height <= whole[1]
    if min(region.x, region.y) < 0 or not fits:
        raise SyncompError(f"the crop, {region}, reaches beyond the {whole[0]}x{whole[1]} {what}")
