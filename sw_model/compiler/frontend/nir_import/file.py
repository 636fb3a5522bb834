"""Reading an NIR file node by node, so that a fault in it is told with its node and its cause."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from sw_model.compiler.frontend.nir_import.model import CELLS, PARAMETERS, is_graph, kind_of
from sw_model.errors import SyncompError, require
from sw_model.files import read_file

if TYPE_CHECKING:
    from nir import NIRGraph, NIRNode

_HDF5 = b"\x89HDF"


def is_nir_file(path: Path) -> bool:
    return path.suffix.lower() == ".nir" or read_file(path, len(_HDF5)) == _HDF5


def load(path: Path) -> NIRGraph:
    nir = require("nir", "nir")
    graph = _node(nir, f"{path}: the graph", "", _contents(nir, path))
    if not is_graph(graph):
        raise SyncompError(f"the file holds a single {kind_of(graph)} node, not a graph")
    return graph


def _contents(nir: ModuleType, path: Path) -> dict:
    start = read_file(path, len(_HDF5))
    if start != _HDF5:
        cause = "it is not an HDF5 file, which nir.write makes" if start else "it is empty"
        raise SyncompError(f"{path} is not an NIR graph: {cause}")
    try:
        with require("h5py", "nir").File(path, "r") as file:
            keys = list(file)
            if "node" in keys:
                return nir.serialization.hdf2dict(file["node"])
    except Exception as error:  # HDF5 reports damage under many of Python's exceptions.
        cause = "truncated" if "truncated file" in str(error) else "damaged"
        raise SyncompError(f"{path} is {cause} ({error})") from error
    raise SyncompError(f"{path} is an HDF5 file, but holds no NIR graph; it has {keys[:5]}")


def _node(nir: ModuleType, title: str, prefix: str, fields: object) -> NIRNode:
    """Build a node. The package's own check of shapes is left out, as exporters fail it."""
    if not isinstance(fields, dict) or not isinstance(fields.get("type"), str):
        raise SyncompError(f"{title} has no type")
    kind = fields["type"]
    if not isinstance(getattr(nir, kind, None), type):
        raise SyncompError(f"{title} is of type {kind!r}, which nir {nir.__version__} lacks")
    try:
        if kind == "NIRGraph":
            nodes = {
                name: _node(nir, f"node {prefix + name!r}", f"{prefix}{name}.", own)
                for name, own in fields["nodes"].items()
            }
            edges = [(start.decode(), end.decode()) for start, end in fields["edges"]]
            return nir.NIRGraph(nodes, edges, type_check=False)
        return nir.dict2NIRNode(_mended(kind, fields))
    except SyncompError:
        raise
    except KeyError as error:
        raise SyncompError(f"{title} ({kind}) lacks its {error.args[0]}") from error
    except Exception as error:  # The package checks by assertion, and by trying.
        raise SyncompError(f"{title} ({kind}) is malformed: {error}") from error


def _mended(kind: str, fields: dict) -> dict:
    """Make the fields that the package refuses, but whose meaning is plain, acceptable to it."""
    if kind == "Flatten" and np.size(fields.get("input_type", ())) == 0:
        return fields | {"input_type": None}
    if kind in CELLS:
        keys = [key for key in PARAMETERS if key in fields]
        with suppress(ValueError):
            spread = np.broadcast_arrays(*(fields[key] for key in keys))
            return fields | dict(zip(keys, spread, strict=True))
        shapes = {key: list(np.shape(fields[key])) for key in keys}
        raise ValueError(f"the shapes of its parameters do not match: {shapes}")
    return fields
