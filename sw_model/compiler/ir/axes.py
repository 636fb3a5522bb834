"""Connectivity along one axis: which source coordinates each destination coordinate reads."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from sw_model.compiler.ir.runs import Reads, Run, RunFinder
from sw_model.errors import SyncompError
from sw_model.formats.numbers import Floats, Ints
from sw_model.formats.words import Axon

MAX_TAPS = 1 << 22
MAX_DILATED = 256
_FIXED_COST = 4  # Each run and each kernel costs as much as so many kernel positions.


@dataclass(frozen=True, eq=False)
class Axis:
    """Destination `dst[n]` reads source `src[n]` through weight `tap[n]`, times `gain[n]`.

    There are `sources` source coordinates, `size` destinations and `taps` weights.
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

    @classmethod
    def identity(cls, size: int) -> "Axis":
        return cls.pick(size, np.arange(size))

    @classmethod
    def scatter_all(cls, size: int) -> "Axis":
        """Every destination reads the one source, each through a tap of its own."""
        every = np.arange(size)
        return cls(1, size, size, dst=every, src=np.zeros(size, int), tap=every, gain=np.ones(size))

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

    @property
    def is_identity(self) -> bool:
        every = np.arange(self.size)
        return (
            self.sources == self.size
            and self.taps == 1
            and np.array_equal(self.dst, every)
            and np.array_equal(self.src, every)
            and bool((self.gain == 1).all())
        )

    def tap_totals(self) -> Floats:
        """Return the gain with which each destination uses each tap, as [size, taps]."""
        totals = np.zeros((self.size, self.taps))
        np.add.at(totals, (self.dst, self.tap), self.gain)
        return totals

    def runs(self, us: int, sl: int, dilate: bool = False) -> list[Run]:
        """Divide the destinations into runs, each of which one set of kernels can serve."""
        key = (us, sl, dilate)
        if key not in self._runs:
            finder = RunFinder(self.sources, self.taps, us, sl, dilate)
            self._runs[key] = finder.runs(self._reads(us, sl))
        return self._runs[key]

    def _reads(self, us: int, sl: int) -> list[Reads]:
        reads: list[Reads] = [{} for _ in range(self.size)]
        columns = (self.dst, self.src, self.tap, self.gain.round(6))
        for dst, src, tap, gain in zip(*(column.tolist() for column in columns), strict=True):
            distance = (src << us) - (dst << sl)
            reads[dst][distance] = (*reads[dst].get(distance, ()), (tap, gain))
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
        if self.dilation > 1 and (self.taps - 1) * self.dilation >= MAX_DILATED:
            raise SyncompError(f"its dilated kernel spans more than the limit of {MAX_DILATED}")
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
    fan_out = max(len(np.unique(axis.dst)) / max(1, len(np.unique(axis.src))) for axis in (y, x))
    growth = max(fan_out, y.size / y.sources, x.size / x.sources)
    choices = [(0, 0), (0, 1)]
    if growth > 1:
        highest_us = min(Axon.fields()["us"].highest, int(np.log2(growth)) + 1)
        choices += [(us, 0) for us in range(1, highest_us + 1)]
    return min(choices, key=lambda shifts: _cost(y.runs(*shifts)) * _cost(x.runs(*shifts)))


def _cost(runs: list[Run]) -> int:
    """Count the kernels' positions, and the descriptors and fragments that they need."""
    kernels = [kernel for run in runs for kernel in run.kernels]
    return _FIXED_COST * (len(runs) + len(kernels)) + sum(kernel.size for kernel in kernels)


def run_counts(y: Axis, x: Axis) -> tuple[int, int]:
    """Count the rows and the columns of fragments that these axes need at the least."""
    shifts = best_shifts(y, x)
    return len(y.runs(*shifts)), len(x.runs(*shifts))
