"""The memory study: what a network takes under the paper's schemes, and as we compile it."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from math import ceil
from pathlib import Path
from typing import Any

from sw_model.compiler import compile_graph, import_model
from sw_model.compiler.backend.fragments import DoesNotFit
from sw_model.compiler.frontend.nir_import import is_nir
from sw_model.compiler.ir.graph import Graph
from sw_model.compiler.passes import lower
from sw_model.errors import SyncompError
from sw_model.formats.config import MAX_MESH
from sw_model.image.usage import Usage, layer_usage
from sw_model.memory import counting

TITLES = {
    "proposed": "Proposed technique",
    "lut": "LUT",
    "hier_lut": "Hierarchical LUT",
    "compiled": "Compiled by syncomp",
}


@dataclass(frozen=True)
class Scheme:
    layers: counting.ByLayer
    placed_cores: int | None = None

    @property
    def usage(self) -> Usage:
        return sum(self.layers.values(), Usage())

    @property
    def cores(self) -> int:
        """As placed, or else the least that could hold the bytes."""
        return self.placed_cores or ceil(self.usage.total / counting.CORE_BYTES)

    def figures(self) -> dict[str, Any]:
        def in_bytes(usage: Usage) -> dict[str, int]:
            parts = {name: round(value) for name, value in asdict(usage).items()}
            return parts | {"total": sum(parts.values())}

        layers = {name: in_bytes(usage) for name, usage in self.layers.items()}
        return in_bytes(self.usage) | {"cores": self.cores, "layers": layers}


@dataclass(frozen=True)
class Study:
    schemes: dict[str, Scheme]
    not_compiled: str = ""  # why, if the network fits no mesh


def size_text(size: float) -> str:
    """As in the paper, a kB is 1,024 bytes."""
    power = min(3, max(0, (int(size).bit_length() - 1) // 10))
    return f"{size / 1024**power:.2f} {' kMG'[power]}B" if power else f"{size:.0f} B"


def network_graph(model: str, input_shapes: Sequence[Sequence[int]] = ()) -> Graph:
    """Of one of the paper's networks, or a file, with normalisation and sums folded."""
    from sw_model.memory.networks import NETWORKS  # ONNX takes a second to load

    build = NETWORKS.get(model.lower().replace("-", ""))
    if not build and not Path(model).exists():
        raise SyncompError(f"{model} is neither a file nor one of {', '.join(NETWORKS)}")
    if not build and is_nir(Path(model)):
        raise SyncompError("the paper's rules are for ONNX models; `compile` sizes an NIR graph")
    graph = import_model(build() if build else model, input_shapes)
    lower.fuse(graph)
    lower.name_uniquely(graph)
    return graph


def study(graph: Graph, **options: Any) -> Study:
    """`options` go to the compiler, which changes `graph`."""
    schemes = {
        "proposed": Scheme(counting.proposed(graph)),
        "lut": Scheme(counting.lut(graph)),
        "hier_lut": Scheme(counting.hierarchical_lut(graph)),
    }
    try:
        image = compile_graph(graph, mesh=(MAX_MESH, MAX_MESH), **options)
    except DoesNotFit as error:
        return Study(schemes, str(error))
    return Study(schemes | {"compiled": Scheme(layer_usage(image), len(image.cores))})
