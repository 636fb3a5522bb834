"""The options that say how INPUT is read, for the commands that take one."""

import re
from pathlib import Path
from typing import Annotated

from typer import Argument

from sw_model.errors import SyncompError
from sw_model.readers.crops import CENTRE, Crop, Size
from sw_model.readers.pictures.options import PictureOptions
from sw_model.readers.recordings.options import FIT, Binning
from syncomp.cli.help import PICTURES, RECORDINGS, SPIKING, option
from syncomp.cli.options import whole_numbers

ImageFile = Annotated[Path, Argument(help="An image from `syncomp compile`, or an NIR file.")]
InputFile = Annotated[
    Path, Argument(help="Arrays (.npy, .npz), a picture, a video, a recording, or a folder.")
]
Pixels = Annotated[
    str | None, option(PICTURES, "The model's range, which is 0..1, 0..255 or -1..1.")
]
Bgr = Annotated[bool, option(PICTURES, "The model takes blue first.", "--bgr")]
Mean = Annotated[str | None, option(PICTURES, "Subtract this, as in 0.485,0.456,0.406.")]
Std = Annotated[str | None, option(PICTURES, "Then divide by this standard deviation.")]
PictureLayout = Annotated[
    str | None,
    option(PICTURES, "The model's layout, nchw or nhwc, if the shape does not tell.", "--layout"),
]
Background = Annotated[str | None, option(PICTURES, "White or black, for transparent ones.")]
CropText = Annotated[
    str | None,
    option(
        PICTURES, "Keep a part, also of a recording: centre, X,Y or X,Y,WIDTH,HEIGHT.", "--crop"
    ),
]
Downsample = Annotated[
    str | None, option(RECORDINGS, "Shrink the sensor by a factor, as in 4, or to fit.")
]
Sensor = Annotated[
    str | None, option(RECORDINGS, "The sensor's size, as in 34x34, if the file lacks it.")
]
TimeUnit = Annotated[
    str | None,
    option(
        RECORDINGS, "The unit of time, s, ms, us or ns, if the file lacks it. The default is us."
    ),
]
Columns = Annotated[
    str | None, option(RECORDINGS, "A table's columns, as in x,y,p,t, if it has no header.")
]
DecimalMark = Annotated[
    str | None, option(RECORDINGS, "A CSV file's decimal mark, if that is unclear.")
]
BinLength = Annotated[float | None, option(RECORDINGS, "Microseconds in one step.")]
Steps = Annotated[int | None, option(SPIKING, "Run so many time steps.")]
Framework = Annotated[
    str | None, option(SPIKING, "The rule to compile with, if IMAGE is an NIR file.")
]


def picture_options(
    pixels: str | None,
    bgr: bool,
    mean: str | None,
    std: str | None,
    layout: str | None,
    background: str | None,
    crop: str | None,
) -> PictureOptions:
    return PictureOptions(
        pixels=pixels and pixels.replace(" ", "").replace("\N{MINUS SIGN}", "-"),
        bgr=bgr,
        mean=_parse_reals("--mean", mean),
        std=_parse_reals("--std", std),
        layout=layout and layout.lower(),
        background=background and background.lower(),
        crop=parse_crop(crop),
    )


def binning(
    bin_us: float | None,
    steps: int | None,
    time_unit: str | None,
    sensor: str | None,
    crop: Crop | None,
    downsample: str | None,
) -> Binning:
    return Binning(
        bin_us=bin_us,
        steps=steps,
        time_unit=parse_time_unit(time_unit),
        sensor=parse_sensor(sensor),
        crop=crop,
        downsample=parse_downsample(downsample),
    )


def _parse_reals(flag: str, text: str | None) -> tuple[float, ...]:
    if text is None:
        return ()
    try:
        return tuple(map(float, re.split(r"\s*,\s*|\s+", text.strip().strip("[]()").strip(" ,"))))
    except ValueError:
        raise SyncompError(
            f"{flag} takes one number, or one for each channel, as in 0.5,0.4,0.3, not {text!r}"
        ) from None


def parse_crop(text: str | None) -> Crop | None:
    """What is no list of numbers is passed on as it is, for the options' own check to refuse."""
    if text is None:
        return None
    return CENTRE if text.strip().lower() in (CENTRE, "center") else whole_numbers(text) or text


def parse_sensor(text: str | None) -> Size | None:
    if text is None:
        return None
    sides = whole_numbers(text)
    if not sides or len(sides) != 2:
        raise SyncompError(f"--sensor takes a width and a height, as in 34x34, not {text!r}")
    return sides[0], sides[1]


def parse_downsample(text: str | None) -> Size | str | None:
    if text is None:
        return None
    factors = list(whole_numbers(text) or ())
    if len(factors) in (1, 2):
        return factors[0], factors[-1]
    return FIT if text.strip().lower() == FIT else text


def parse_time_unit(text: str | None) -> str | None:
    return text and text.strip().casefold().replace("\N{GREEK SMALL LETTER MU}", "u")


def parse_columns(text: str | None) -> list[str]:
    return [] if text is None else re.split(r"\s*[,;]\s*|\s+", text.strip())
