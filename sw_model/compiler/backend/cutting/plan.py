"""What a goal tells the cutter."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

from sw_model.compiler.backend.cutting.arena import Lifetime
from sw_model.compiler.backend.cutting.cores import CorePool
from sw_model.compiler.backend.fragments import Fragment
from sw_model.compiler.ir.graph import Graph, Layer


class CutPlan(ABC):
    """One way to cut a graph. By default, it adds no cuts to those that the hardware demands."""

    # A plan that relies on a deep wavefront names the cycles that a step should take.
    step_length: float | None = None

    @abstractmethod
    def core_pool(self, capacity: int) -> CorePool:
        """Make an empty pool of cores, each of which has room for so many words."""

    @abstractmethod
    def lifetimes(self, graph: Graph) -> Mapping[Layer, Lifetime]:
        """Return when each layer needs its states. At other times, another layer may have them."""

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
