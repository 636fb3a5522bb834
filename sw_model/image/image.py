"""A compiled network, and its file. docs/image.md describes the format."""

import dataclasses
import hashlib
import json
import struct
import typing
from dataclasses import dataclass
from math import prod
from os import PathLike
from pathlib import Path
from types import UnionType
from typing import Any

import numpy as np

from sw_model.errors import SyncompError
from sw_model.files import read_file, write_files
from sw_model.formats.config import MAX_RTL_MESH, Config, check_chip, check_mesh, kilobytes
from sw_model.formats.numbers import Ints, Words
from sw_model.formats.words import HOST_ID, QUAD, TABLE_WORDS, Window
from sw_model.image.model_side import (
    READING_STEPS,
    CellRecord,
    HostStep,
    InputRange,
    LayerProbe,
    Magnifier,
    Tail,
    Tensor,
)

MAGIC = b"SYNCOMP\0"
VERSION = 2
_PREFIX = struct.Struct("<8sII")  # magic, version, length of the JSON header
_DIGEST = hashlib.sha256().digest_size


@dataclass(frozen=True, eq=False)
class CoreImage:
    """`words` are loaded from address 0. The states follow them, up to `used`."""

    x: int
    y: int
    words: Words
    used: int
    names: tuple[str, ...]  # the layer of each population
    corners: tuple[tuple[int, ...], ...] = ()  # the (c, y, x) at which each starts in its layer


@dataclass(frozen=True, eq=False)
class Feed:
    """An input fragment that the host's SCU fires. `index` is [D, H, W], into the inputs."""

    name: str
    index: Ints
    axons: Words
    send_zeros: bool
    by_pixel: bool = False  # or else by channel

    @property
    def streamed(self) -> Ints:
        """`index`, in the order in which the values are sent."""
        return (np.moveaxis(self.index, 0, -1) if self.by_pixel else self.index).ravel()


@dataclass(frozen=True, eq=False)
class Load:
    """An input fragment that the host writes into a population's states, four to a word."""

    core: int  # a place in Image.cores
    address: int
    index: Ints  # into the inputs


@dataclass(frozen=True)
class Fire:
    core: int  # a place in Image.cores
    id_p: int
    window: int = 0  # a packed Window

    @property
    def whole(self) -> "Fire":
        """The same population without a window, which is how tables of populations are keyed."""
        return Fire(self.core, self.id_p)


@dataclass(frozen=True)
class Step:
    """What fires together. The next step starts once the chip is idle."""

    feeds: tuple[Feed, ...]
    fires: tuple[Fire, ...]
    loads: tuple[Load, ...] = ()  # these come first


@dataclass(frozen=True)
class ResultWindow:
    """Where events for the host go: (c, y, x) is result `first + c * plane + y * row + x`."""

    first: int
    plane: int
    row: int


