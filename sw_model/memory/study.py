"""One network's memory under each scheme."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from math import ceil
from pathlib import Path

from sw_model.compiler.backend.target import Target
from sw_model.compiler.driver import import_model
from sw_model.compiler.frontend.nir_import.file import is_nir_file
from sw_model.compiler.ir.graph import Graph
from sw_model.compiler.options import CompileOptions
from sw_model.compiler.pipeline import compile_graph, passes_for, run_passes
from sw_model.errors import DoesNotFit, SyncompError
from sw_model.formats.config import ALL_FEATURES, MAX_MESH
from sw_model.formats.words import Feature
from sw_model.image.usage import Usage, layer_usage
from sw_model.memory import counting

TITLES = {
    "proposed": "Proposed technique",
    "lut": "LUT",
    "hier_lut": "Hierarchical LUT",
    "compiled": "Compiled by syncomp",
}
UNITS = ("B", "kB", "MB", "GB")  # As in the paper, each is 1,024 times the one before.


@dataclass(frozen=True)
class Scheme:
    layers: counting.ByLayer
    placed_cores: int | None = None  # Only a compiled network has been placed.

    @property
    def usage(self) -> Usage:
        return sum(self.layers.values(), Usage())

    @property
    def cores(self) -> int:
        """The cores that it was placed on, or else the fewest that could hold its bytes."""
        return self.placed_cores or ceil(self.usage.total / counting.CORE_BYTES)

    def figures(self) -> dict[str, int | dict[str, dict[str, int]]]:
        """Return the totals and each layer's bytes, for a JSON file."""
        layers = {name: _whole_bytes(usage) for name, usage in self.layers.items()}
        return {**_whole_bytes(self.usage), "cores": self.cores, "layers": layers}


def _whole_bytes(usage: Usage) -> dict[str, int]:
    parts = {name: round(size) for name, size in asdict(usage).items()}
    return parts | {"total": sum(parts.values())}


@dataclass(frozen=True)
class Study:
    schemes: dict[str, Scheme]
    not_compiled: str = ""  # If the network fits no mesh, this says why.


def unit_for(size: float) -> int:
    """Return the place in `UNITS` of the largest unit that is no larger than `size` bytes."""
    return max((power for power in range(len(UNITS)) if 1024**power <= size), default=0)


def size_text(size: float) -> str:
    power = unit_for(size)
    if power == 0:
        return f"{size:.0f} B"
    return f"{size / 1024**power:.2f} {UNITS[power]}"


def network_graph(model: str, input_shapes: Sequence[Sequence[int]] = ()) -> Graph:
    """Import one of the paper's networks, or a file, and fold its normalisation and sums."""
    from sw_model.memory.networks import NETWORKS  # ONNX takes a second to load.

    build = NETWORKS.get(model.lower().replace("-", ""))
    if build:
        graph = import_model(build(), input_shapes)
    elif not Path(model).exists():
        raise SyncompError(f"{model} is neither a file nor one of {', '.join(NETWORKS)}")
    elif is_nir_file(Path(model)):
        raise SyncompError("the paper's rules are for ONNX models; `compile` sizes an NIR graph")
    else:
        graph = import_model(model, input_shapes)
    run_passes(graph, passes_for(CompileOptions()), last="name layers")
    return graph


def study(graph: Graph) -> Study:
    """Count the graph's memory by the paper's rules, and then compile it, which changes it."""
    schemes = {
        "proposed": Scheme(counting.proposed(graph)),
        "lut": Scheme(counting.lut(graph)),
        "hier_lut": Scheme(counting.hierarchical_lut(graph)),
    }
    # With windows, the mapper would spend what room the cores have left on speed.
    target = Target(mesh=(MAX_MESH, MAX_MESH), features=ALL_FEATURES & ~Feature.WINDOWS)
    try:
        image = compile_graph(graph, CompileOptions(target))
    except DoesNotFit as error:
        return Study(schemes, not_compiled=str(error))
    schemes["compiled"] = Scheme(layer_usage(image), len(image.cores))
    return Study(schemes)
