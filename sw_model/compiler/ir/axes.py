"""Connectivity along one axis: which source coordinates each destination coordinate reads."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from math import inf

import numpy as np

from sw_model.compiler.ir.runs import Reads, Run, RunFinder
from sw_model.errors import SyncompError
from sw_model.formats.numbers import Bools, Floats, Ints
from sw_model.formats.words import Axon

MAX_TAPS = 1 << 23
_FIXED_COST = 4  # Each run and each kernel costs as much as so many kernel positions.


@dataclass(frozen=True, eq=False)
class Axis:
    """Destination `dst[n]` reads source `src[n]` through weight `tap[n]`, times `gain[n]`.

    There are `sources` source coordinates, `size` destinations and `taps` weights. The reads are
    sorted by destination.
    """

    sources: int
    size: int
    taps: int
    dst: Ints
    src: Ints
    tap: Ints
    gain: Floats
    _runs: dict[tuple[int, int, bool], list[Run]] = field(default_factory=dict, repr=False)

    @classmethod
    def table(cls, sources: int, src: Ints, gain: Floats | None = None) -> "Axis":
        """Destination i reads `src[i, tap]`. An entry outside the source reads nothing."""
        size, taps = src.shape
        dst, tap = np.nonzero((src >= 0) & (src < sources))
        gains = np.ones(len(dst)) if gain is None else np.broadcast_to(gain, src.shape)[dst, tap]
        return cls(sources, size, taps, dst, src[dst, tap], tap, gains)

    @classmethod
    def pick(cls, sources: int, src: Sequence[int] | Ints) -> "Axis":
        """Destination i reads only `src[i]`."""
        return cls.table(sources, np.asarray(src)[:, None])

    # Many edges have the same axis of these two kinds, and can then share the search for its runs.

    @staticmethod
    @lru_cache(maxsize=256)
    def identity(size: int) -> "Axis":
        return Axis.pick(size, np.arange(size))

    @staticmethod
    @lru_cache(maxsize=256)
    def scatter(size: int, dst: range) -> "Axis":
        """These destinations read the one source, each through a tap of its own."""
        taps = np.arange(len(dst))
        return Axis(1, size, len(dst), np.array(dst), np.zeros_like(taps), taps, np.ones(len(dst)))

    def one_tap(self) -> "Axis":
        """Make the same reads through a single weight, as pooling and resizing do."""
        keep = self.gain != 0
        tap = np.zeros(int(keep.sum()), int)
        return Axis(
            self.sources, self.size, 1, self.dst[keep], self.src[keep], tap, self.gain[keep]
        )

    def after(self, positions: Ints, sources: int) -> "Axis":
        """Renumber the sources: source i is really `positions[i]` of `sources`, or none if -1."""
        if sources == self.sources and np.array_equal(positions, np.arange(sources)):
            return self
        src = positions[self.src]
        keep = src >= 0
        columns = (self.dst[keep], src[keep], self.tap[keep], self.gain[keep])
        return Axis(sources, self.size, self.taps, *columns)

    def stretches(self, length: int) -> list[tuple["Axis", slice]]:
        """Cut each destination's reads into stretches. Each comes with the taps that it keeps."""
        counts = self.read_counts
        if counts.max() <= length:
            return [(self, slice(None))]
        starts = (np.cumsum(counts) - counts)[self.dst]
        # A window that begins in the padding lacks its first reads, and not its last.
        missing = np.where(self.src[starts] == self.src.min(), counts.max() - counts[self.dst], 0)
        stretch = (np.arange(len(self.dst)) - starts + missing) // length
        found = []
        for number in np.unique(stretch):
            keep = stretch == number
            dst, src, tap, gain = self.dst[keep], self.src[keep], self.tap[keep], self.gain[keep]
            first, last = int(tap.min()), int(tap.max())
            own = Axis(self.sources, self.size, last - first + 1, dst, src, tap - first, gain)
            found.append((own, slice(first, last + 1)))
        return found

    @cached_property
    def read_counts(self) -> Ints:
        """The number of reads that each destination makes."""
        return np.bincount(self.dst, minlength=self.size)

    @cached_property
    def is_identity(self) -> bool:
        every = np.arange(self.size)
        return (
            self.sources == self.size
            and self.taps == 1
            and np.array_equal(self.dst, every)
            and np.array_equal(self.src, every)
            and bool((self.gain == 1).all())
        )

    def runs(self, us: int, sl: int, dilate: bool = False) -> list[Run]:
        """Divide the destinations into runs, each of which one set of kernels can serve."""
        if (us, sl, dilate) not in self._runs:
            self.cost(us, sl, dilate)
        return self._runs[us, sl, dilate]

    def cost(self, us: int, sl: int, dilate: bool = False, most: float = inf) -> float:
        """Count the runs' kernel positions, and the descriptors and fragments that they need.

        The search for the runs is given up once the cost is above `most`.
        """
        key = (us, sl, dilate)
        runs = self._runs.get(key)
        if runs is None:
            finder = RunFinder(self.sources, self.taps, us, sl, dilate)
            ends = np.cumsum(self.read_counts).tolist()
            runs = finder.runs(lambda dst: self._reads(dst, ends, us, sl), self.repeats(us, sl))
        found = []
        total = 0
        for run in runs:
            found.append(run)
            total += _FIXED_COST + sum(_FIXED_COST + kernel.size for kernel in run.kernels)
            if total > most:
                return inf
        self._runs[key] = found
        return total

    def repeats(self, us: int, sl: int) -> Bools:
        """Tell, for each destination, whether it reads just as the one before it does."""
        counts = self.read_counts
        distances = (self.src << us) - (self.dst << sl)
        earlier = np.arange(len(self.dst)) - counts[self.dst]
        differs = distances != distances[earlier]
        differs |= self.tap != self.tap[earlier]
        differs |= self.gain != self.gain[earlier]
        repeats = np.diff(counts, prepend=-1) == 0
        repeats[self.dst[differs]] = False
        return repeats

    def _reads(self, dst: int, ends: list[int], us: int, sl: int) -> Reads:
        own = slice(ends[dst - 1] if dst else 0, ends[dst])
        columns = (self.src[own], self.tap[own], self.gain[own].round(6))
        reads: Reads = {}
        for src, tap, gain in zip(*(column.tolist() for column in columns), strict=True):
            distance = (src << us) - (dst << sl)
            reads[distance] = (*reads.get(distance, ()), (tap, gain))
        return reads


