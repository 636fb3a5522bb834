"""Giving pictures the size, the layout and the range of a model's input."""

import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from math import prod
from pathlib import Path

import numpy as np

from sw_model.errors import SyncompError, require, warn
from sw_model.readers.crops import check_within, has_its_own_size, largest_of_shape, region_of
from sw_model.readers.pictures.files import VIDEO_SUFFIXES, read_picture, read_video
from sw_model.readers.pictures.options import BACKGROUNDS, RANGES, PictureOptions

_LUMA = np.array([19595, 38470, 7471])  # ITU-R BT.601's shares of R, G and B, in 65,536ths
_CHANNEL_COUNTS = (1, 3, 4)  # grey, RGB and RGBA
_MOST_NOTES = 6


@dataclass(frozen=True)
class _Canvas:
    """The model's input, seen as a picture."""

    channels: int
    width: int
    height: int
    has_channels_first: bool


class Pictures:
    """Files of pictures, or one video. `say` is told of all that is done to them."""

    def __init__(
        self, paths: Sequence[Path], options: PictureOptions, say: Callable[[str], None]
    ) -> None:
        if options.pixels is None:
            raise SyncompError(
                "the range of pixels that the model takes is never guessed. Give it: "
                + ", or ".join(f"--pixels {name}" for name in RANGES)
            )
        self.paths = list(paths)
        self.is_video = self.paths[0].suffix.lower() in VIDEO_SUFFIXES
        self._range = RANGES[options.pixels]
        self._options = options
        self._say = say
        self._notes: Counter[str] = Counter()
        self._arrays: dict[tuple[int, ...], np.ndarray] = {}

    def as_array(self, shape: Sequence[int]) -> np.ndarray:
        """Return [pictures, *shape]. It is mapped from a scratch file, as a video may be long."""
        shape = tuple(shape)
        if shape not in self._arrays:
            try:
                with tempfile.TemporaryFile() as scratch:
                    for path, pixels in self._decoded():
                        scratch.write(self._fed(path, pixels, shape).astype(np.float32).tobytes())
                    scratch.flush()
                    self._arrays[shape] = np.memmap(scratch, np.float32, "r").reshape(-1, *shape)
            except OSError as error:
                raise SyncompError(f"cannot write a scratch file: {error.strerror}") from error
            self._report(len(self._arrays[shape]))
        return self._arrays[shape]

    def _decoded(self) -> Iterator[tuple[Path, np.ndarray]]:
        for path in self.paths:
            for pixels, is_turned in read_video(path) if self.is_video else [read_picture(path)]:
                if is_turned:
                    self._notes["Turned upright, as the file asks"] += 1
                yield path, pixels

    def _report(self, count: int) -> None:
        noun = "frame" if self.is_video else "picture"
        self._say(f"Read {count:,} {noun}{'s' * (count > 1)}, as {self._options.pixels}.")
        for note, times in self._notes.most_common(_MOST_NOTES):
            self._say(f"{note}." if times == count else f"{note} ({times:,} of them).")
        if len(self._notes) > _MOST_NOTES:
            self._say("The others were resized alike.")
        self._notes.clear()

    def _fed(self, path: Path, pixels: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        canvas = self._canvas(path, pixels, shape)
        pixels = self._resized(
            self._cropped(path, self._with_channels(path, pixels, canvas), canvas), canvas
        )
        black, white = self._range
        values = pixels * (white - black) / np.iinfo(pixels.dtype).max + black
        if self._options.bgr and canvas.channels > 1:
            values[..., :3] = values[..., 2::-1].copy()
        values -= self._for_channels("--mean", self._options.mean or (0.0,), canvas)
        values /= self._for_channels("--std", self._options.std or (1.0,), canvas)
        return np.moveaxis(values, -1, 0) if canvas.has_channels_first else values

    def _canvas(self, path: Path, pixels: np.ndarray, shape: tuple[int, ...]) -> _Canvas:
        sides = list(shape)
        while len(sides) > 3 and sides[0] == 1:
            del sides[0]
        if prod(sides) == max(sides, default=1):
            return self._flat_canvas(path, pixels, prod(sides))
        sides = [1, *sides] if len(sides) == 2 else sides
        readings = {}
        if len(sides) == 3:
            readings["nchw"] = _Canvas(sides[0], sides[2], sides[1], has_channels_first=True)
            readings["nhwc"] = _Canvas(sides[2], sides[1], sides[0], has_channels_first=False)
        possible = [
            canvas
            for layout, canvas in readings.items()
            if canvas.channels in _CHANNEL_COUNTS and self._options.layout in (None, layout)
        ]
        if not possible:
            raise SyncompError(
                f"the model's input of {list(shape)} is no picture, which has 1, 3 or 4 channels "
                f"{'as --layout says' if self._options.layout else 'first or last'}"
            )
        if len(possible) > 1:
            raise SyncompError(
                f"the model's input of {list(shape)} may have its channels first or last; give "
                "--layout nchw or --layout nhwc"
            )
        return possible[0]

    def _flat_canvas(self, path: Path, pixels: np.ndarray, size: int) -> _Canvas:
        """A flat input tells no width and height, so the picture must have the right ones."""
        height, width, _ = pixels.shape
        if self._options.crop is not None and has_its_own_size(self._options.crop):
            _, _, width, height = region_of(self._options.crop, (width, height), (width, height))
        layout = self._options.layout
        if size == height * width or (size == 3 * height * width and layout):
            return _Canvas(size // (height * width), width, height, layout != "nhwc")
        mend = "resize it first"
        if size == 3 * height * width:
            mend = "give the order of its colours with --layout nchw or --layout nhwc"
        raise SyncompError(
            f"the model takes a flat input of {size:,} values, and {path} is "
            f"{width}x{height}; {mend}"
        )

    def _with_channels(self, path: Path, pixels: np.ndarray, canvas: _Canvas) -> np.ndarray:
        full = np.iinfo(pixels.dtype).max
        has_alpha = pixels.shape[2] in (2, 4)
        colours = pixels[..., :-1] if has_alpha else pixels
        alpha = pixels[..., -1:] if has_alpha else np.full_like(pixels[..., :1], full)
        if canvas.channels < 4 and alpha.min() < full:
            colours = self._opaque(colours, alpha)
        if canvas.channels == 1 and colours.shape[2] == 3:
            self._notes["Turned from colour to grey"] += 1
            return ((colours @ _LUMA + (1 << 15)) >> 16).astype(pixels.dtype)[..., None]
        if canvas.channels > 1 and colours.shape[2] == 1:
            self._notes["Turned from grey to three equal colours"] += 1
            colours = colours.repeat(3, axis=2)
        return np.dstack([colours, alpha]) if canvas.channels == 4 else colours

    def _opaque(self, colours: np.ndarray, alpha: np.ndarray) -> np.ndarray:
        background = self._options.background
        if background is None:
            message = (
                "a picture has transparent pixels, whose colours are taken as they are stored. To "
                "lay it on a background, give --background white or --background black"
            )
            warn(message)
            return colours
        self._notes[f"Laid on {background}"] += 1
        full = np.iinfo(colours.dtype).max
        cover = alpha / full
        mixed = colours * cover + BACKGROUNDS[background] * full * (1 - cover)
        return np.rint(mixed).astype(colours.dtype)

    def _cropped(self, path: Path, pixels: np.ndarray, canvas: _Canvas) -> np.ndarray:
        crop = self._options.crop
        if crop is None:
            return pixels
        whole = (pixels.shape[1], pixels.shape[0])
        wanted = (canvas.width, canvas.height)
        region = region_of(
            crop, whole, largest_of_shape(whole, wanted) if isinstance(crop, str) else wanted
        )
        check_within(region, whole, f"of {path}")
        if region[2:] != whole:
            self._notes[f"Cropped from {whole[0]}x{whole[1]} to {region}"] += 1
        return pixels[region.y :, region.x :][: region.height, : region.width]

    def _resized(self, pixels: np.ndarray, canvas: _Canvas) -> np.ndarray:
        height, width, _ = pixels.shape
        size = (canvas.width, canvas.height)
        if (width, height) == size:
            return pixels
        note = f"Resized from {width}x{height} to the model's {size[0]}x{size[1]}"
        if largest_of_shape((width, height), size) != (width, height):
            note += ", which changes the proportions; --crop centre keeps them"
        self._notes[note] += 1
        pillow = require("PIL.Image", "pictures")
        planes = np.moveaxis(
            pixels if pixels.dtype == np.uint8 else pixels.astype(np.float32), -1, 0
        )
        resized = [pillow.fromarray(own).resize(size, pillow.Resampling.BILINEAR) for own in planes]
        return np.rint(np.dstack(resized).astype(np.float32)).astype(pixels.dtype)

    @staticmethod
    def _for_channels(flag: str, values: tuple[float, ...], canvas: _Canvas) -> np.ndarray:
        if len(values) not in (1, canvas.channels):
            raise SyncompError(
                f"{flag} has {len(values)} values; give one, or one for each of the model's "
                f"{canvas.channels} channel{'s' * (canvas.channels > 1)}"
            )
        return np.array(values)
