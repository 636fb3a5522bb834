"""Reading and writing NumPy files, without pickle."""

import io
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sw_model.errors import SyncompError
from sw_model.files import read_file


def read_arrays(path: Path) -> Any:
    """The array in a .npy file, or the dict of arrays in a .npz file."""
    data = read_file(path)
    if not data.startswith((b"\x93NUMPY", b"PK")):
        raise SyncompError(f"{path} is not a .npy or .npz file; write one with numpy.save")
    try:
        loaded = np.load(io.BytesIO(data), allow_pickle=False)
        return loaded if isinstance(loaded, np.ndarray) else dict(loaded)
    except Exception as error:  # NumPy, zipfile and zlib each have their own
        raise SyncompError(f"{path} is truncated, or holds no plain arrays: {error}") from error


def npz_bytes(arrays: Mapping[str, Any]) -> bytes:
    """As numpy.savez, which cannot take names such as 'file'."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)
    return buffer.getvalue()
