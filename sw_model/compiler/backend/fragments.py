"""What the cut pass makes: parts of a feature map, each of which becomes a population."""

from bisect import bisect_right
from dataclasses import dataclass, field
from typing import NamedTuple

from sw_model.compiler.backend.pieces import Piece
from sw_model.compiler.ir.graph import Layer
from sw_model.errors import SyncompError
from sw_model.formats.offsets import Box
from sw_model.formats.words import quads


class DoesNotFit(SyncompError):
    pass


@dataclass(eq=False)
class Fragment:
    layer: Layer
    box: Box
    pieces: list[Piece]
    targets: list["Target"]
    grid: int = 0  # if set, it and its aligned sources are cut at every multiple of this
    core: int | None = None  # None for an input that the host fires
    offset: int = 0  # of its states, among the core's
    sharers: list["Fragment"] = field(
        default_factory=list
    )  # the fragments that use some of those words

    @property
    def state_words(self) -> int:
        return self.box.h * self.box.w * quads(self.box.d) * self.layer.state_planes

    @property
    def descriptors(self) -> int:
        """At most: one for each channel that an edge spans."""
        edges = [piece.edge for piece in self.pieces]
        spans = ((int(e.channels[-1] - e.channels[0] + 1), e.is_aligned) for e in edges)
        return sum(
            min(span, self.grid) if aligned and self.grid else span for span, aligned in spans
        )

    def channels(self, c0: int, d: int) -> "Fragment":
        box = self.box._replace(c0=c0, d=d)
        pieces = [piece for piece in self.pieces if len(piece.weights.within(c0, d).rows)]
        return Fragment(
            self.layer, box, pieces, [t for t in self.targets if t.reads(box)], self.grid
        )


class Target(NamedTuple):
    """Piece number `piece` of a fragment, and the source channels that it reads."""

    fragment: Fragment
    piece: int
    channels: list[int]

    def overlaps(self, box: Box) -> bool:
        return self.fragment.pieces[self.piece].projection.connects(box, self.fragment.box)

    def reads(self, box: Box) -> bool:
        before = bisect_right(self.channels, box.c0 - 1)
        return before < len(self.channels) and self.channels[before] < box.c0 + box.d
