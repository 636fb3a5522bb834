"""The files of event cameras. Faery decodes them all but N-MNIST's."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from sw_model.apart import failure_of
from sw_model.errors import SyncompError, require
from sw_model.files import read_file, reading
from sw_model.readers.recordings.recording import CHUNK, Events, Recording

# Faery needs a size for a file that gives none. These are the largest that the formats can hold.
_ANY_EVT_SENSOR = (2048, 2048)
_ANY_DAT_SENSOR = (16384, 16384)
_AEDAT_4 = b"#!AER-DAT4.0"
_READ_ALL_PACKETS = """
import sys
from faery.extension import aedat
with aedat.Decoder(sys.argv[1]) as file:
    file.tracks()
    for packet in file:
        pass
"""
_DAT_EVENT_BYTES = 8
_LONGEST_HEADER = 1 << 16

_BIN_EVENT_BYTES = 5
_BIN_OVERFLOW_ROW = 240  # An entry in this row is no event, but adds to the times that follow.
_BIN_OVERFLOW_US = 1 << 13


@contextmanager
def _decoding(path: Path, what: str) -> Iterator[None]:
    try:
        yield
    except (SyncompError, KeyboardInterrupt, GeneratorExit):
        raise
    except BaseException as error:  # A panic of Faery's Rust code is no Exception.
        raise SyncompError(f"{path} is damaged or truncated, or is not {what}: {error}") from error


def _columns(packet: np.ndarray, polarity: str) -> Events:
    return Events(packet["t"], packet["x"], packet["y"], packet[polarity] != 0)


def read_aedat(path: Path) -> Recording:
    start = read_file(path, len(_AEDAT_4))
    if start != _AEDAT_4:
        raise SyncompError(f"{path} is not an AEDAT 4 file: it starts with {start!r}")
    decoder = require("faery.extension", "events").aedat.Decoder
    # A damaged packet can make Faery abort its process, so another one reads the file first.
    if cause := failure_of(_READ_ALL_PACKETS, str(path)):
        raise SyncompError(f"{path} is damaged or truncated: {cause}")
    with _decoding(path, "an AEDAT 4 file"), decoder(path) as file:
        tracks = [track for track in file.tracks() if track.data_type == "events"]
    if len(tracks) != 1:
        raise SyncompError(f"{path} has the events of {len(tracks)} cameras; it needs just one's")

    def chunks() -> Iterator[Events]:
        with _decoding(path, "an AEDAT 4 file"), decoder(path) as file:
            for track, packet in file:
                if track.id == tracks[0].id:
                    yield _columns(packet, "on")

    return Recording(path.name, chunks, tick=1.0, sensor=tracks[0].dimensions)


def read_raw(path: Path) -> Recording:
    """Prophesee's EVT 2 and EVT 3. The header must say which."""
    _header_length(path)
    decoder = require("faery.extension", "events").evt.Decoder
    with _decoding(path, "a Prophesee recording"), decoder(path, _ANY_EVT_SENSOR, None) as file:
        sensor = file.dimensions

    def chunks() -> Iterator[Events]:
        with _decoding(path, "a Prophesee recording"), decoder(path, sensor, None) as file:
            yield from (_columns(own["events"], "on") for own in file if "events" in own)

    return Recording(path.name, chunks, 1.0, None if sensor == _ANY_EVT_SENSOR else sensor)


def read_dat(path: Path) -> Recording:
    # Two bytes follow the header, and give the kind of the events and their size.
    before_events = _header_length(path) + 2
    if (path.stat().st_size - before_events) % _DAT_EVENT_BYTES:
        raise SyncompError(f"{path} is truncated: it ends within an event")
    decoder = require("faery.extension", "events").dat.Decoder
    with _decoding(path, "a Prophesee recording"), decoder(path, _ANY_DAT_SENSOR, None) as file:
        kind, sensor = file.event_type, file.dimensions
    if kind == "trigger":
        raise SyncompError(f"{path} holds triggers, and no events of pixels")

    def chunks() -> Iterator[Events]:
        with _decoding(path, "a Prophesee recording"), decoder(path, sensor, None) as file:
            yield from (_columns(packet, "payload") for packet in file)

    return Recording(path.name, chunks, 1.0, None if sensor == _ANY_DAT_SENSOR else sensor)


def _header_length(path: Path) -> int:
    start = read_file(path, _LONGEST_HEADER)
    length = 0
    while start.startswith(b"% ", length) and b"\n" in start[length:]:
        length = start.index(b"\n", length) + 1
    if not length:
        raise SyncompError(f"{path} is not a Prophesee recording, whose first lines start with '%'")
    return length


def read_bin(path: Path) -> Recording:
    """N-MNIST and N-Caltech101: a byte each for x and y, a bit for p, and 23 for microseconds."""

    def chunks() -> Iterator[Events]:
        overflows = 0
        with reading(path) as file:
            while data := file.read(CHUNK * _BIN_EVENT_BYTES):
                if len(data) % _BIN_EVENT_BYTES:
                    raise SyncompError(
                        f"{path} is truncated, or is not in N-MNIST's format: its size is no "
                        f"multiple of {_BIN_EVENT_BYTES} bytes"
                    )
                entries = np.frombuffer(data, np.uint8).reshape(-1, _BIN_EVENT_BYTES)
                x, y, high, middle, low = entries.astype(np.int64).T
                is_event = y != _BIN_OVERFLOW_ROW
                so_far = overflows + np.cumsum(~is_event)
                t = ((high & 127) << 16 | middle << 8 | low) + so_far * _BIN_OVERFLOW_US
                overflows = int(so_far[-1])
                yield Events(*(column[is_event] for column in (t, x, y, high >> 7)))

    return Recording(path.name, chunks, tick=1.0)


READERS: dict[str, Callable[[Path], Recording]] = {
    ".aedat4": read_aedat,
    ".aedat": read_aedat,
    ".raw": read_raw,
    ".dat": read_dat,
    ".bin": read_bin,
}
