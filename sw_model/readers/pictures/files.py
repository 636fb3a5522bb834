"""Decoding pictures and videos, upright. Each becomes [rows, columns, channels] of uint8 or uint16.

The channels are grey or RGB, and alpha may follow.
"""

import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from sw_model.errors import SyncompError, require, warn
from sw_model.files import read_file, reading

PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".jfif", ".bmp", ".webp")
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


def read_picture(path: Path) -> tuple[np.ndarray, bool]:
    """Also tell whether it had to be turned."""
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
                is_animated = picture.format != "MPO" and getattr(picture, "is_animated", False)
    except SyncompError:
        raise
    except pillow.UnidentifiedImageError as error:
        raise SyncompError(f"{path} is damaged, or is no PNG, JPEG, BMP or WebP file") from error
    except Exception as error:  # Each decoder has exceptions of its own.
        raise SyncompError(f"{path} cannot be decoded: {error}") from error
    if is_animated:
        warn(f"{path} is an animation, of which only the first frame is read")
    return _UPRIGHT.get(orientation, np.asarray)(np.atleast_3d(pixels)), orientation in _UPRIGHT


def _deep_png(path: Path) -> np.ndarray:
    """Pillow keeps only 8 of the 16 bits of a colour."""
    with reading(path) as file:
        width, height, rows, info = require("png", "pictures").Reader(file=file).read()
        pixels = np.array([np.asarray(row, np.uint16) for row in rows]).reshape(height, width, -1)
    if "transparent" not in info:
        return pixels
    is_opaque = (pixels != info["transparent"]).any(axis=2)
    return np.dstack([pixels, is_opaque * np.uint16(0xFFFF)])


def read_video(path: Path) -> Iterator[tuple[np.ndarray, bool]]:
    """Yield each frame, and whether it had to be turned."""
    av = require("av", "video")
    options = {"format_whitelist": _VIDEO_FORMATS, "protocol_whitelist": "none"}
    count, seconds = 0, 0.0
    try:
        with (
            reading(path) as file,
            av.open(file, options=options, metadata_errors="ignore") as video,
        ):
            if not video.streams.video:
                raise SyncompError(f"{path} holds no video")
            for packet in video.demux():
                if packet.pts is not None and packet.time_base:
                    end = (packet.pts + (packet.duration or 0)) * packet.time_base
                    seconds = max(seconds, float(end))
                if packet.stream.index != video.streams.video[0].index:
                    continue
                if packet.is_corrupt:
                    raise SyncompError(f"{path} is damaged or truncated after frame {count:,}")
                for frame in packet.decode():
                    _check_size(path, frame.width, frame.height)
                    count += 1
                    matrix = frame.side_data.get("DISPLAYMATRIX")
                    yield _as_displayed(frame.to_ndarray(format="rgb24"), matrix and bytes(matrix))
            promised = (video.duration or 0) / av.time_base
    except av.FFmpegError as error:
        where = f"after frame {count:,}" if count else "as a video"
        raise SyncompError(f"{path} cannot be decoded {where}: {error.strerror}") from error
    if not count:
        raise SyncompError(f"{path} holds no frames")
    if 0 < seconds < promised * (1 - 2 / count):
        warn(f"{path} ends after {seconds:.3g} of its {promised:.3g} s; it may be truncated")


def _as_displayed(pixels: np.ndarray, matrix: bytes | None) -> tuple[np.ndarray, bool]:
    """A display matrix takes (x, y) to (a x + c y, b x + d y), which may turn or mirror a frame."""
    a, b, _, c, d = np.frombuffer(matrix, np.int32)[:5].tolist() if matrix else (1, 0, 0, 0, 1)
    is_sideways = abs(b) > abs(a)
    across, down = (c, b) if is_sideways else (a, d)
    pixels = pixels.swapaxes(0, 1) if is_sideways else pixels
    shown = pixels[:: -1 if down < 0 else 1, :: -1 if across < 0 else 1]
    return shown, is_sideways or min(across, down) < 0


def _check_size(path: Path, width: int, height: int) -> None:
    if width * height > MAX_PIXELS:
        raise SyncompError(f"{path} is {width}x{height}, above the limit of {MAX_PIXELS:,} pixels")
