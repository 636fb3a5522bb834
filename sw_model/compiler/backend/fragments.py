"""What cutting makes: parts of a feature map, each of which becomes a population."""

from bisect import bisect_left
from dataclasses import dataclass, field
from typing import NamedTuple

from sw_model.compiler.backend.pieces import Piece
from sw_model.compiler.ir.graph import Layer
from sw_model.formats.offsets import Box
from sw_model.formats.words import quads


@dataclass(eq=False)
class Fragment:
    """The neurons in `box`. The `pieces` feed it, and each of its `connections` is an axon."""

    layer: Layer
    box: Box
    pieces: list[Piece]
    connections: list["Connection"]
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
        """An upper bound: a piece has a kernel descriptor for each channel that its edge spans."""
        total = 0
        for piece in self.pieces:
            span = piece.edge.channel_span
            if self.channel_grid is not None and piece.edge.is_aligned:
                span = min(span, self.channel_grid)
            total += span
        return total

    def channels(self, c0: int, d: int) -> "Fragment":
        """Make a fragment of only `d` channels from `c0` on, with what feeds and reads those."""
        box = self.box._replace(c0=c0, d=d)
        pieces = [piece for piece in self.pieces if piece.weights.reaches(c0, d)]
        connections = [each for each in self.connections if each.reads_channels_of(box)]
        return Fragment(self.layer, box, pieces, connections, self.channel_grid)


class Connection(NamedTuple):
    """Piece number `piece` of the `destination` reads these sorted channels of a layer."""

    destination: Fragment
    piece: int
    channels: list[int]

    def reads_pixels_of(self, source: Box) -> bool:
        projection = self.destination.pieces[self.piece].projection
        return projection.connects(source, self.destination.box)

    def pixels_read_of(self, source: Box) -> int:
        """About how many of the destination's pixels read the source."""
        y, x = self.destination.pieces[self.piece].projection.spans(source, self.destination.box)
        return len(y.reached_from(range(source.h))) * len(x.reached_from(range(source.w)))

    def reads_channels_of(self, source: Box) -> bool:
        first = bisect_left(self.channels, source.c0)
        return first < len(self.channels) and self.channels[first] < source.c0 + source.d


def core_count(fragments: list[Fragment]) -> int:
    return 1 + max(fragment.core or 0 for fragment in fragments)
