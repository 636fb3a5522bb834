"""Reading and writing NumPy files, without pickle."""

import io
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from sw_model.errors import SyncompError
from sw_model.files import read_file

_NPY = b"\x93NUMPY"
_NPZ = (b"PK\x03\x04", b"PK\x05\x06")  # a zip file, and an empty one


def holds_arrays(path: Path) -> bool:
    return read_file(path, len(_NPY)).startswith((_NPY, *_NPZ))


def read_arrays(path: Path) -> np.ndarray | dict[str, np.ndarray]:
    """The array in a .npy file, or the arrays in a .npz file by name.

    A .npy file is mapped and not read, so it may be larger than this machine's memory.
    """
    is_on_disk = os.path.isfile(path)  # a pipe can be read only once
    data = read_file(path, len(_NPY) if is_on_disk else -1)
    if not data.startswith((_NPY, *_NPZ)):
        raise SyncompError(f"{path} is not a .npy or .npz file; write one with numpy.save")
    try:
        if is_on_disk:
            loaded = np.load(path, mmap_mode="r", allow_pickle=False)
        else:
            loaded = np.load(io.BytesIO(data), allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return loaded
        with loaded:
            return dict(loaded)
    except Exception as error:  # NumPy, zipfile and zlib each have their own
        raise SyncompError(f"{path} is truncated, or holds no plain arrays: {error}") from error


def npy_bytes(array: np.ndarray) -> bytes:
    buffer = io.BytesIO()
    np.lib.format.write_array(buffer, array, allow_pickle=False)
    return buffer.getvalue()


def npz_bytes(arrays: Mapping[str, np.ndarray]) -> bytes:
    """As numpy.savez, which cannot take names such as 'file'."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)
    return buffer.getvalue()
