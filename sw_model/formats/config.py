"""The one parameter object that the model and the hardware share."""

from collections.abc import Iterable, Sized
from dataclasses import dataclass

from sw_model.errors import SyncompError
from sw_model.formats.words import QUAD, Feature

LANE_COUNTS = (4, 8, 16)
QUEUE_DEPTHS = (2, 4, 8, 16)
EDGE_BITS = (4, 8, 16, 32)
WORDS_PER_KB = 128
MAX_CORE_KB = 256


MAX_MESH = 32  # that the compiler fills
MAX_RTL_MESH = 16  # that the host port can address

MeshSize = tuple[int, int]  # columns, rows


ALL_FEATURES = ~Feature(0)


def kilobytes(words: int) -> int:
    return -(-words // WORDS_PER_KB)


def feature_names(features: Feature) -> str:
    return ", ".join(str(feature.name).lower() for feature in features)


def features_without(names: Iterable[str]) -> Feature:
    """Each name is a feature's, or `all`, or several with commas between."""
    features, known = ALL_FEATURES, {feature_names(f): f for f in Feature} | {"all": ALL_FEATURES}
    for name in ",".join([names] if isinstance(names, str) else names).replace(",", " ").split():
        if name.lower() not in known:
            raise SyncompError(f"--without takes {', '.join(known)}, not {name!r}")
        features &= ~known[name.lower()]
    return features


def chips_for(mesh: MeshSize, chip: MeshSize) -> MeshSize:
    """The columns and rows of chips that hold a mesh."""
    return -(-mesh[0] // chip[0]), -(-mesh[1] // chip[1])


def check_chip(chip: MeshSize) -> None:
    check_mesh(chip, MAX_RTL_MESH, "chip")


def check_mesh(mesh: MeshSize, largest: int = MAX_MESH, name: str = "mesh") -> None:
    if isinstance(mesh, str) or not isinstance(mesh, Sized):
        raise SyncompError(f"a {name} is a pair of columns and rows, as in (2, 2), not {mesh!r}")
    if len(mesh) != 2 or not all(side in range(1, largest + 1) for side in mesh):
        size = "x".join(map(str, mesh))
        raise SyncompError(f"a {name} is from 1x1 to {largest}x{largest}, not {size}")


@dataclass(frozen=True)
class Config:
    """What to generate. No parameter changes a result."""

    core_kb: int = MAX_CORE_KB
    lanes: int = 4
    hit_detection: bool = True
    mesh: MeshSize = (2, 2)
    queue_depth: int = 2
    async_reset: bool = False
    features: Feature = ALL_FEATURES
    reset_data: bool | None = None  # reset the data registers too; None leaves that to the block
    clock_gate: bool = False
    sram: str | None = None  # the process whose macros make the SRAMs; None infers block RAM
    macro_words: int | None = None  # of one macro; None takes the size of least energy
    edges: bool = False  # `top` joins other chips, through a bridge on each link at its edges
    edge_bits: int = 8  # data wires of a bridge, each way

    def __post_init__(self) -> None:
        check_mesh(self.mesh, MAX_RTL_MESH)
        if self.queue_depth not in QUEUE_DEPTHS:
            raise SyncompError(f"an event queue holds 2, 4, 8 or 16, not {self.queue_depth!r}")
        if self.core_kb not in range(1, MAX_CORE_KB + 1):
            raise SyncompError(f"a core holds 1 to {MAX_CORE_KB} kB, not {self.core_kb!r}")
        if self.lanes not in LANE_COUNTS:
            raise SyncompError(f"a core has 4, 8 or 16 lanes, not {self.lanes!r}")
        if self.macro_words is not None and self.sram is None:
            raise SyncompError("--macro-words needs --sram, to say whose macros are meant")
        if self.edge_bits not in EDGE_BITS:
            raise SyncompError(f"a bridge has 4, 8, 16 or 32 data wires, not {self.edge_bits!r}")
        if self.edges and min(self.mesh) == MAX_RTL_MESH:
            raise SyncompError("--edges needs a --mesh below 16x16, as the host reaches no further")

    def described(self) -> dict[str, str]:
        texts = {name.replace("_", " "): str(value).lower() for name, value in vars(self).items()}
        if not self.edges:
            del texts["edge bits"]
        return texts | {
            "mesh": f"{self.mesh[0]}x{self.mesh[1]}",
            "features": feature_names(self.features) or "none",
        }

    def as_options(self) -> str:
        """The options of `syncomp verilog` that give this configuration."""
        left_out = feature_names(~self.features).replace(" ", "")
        options = [
            f"--mesh {self.mesh[0]}x{self.mesh[1]} --core-kb {self.core_kb} --lanes {self.lanes}",
            f"--reset {'async' if self.async_reset else 'sync'}",
            "--hit-detection" if self.hit_detection else "--no-hit-detection",
            "--reset-data" if self.reset_data else "--no-reset-data",
        ]
        options += [f"--without {left_out}"] * bool(left_out)
        options += ["--clock-gate"] * self.clock_gate
        options += [f"--edges --edge-bits {self.edge_bits}"] * self.edges
        options += [f"--sram {self.sram}"] * bool(self.sram)
        return " ".join(options + [f"--macro-words {self.macro_words}"] * bool(self.macro_words))

    @property
    def words(self) -> int:
        return self.core_kb * WORDS_PER_KB

    @property
    def beat_words(self) -> int:
        """State words that one beat can update."""
        return self.lanes // QUAD
