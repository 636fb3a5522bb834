"""The paper's offset equations: from a convolution and its cuts to axons."""

from dataclasses import dataclass
from typing import NamedTuple

from sw_model.errors import FieldError
from sw_model.formats.words import (
    CHANNEL_LIMIT,
    COORDINATE_LIMIT,
    HIT_UNIT,
    MAX_KERNEL,
    Axon,
    Population,
)


class Box(NamedTuple):
    """A fragment of a feature map: its first neuron and its size."""

    c0: int
    y0: int
    x0: int
    d: int
    h: int
    w: int

    @property
    def slices(self) -> tuple[slice, slice, slice]:
        """Selects the fragment from a [C, H, W] array."""
        return (
            slice(self.c0, self.c0 + self.d),
            slice(self.y0, self.y0 + self.h),
            slice(self.x0, self.x0 + self.w),
        )


class Span(NamedTuple):
    """An axon along one axis. Source `n` lays `k` positions from `(n << us) + offset` on."""

    offset: int
    k: int
    us: int
    sl: int
    size: int  # of the destination

    @property
    def overlap(self) -> int:
        """So many of the sources after any one may reach a neuron that it reaches."""
        return (self.k - 1) >> self.us

    def reached_from(self, sources: range) -> range:
        """From the first neuron that they reach to the last."""
        if not sources:
            return sources
        offset, k, us, sl, size = self
        lowest = (sources.start << us) + offset
        highest = ((sources.stop - 1) << us) + offset + k - 1
        return range(max((lowest + sl) >> sl, 0), min((highest >> sl) + 1, size))

    def landings(self, sources: range) -> tuple[int, int]:
        """How many sources lay their kernel over the destination, and on how many neurons."""
        corners = [(source << self.us) + self.offset for source in sources]
        hits = sum(-self.k < corner < self.size << self.sl for corner in corners)
        return hits, sum(len(self.reached_from(range(n, n + 1))) for n in sources)


@dataclass(frozen=True)
class Projection:
    """Destination x reads columns (x << sl) - xp + 0..kw - 1 of the upsampled source; y alike."""

    kw: int
    kh: int
    xp: int = 0
    yp: int = 0
    sl: int = 0
    us: int = 0

    def offsets(self, source: Box, destination: Box) -> tuple[int, int]:
        x_off = (source.x0 << self.us) - self.kw + self.xp + 1 - (destination.x0 << self.sl)
        y_off = (source.y0 << self.us) - self.kh + self.yp + 1 - (destination.y0 << self.sl)
        return x_off, y_off

    def spans(self, source: Box, destination: Box) -> tuple[Span, Span]:
        """Along Y, and along X."""
        x_off, y_off = self.offsets(source, destination)
        return (
            Span(y_off, self.kh, self.us, self.sl, destination.h),
            Span(x_off, self.kw, self.us, self.sl, destination.w),
        )

    def connects(self, source: Box, destination: Box) -> bool:
        """Whether any kernel of the source's neurons overlaps the destination."""
        x_off, y_off = self.offsets(source, destination)
        return (
            x_off <= (destination.w - 1) << self.sl
            and y_off <= (destination.h - 1) << self.sl
            and ((source.w - 1) << self.us) + x_off + self.kw > 0
            and ((source.h - 1) << self.us) + y_off + self.kh > 0
        )

    def axon(
        self, source: Box, destination: Box, c_off: int, id_p: int, ad_c: tuple[int, int] = (0, 0)
    ) -> Axon:
        """The axon between two fragments. Raises FieldError if they need cutting further."""
        x_off, y_off = self.offsets(source, destination)
        w, h = (-(-(size << self.sl) // HIT_UNIT) for size in (destination.w, destination.h))
        if not -CHANNEL_LIMIT < c_off < CHANNEL_LIMIT:
            raise FieldError(f"Axon: c_off = {c_off} is beyond {CHANNEL_LIMIT} kernels")
        c_off %= CHANNEL_LIMIT
        axon = Axon(x_off, y_off, self.kw, self.kh, self.us, *ad_c, c_off, id_p, w, h)
        axon.pack()
        return axon


def widest_source(us: int) -> int:
    """A source fragment this wide never needs an offset below -256."""
    return ((COORDINATE_LIMIT - MAX_KERNEL) >> us) + 1


def widest_destination(sl: int) -> int:
    """A destination fragment this wide fits both its descriptor and the hit test."""
    return min(Population.fields()["w"].highest, COORDINATE_LIMIT >> sl)