@dataclass(frozen=True, eq=False)
class Image:
    """A compiled network: each core's words, the schedule of a frame, and the host's share."""

    mesh: tuple[int, ...]
    core_kb: int
    cores: tuple[CoreImage, ...]
    steps: tuple[Step, ...]
    inputs: tuple[Tensor, ...]
    windows: tuple[ResultWindow, ...]
    results: int  # values that the chip can send in a frame
    host: tuple[HostStep, ...]
    time: str = "frames"  # independent ones, the "steps" of a spiking network, or "video"
    dt: float = 1.0  # seconds in one of the steps
    resync: int = 0  # a video is cleared and sent whole after so many frames; 0 is never
    tail: Tail | None = None
    needs_single_samples: bool = False  # the model would give other outputs for a whole batch
    magnifiers: tuple[Magnifier, ...] = ()
    probes: tuple[LayerProbe, ...] = ()
    calibrated_error: float | None = None  # on the samples that `--max-error` was given
    rule: str = ""  # how a spiking network's neurons were stepped, in words
    cells: tuple[CellRecord, ...] = ()
    input_ranges: tuple[InputRange, ...] = ()
    chip: tuple[int, ...] = ()  # the columns and rows of one, if it was placed for joined chips

    @property
    def output_names(self) -> list[str]:
        if self.tail is not None:
            return list(self.tail.outputs)
        return [step.name for step in self.host if step.op == "Output"]

    @property
    def feeds(self) -> list[Feed]:
        return [feed for step in self.steps for feed in step.feeds]

    @property
    def fired(self) -> list[Fire]:
        """Each population once, in the order in which they begin to fire."""
        return list(dict.fromkeys(fire.whole for step in self.steps for fire in step.fires))

    @property
    def needed_kb(self) -> int:
        """The least memory in a core that holds it. An older image's `core_kb` may be more."""
        return kilobytes(max(core.used for core in self.cores))

    @property
    def why_no_hardware(self) -> str | None:
        """None if a mesh that can be generated is large enough."""
        if max(self.mesh) <= MAX_RTL_MESH:
            return None
        needed, largest = f"{self.mesh[0]}x{self.mesh[1]}", f"{MAX_RTL_MESH}x{MAX_RTL_MESH}"
        return (
            f"the image needs a {needed} mesh, and the largest hardware is {largest}, so only the "
            "golden model runs it (`syncomp run --on model`). For hardware, compile with "
            f"--mesh {largest}"
        )

    def layer_of(self, fire: Fire) -> str:
        return self.cores[fire.core].names[fire.id_p]

    def check_fits_hardware(self) -> None:
        if self.why_no_hardware:
            raise SyncompError(self.why_no_hardware)

    def clears_before(self, frame: int, period: int) -> bool:
        """Whether the host clears the states before a later frame. Loading clears them too."""
        return self.time != "frames" and frame > 0 and frame % period == 0

    def to_bytes(self) -> bytes:
        blob = bytearray()
        header = json.dumps(_encode(self, blob), separators=(",", ":")).encode()
        header += b" " * (-len(header) % 8)
        body = _PREFIX.pack(MAGIC, VERSION, len(header)) + header + blob
        return body + hashlib.sha256(body).digest()

    def save(self, path: str | PathLike[str]) -> None:
        write_files({Path(path): self.to_bytes()})

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Image":
        data = read_file(Path(path))
        if not data.startswith(MAGIC):
            raise SyncompError(f"{path} is not a syncomp image; make one with `syncomp compile`")
        corrupt = f"{path} is corrupt or truncated; compile it again"
        if len(data) < _PREFIX.size + _DIGEST:
            raise SyncompError(corrupt)
        _, version, length = _PREFIX.unpack_from(data)
        if version > VERSION:
            raise SyncompError(
                f"{path} has format version {version}, and this syncomp reads up to {VERSION}; "
                "upgrade syncomp"
            )
        if hashlib.sha256(data[:-_DIGEST]).digest() != data[-_DIGEST:]:
            raise SyncompError(f"{corrupt} (the checksum does not match)")
        try:
            header = json.loads(data[_PREFIX.size : _PREFIX.size + length])
            image: Image = _decode(cls, header, memoryview(data)[_PREFIX.size + length : -_DIGEST])
            image._check()
        except (LookupError, TypeError, ValueError, SyncompError) as error:
            raise SyncompError(f"{corrupt} ({error})") from error
        return image

    def _check(self) -> None:
        columns, rows = self.mesh
        check_mesh((columns, rows))
        if self.chip:
            chip_columns, chip_rows = self.chip
            check_chip((chip_columns, chip_rows))
        if not self.cores:
            raise ValueError("it has no core")
        if self.time not in ("frames", "steps", "video") or self.resync < 0 or not self.dt > 0:
            raise ValueError("its kind of time is unknown")
        words = Config(core_kb=self.core_kb).words
        for core in self.cores:
            inside = 0 <= core.x < self.mesh[0] and 0 <= core.y < self.mesh[1]
            fits = TABLE_WORDS <= len(core.words) <= core.used <= words
            if not (inside and fits and len(core.names) <= HOST_ID):
                raise ValueError(f"core {core.x},{core.y} does not fit the chip")
            if self.probes and [len(corner) for corner in core.corners] != [3] * len(core.names):
                raise ValueError(f"core {core.x},{core.y} does not say where its populations start")
        for fire in (fire for step in self.steps for fire in step.fires):
            if not (
                0 <= fire.core < len(self.cores)
                and 0 <= fire.id_p < len(self.cores[fire.core].names)
            ):
                raise ValueError("the schedule names a missing population")
            if not 0 <= fire.window < 1 << Window.width():
                raise ValueError("the schedule has an impossible window")
        known = sum(prod(tensor.shape) for tensor in self.inputs)
        if any(feed.index.ndim != 3 or feed.index.max() >= known for feed in self.feeds):
            raise ValueError("a feed reads beyond the inputs")
        for load in (load for step in self.steps for load in step.loads):
            core, end = self.cores[load.core], load.address + load.index.size // QUAD
            in_states = len(core.words) <= load.address < end <= core.used
            if not in_states or load.index.size % QUAD or load.index.max() >= known:
                raise ValueError("an input lies outside a core's states")
        known = self.results
        for step in self.host:
            if step.index.max() >= known:
                raise ValueError(f"{step.name!r} reads beyond the results")
            known += step.index.size * (step.op not in READING_STEPS)
        sizes = {tensor.name: prod(tensor.shape) for tensor in self.inputs}
        for own in self.magnifiers:
            is_even = len(own.places) == len(own.gains) == len(own.offsets)
            if not (is_even and 0 <= min(own.places) <= max(own.places) < sizes[own.input]):
                raise ValueError(f"it names values that input {own.input!r} lacks")
        if any(own.input not in sizes for own in self.input_ranges):
            raise ValueError("it has a range for an input that it lacks")
        if self.tail is not None and self.tail.batch < 1:
            raise ValueError("its tail takes no frames")