@dataclass(frozen=True)
class SlidingWindow:
    """Destination i reads the sources (i * stride - pad + tap * dilation) / up."""

    sources: int
    size: int
    taps: int
    stride: int = 1
    dilation: int = 1
    pad: int = 0
    up: int = 1
    averages: tuple[int, int] | None = None  # A mean counts the positions in this range.

    def axis(self) -> Axis:
        if self.size * self.taps > MAX_TAPS:
            raise SyncompError(f"output size times kernel size is above the limit of {MAX_TAPS:,}")
        starts = np.arange(self.size)[:, None] * self.stride - self.pad
        positions = starts + np.arange(self.taps) * self.dilation
        gain = None
        if self.averages:
            start, stop = self.averages
            counted = ((positions >= start) & (positions < stop)).sum(axis=1, keepdims=True)
            gain = self.taps / np.maximum(counted, 1)
        between_sources = positions % self.up != 0
        return Axis.table(self.sources, np.where(between_sources, -1, positions // self.up), gain)


def best_shifts(y: Axis, x: Axis) -> tuple[int, int]:
    """Choose the `us` and `sl` that need the fewest and smallest kernels."""
    growth = max(_fan_out(y), _fan_out(x), y.size / y.sources, x.size / x.sources)
    choices = [(0, 0), (0, 1)]
    if growth > 1 and max(y.sources, x.sources) > 1:
        highest_us = min(Axon.fields()["us"].highest, int(np.log2(growth)) + 1)
        choices += [(us, 0) for us in range(1, highest_us + 1)]
    # The likeliest comes first, so that the others can be given up early.
    likeliest = max(choices, key=lambda shifts: y.repeats(*shifts).sum() + x.repeats(*shifts).sum())
    least = y.cost(*likeliest) * x.cost(*likeliest)

    def cost(shifts: tuple[int, int]) -> float:
        rows = y.cost(*shifts, most=least)
        return rows * x.cost(*shifts, most=least / rows + 1)

    return min(choices, key=cost)


def _fan_out(axis: Axis) -> float:
    return np.count_nonzero(axis.read_counts) / max(1, np.count_nonzero(np.bincount(axis.src)))


def run_counts(y: Axis, x: Axis) -> tuple[int, int]:
    """Count the rows and the columns of fragments that these axes need at the least."""
    shifts = best_shifts(y, x)
    return len(y.runs(*shifts)), len(x.runs(*shifts))
