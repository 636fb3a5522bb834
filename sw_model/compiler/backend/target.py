"""The chip that a network is compiled for."""

from dataclasses import dataclass

from sw_model.formats.config import (
    ALL_FEATURES,
    MAX_CORE_KB,
    MAX_RTL_MESH,
    Config,
    MeshSize,
    check_chip,
    check_mesh,
)
from sw_model.formats.words import QUAD, Feature


@dataclass(frozen=True)
class Target:
    mesh: MeshSize = (12, 12)  # An image may use less of it.
    core_kb: int = MAX_CORE_KB
    features: Feature = ALL_FEATURES
    lanes: int = 4  # The image runs on any number, and is tuned for this one.
    chip: MeshSize | None = None  # The mesh is made of joined chips of this size.

    def __post_init__(self) -> None:
        check_mesh(self.mesh)
        if self.chip is not None:
            check_chip(self.chip)
        Config(self.core_kb, self.lanes)  # This refuses a size that no core has.

    @property
    def core_count(self) -> int:
        return self.mesh[0] * self.mesh[1]

    @property
    def rtl_mesh(self) -> MeshSize:
        """What is beyond the largest hardware would speed nothing up."""
        columns, rows = self.mesh
        return min(columns, MAX_RTL_MESH), min(rows, MAX_RTL_MESH)

    @property
    def core_words(self) -> int:
        return Config(core_kb=self.core_kb).words

    @property
    def most_states(self) -> int:
        """The number of neurons that the chip could hold, if it held nothing else."""
        return self.core_count * self.core_words * QUAD

    def advice(self, *remedies: str) -> str:
        """End a message with these remedies, and with larger cores if there are any."""
        if self.core_kb < MAX_CORE_KB:
            remedies = (*remedies, f"a larger --core-kb (up to {MAX_CORE_KB})")
        return f". Try {', or '.join(remedies)}" if remedies else ""