def _encode(value: object, blob: bytearray) -> object:
    """The value as JSON. An array is added to `blob`, and its entry says where."""
    if isinstance(value, bytes):
        entry = {"size": len(value), "offset": len(blob)}
        blob += value + bytes(-len(value) % 8)
        return entry
    if isinstance(value, np.ndarray):
        dtype = "<u8" if value.dtype == np.uint64 else "<i4"
        entry = {"type": dtype, "shape": value.shape, "offset": len(blob)}
        blob += value.astype(dtype).tobytes()
        blob += bytes(-len(blob) % 8)
        return entry
    if dataclasses.is_dataclass(value):
        return {f.name: _encode(getattr(value, f.name), blob) for f in dataclasses.fields(value)}
    return [_encode(item, blob) for item in value] if isinstance(value, tuple) else value


def _decode(kind: type, value: Any, blob: memoryview) -> Any:
    """The opposite of `_encode`, led by the annotations of the dataclasses."""
    if isinstance(kind, UnionType):  # of one type and None
        return None if value is None else _decode(typing.get_args(kind)[0], value, blob)
    if kind is bytes:
        return bytes(blob[value["offset"] :][: value["size"]])
    if typing.get_origin(kind) is tuple:
        return tuple(_decode(typing.get_args(kind)[0], item, blob) for item in value)
    if typing.get_origin(kind) is np.ndarray:
        dtype = {"<u8": "<u8", "<i4": "<i4"}[value["type"]]
        array = np.frombuffer(blob, dtype, prod(value["shape"]), value["offset"])
        return array.reshape(value["shape"])
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        types = typing.get_type_hints(kind)
        return kind(**{name: _decode(types[name], item, blob) for name, item in value.items()})
    if not isinstance(value, kind):
        raise TypeError(f"expected {kind.__name__}, found {value!r}")
    return value
