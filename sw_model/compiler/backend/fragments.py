"""What cutting makes: parts of a feature map, each of which becomes a population."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sw_model.compiler.backend.pieces import Piece
from sw_model.compiler.ir.graph import Edge, Layer
from sw_model.formats.offsets import Box
from sw_model.formats.words import quads


@dataclass(eq=False)
class Fragment:
    """The neurons in `box`. The `pieces` feed it, and each of its `connections` is an axon."""

    layer: Layer
    box: Box
    pieces: list[Piece]
    connections: list["Connection"]
    # The channels at which each layer is sure to be cut.
    planned_cuts: Mapping[Layer, Sequence[int]]
    # If there is a grid, the layer and its aligned sources are cut at every multiple of it.
    channel_grid: int | None = None
    core: int | None = None  # An input that the host fires has none.
    place: tuple[int, int] | None = None  # It is that core's, if the plan has chosen one.
    offset: int = 0  # Its states start at this word among the core's states.
    sharers: list["Fragment"] = field(default_factory=list)  # These use some of the same words.

    @property
    def state_words(self) -> int:
        return self.box.h * self.box.w * quads(self.box.d) * self.layer.state_planes

    @property
    def descriptors(self) -> int:
        """An upper bound. A piece has one for each channel of the source fragments that feed it."""
        return sum(self._descriptors_for(piece.edge) for piece in self.pieces)

    def _descriptors_for(self, edge: Edge) -> int:
        if not edge.is_aligned:
            return edge.channel_span
        cuts = self.planned_cuts[edge.source]
        start = max((cut for cut in cuts if cut <= self.box.c0), default=0)
        end = self.box.c0 + self.box.d
        stop = min((cut for cut in cuts if cut >= end), default=edge.source.depth)
        return min(edge.channel_span, stop - start, self.channel_grid or edge.channel_span)

    def channels(self, c0: int, d: int) -> "Fragment":
        """Make a fragment of only `d` channels from `c0` on, with what feeds and reads those."""
        box = self.box._replace(c0=c0, d=d)
        pieces = [piece for piece in self.pieces if piece.weights.reaches(c0, d)]
        connections = [each for each in self.connections if each.reads_channels_of(box)]
        return Fragment(self.layer, box, pieces, connections, self.planned_cuts, self.channel_grid)


class Connection(NamedTuple):
    """Piece number `piece` of the `destination` reads these sorted channels of a layer."""

    destination: Fragment
    piece: int
    channels: list[int]

    def reads_pixels_of(self, source: Box) -> bool:
        projection = self.destination.pieces[self.piece].projection
        return projection.connects(source, self.destination.box)

    def reads_channels_of(self, source: Box) -> bool:
        first = bisect_left(self.channels, source.c0)
        return first < len(self.channels) and self.channels[first] < source.c0 + source.d


def core_count(fragments: list[Fragment]) -> int:
    return 1 + max(fragment.core or 0 for fragment in fragments)
