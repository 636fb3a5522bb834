"""What a goal tells the cutter."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from sw_model.compiler.backend.cutting.cores import CorePool
from sw_model.compiler.backend.fragments import Fragment
from sw_model.compiler.ir.graph import Layer


class CutPlan(ABC):
    """One way to cut a graph. By default, it adds no cuts to those that the hardware demands."""

    @abstractmethod
    def core_pool(self, capacity: int) -> CorePool:
        """Make an empty pool of cores, each of which has room for so many words."""

    @abstractmethod
    def shares_states(self) -> bool:
        """Tell whether layers on one core may reuse each other's states."""

    def overlapping_layers(self) -> int:
        """Return for how many more layers one keeps its states, so that those can start early."""
        return 0

    def row_cuts(self, layer: Layer) -> Sequence[int]:
        """Return the rows at which a new fragment must start."""
        return ()

    def column_cuts(self, layer: Layer) -> Sequence[int]:
        """Return the columns at which a new fragment must start."""
        return ()

    def channel_cuts(self, layer: Layer) -> Sequence[int]:
        """Return the channels at which a new fragment must start."""
        return ()

    def host_fires(self, layer: Layer) -> bool:
        """Tell whether the host fires the layer, which then takes no room on a core."""
        return layer.is_input

    def in_firing_order(self, fragments: list[Fragment]) -> list[Fragment]:
        """Order the fragments of one layer."""
        return fragments
