"""Decoding pictures and videos, upright. Each becomes [rows, columns, channels] of uint8 or uint16.

The channels are grey or RGB, and alpha may follow.
"""

import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from sw_model.errors import SyncompError, require
from sw_model.files import read_file, reading

PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".webp")
VIDEO_SUFFIXES = (".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi", ".mpg", ".mpeg", ".y4m", ".gif")
MAX_PIXELS = 1 << 27

_PICTURE_FORMATS = ("PNG", "JPEG", "BMP", "WEBP")
# A playlist could make FFmpeg open other files, or the network, so only these formats are tried.
_VIDEO_FORMATS = "mov,matroska,avi,mpeg,mpegts,mpegvideo,yuv4mpegpipe,gif"
_PNG_DEPTH_BYTE = 24
_EXIF_ORIENTATION = 0x0112
# What sets a picture upright, for each value of that tag.
_UPRIGHT: dict[int, Callable[[np.ndarray], np.ndarray]] = {
    2: np.fliplr,
    3: lambda pixels: np.rot90(pixels, 2),
    4: np.flipud,
    5: lambda pixels: pixels.swapaxes(0, 1),
    6: lambda pixels: np.rot90(pixels, -1),
    7: lambda pixels: np.rot90(pixels, 2).swapaxes(0, 1),
    8: np.rot90,
}


def read_picture(path: Path) -> np.ndarray:
    pillow = require("PIL.Image", "pictures")
    start = read_file(path, _PNG_DEPTH_BYTE + 1)
    try:
        # Pillow warns of sizes that are refused here, and of EXIF tags that do not matter.
        with warnings.catch_warnings(action="ignore"):
            with pillow.open(path, formats=_PICTURE_FORMATS) as picture:
                _check_size(path, *picture.size)
                if picture.format == "PNG" and start[_PNG_DEPTH_BYTE] == 16:
                    pixels = _deep_png(path)
                else:
                    mode = "L" if picture.mode in ("1", "L", "LA") else "RGB"
                    pixels = np.asarray(picture.convert(mode + "A" * picture.has_transparency_data))
                orientation = picture.getexif().get(_EXIF_ORIENTATION)
    except SyncompError:
        raise
    except pillow.UnidentifiedImageError as error:
        raise SyncompError(f"{path} is damaged, or is no PNG, JPEG, BMP or WebP file") from error
    except Exception as error:  # Each decoder has exceptions of its own.
        raise SyncompError(f"{path} cannot be decoded: {error}") from error
    return _UPRIGHT.get(orientation, np.asarray)(np.atleast_3d(pixels))


def _deep_png(path: Path) -> np.ndarray:
    """Pillow keeps only 8 of the 16 bits of a colour."""
    with reading(path) as file:
        width, height, rows, _ = require("png", "pictures").Reader(file=file).read()
        return np.array([np.asarray(row, np.uint16) for row in rows]).reshape(height, width, -1)


def read_video(path: Path) -> Iterator[np.ndarray]:
    av = require("av", "video")
    options = {"format_whitelist": _VIDEO_FORMATS, "protocol_whitelist": "none"}
    count = 0
    try:
        with (
            reading(path) as file,
            av.open(file, options=options, metadata_errors="ignore") as container,
        ):
            if not container.streams.video:
                raise SyncompError(f"{path} holds no video")
            stream = container.streams.video[0]
            for packet in container.demux(stream):
                if packet.is_corrupt:
                    raise SyncompError(f"{path} is damaged or truncated after frame {count:,}")
                for frame in packet.decode():
                    _check_size(path, frame.width, frame.height)
                    count += 1
                    yield np.rot90(frame.to_ndarray(format="rgb24"), round(frame.rotation / 90))
    except av.FFmpegError as error:
        where = f"after frame {count:,}" if count else "as a video"
        raise SyncompError(f"{path} cannot be decoded {where}: {error.strerror}") from error
    if not count:
        raise SyncompError(f"{path} holds no frames")


def _check_size(path: Path, width: int, height: int) -> None:
    if width * height > MAX_PIXELS:
        raise SyncompError(f"{path} is {width}x{height}, above the limit of {MAX_PIXELS:,} pixels")
