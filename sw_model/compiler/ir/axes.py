"""Connectivity along one axis, and how to express it with shifts and a kernel.

An `Axis` lists which source coordinate each destination coordinate reads. Where that pattern
repeats with a step that `us` and `sl` can express, one kernel serves a whole `Run` of
destinations. Anything else (a stride of 3, the border of a bilinear resize) falls into shorter
runs, down to one neuron, and each run becomes its own fragments.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import gcd
from typing import NamedTuple

import numpy as np

from sw_model.errors import SyncompError
from sw_model.formats.numbers import Floats, Ints
from sw_model.formats.words import MAX_KERNEL, Axon, Kernel

MAX_TAPS = 1 << 22
MAX_DILATED = 256
_LONGEST_GAP = 3  # of zeros within one kernel; beyond it a second axon is cheaper
_LONGEST_MERGED = 64  # a run stops growing its kernel here

_Reads = dict[int, tuple[tuple[int, float], ...]]  # distance -> (tap, gain) pairs


class Part(NamedTuple):
    """A hardware kernel along one axis: `matrix` [size, taps] makes it from the edge's taps."""

    pad: int
    matrix: Floats
    step: int = 1  # the hardware's dilation

    @property
    def span(self) -> int:
        return (len(self.matrix) - 1) * self.step + 1


class Run(NamedTuple):
    start: int
    stop: int
    parts: tuple[Part, ...]


@dataclass(frozen=True, eq=False)
class Axis:
    """Destination `dst[n]` reads source `src[n]` through weight `tap[n]`, times `gain[n]`."""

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
        """`src` is [size, taps]; an entry outside the source reads nothing."""
        dst, tap = np.nonzero((src >= 0) & (src < sources))
        gains = np.ones(len(dst)) if gain is None else np.broadcast_to(gain, src.shape)[dst, tap]
        return cls(sources, *src.shape, dst, src[dst, tap], tap, gains)  # pyright: ignore

    @classmethod
    def pick(cls, sources: int, src: Sequence[int] | Ints) -> "Axis":
        return cls.table(sources, np.asarray(src)[:, None])

    @classmethod
    def identity(cls, size: int) -> "Axis":
        return cls.pick(size, np.arange(size))

    @classmethod
    def gather_all(cls, sources: int) -> "Axis":
        """One destination, with a tap for each source."""
        return cls.table(sources, np.arange(sources)[None])

    @classmethod
    def scatter_all(cls, size: int) -> "Axis":
        """One source, with a tap for each destination."""
        every = np.arange(size)
        return cls(1, size, size, every, np.zeros(size, int), every, np.ones(size))

    def one_tap(self) -> "Axis":
        """The same reads through a single weight, as pooling and resizing need."""
        keep = self.gain != 0
        zeros = np.zeros(int(keep.sum()), int)
        return Axis(
            self.sources, self.size, 1, self.dst[keep], self.src[keep], zeros, self.gain[keep]
        )

    def after(self, positions: Ints, sources: int) -> "Axis":
        """This axis, when its source i is really `positions[i]` of `sources`, or nothing if -1."""
        if sources == self.sources and np.array_equal(positions, np.arange(sources)):
            return self
        src = positions[self.src]
        keep = src >= 0
        columns = (self.dst[keep], src[keep], self.tap[keep], self.gain[keep])
        return Axis(sources, self.size, self.taps, *columns)

    @property
    def is_identity(self) -> bool:
        every = np.arange(self.size)
        same = np.array_equal(self.dst, every) and np.array_equal(self.src, every)
        return (
            same and self.sources == self.size and self.taps == 1 and bool((self.gain == 1).all())
        )

    def tap_totals(self) -> Floats:
        """[size, taps]: the gain with which each destination uses each tap."""
        totals = np.zeros((self.size, self.taps))
        np.add.at(totals, (self.dst, self.tap), self.gain)
        return totals

    def runs(self, us: int, sl: int, dilate: bool = False) -> list[Run]:
        if (us, sl, dilate) not in self._runs:
            self._runs[us, sl, dilate] = self._find_runs(us, sl, dilate)
        return self._runs[us, sl, dilate]

    def _find_runs(self, us: int, sl: int, dilate: bool) -> list[Run]:
        reads: list[_Reads] = [{} for _ in range(self.size)]
        columns = (self.dst, self.src, self.tap, self.gain.round(6))
        for i, j, tap, gain in zip(*(column.tolist() for column in columns), strict=True):
            distance = (j << us) - (i << sl)
            reads[i][distance] = (*reads[i].get(distance, ()), (tap, gain))

        def exists(i: int, distance: int) -> bool:
            position = (i << sl) + distance
            return position % (1 << us) == 0 and 0 <= position >> us < self.sources

        def extends(kernel: _Reads, start: int, i: int) -> bool:
            new = [d for d in reads[i] if d not in kernel]
            if new and kernel:
                span = max(*kernel, *new) - min(*kernel, *new)
                if span > max(_LONGEST_MERGED, 2 * (max(reads[i]) - min(reads[i]))):
                    return False
            agrees = all(reads[i].get(d) == taps for d, taps in kernel.items() if exists(i, d))
            return agrees and not any(exists(e, d) for d in new for e in range(start, i))

        runs: list[Run] = []
        start, kernel = 0, {}
        for i in range(self.size):
            if not extends(kernel, start, i):
                runs.append(Run(start, i, self._parts(kernel, dilate)))
                start, kernel = i, {}
            kernel |= reads[i]
        return [*runs, Run(start, self.size, self._parts(kernel, dilate))]

    def _parts(self, kernel: _Reads, dilate: bool) -> tuple[Part, ...]:
        step = gcd(*(distance - min(kernel) for distance in kernel))
        step = step if dilate and 1 < step <= Kernel.fields()["dilation_x"].highest else 1
        groups: list[list[int]] = []
        for distance in sorted(kernel):
            near = groups and distance - groups[-1][-1] <= (_LONGEST_GAP + 1) * step
            if near and distance - groups[-1][0] < MAX_KERNEL:
                groups[-1].append(distance)
            else:
                groups.append([distance])
        parts = []
        for group in groups:
            matrix = np.zeros(((group[-1] - group[0]) // step + 1, self.taps))
            for distance in group:
                for tap, gain in kernel[distance]:
                    matrix[(distance - group[0]) // step, tap] += gain
            parts.append(Part(-group[0], matrix, step if len(group) > 1 else 1))
        return tuple(parts)


@dataclass(frozen=True)
class SlidingWindow:
    """A sliding window: destination i reads (i * stride - pad + tap * dilation) / up."""

    sources: int
    size: int
    taps: int
    stride: int = 1
    dilation: int = 1
    pad: int = 0
    up: int = 1
    averages: tuple[int, int] | None = None  # the range of positions that a mean counts

    def axis(self) -> Axis:
        if self.size * self.taps > MAX_TAPS:
            raise SyncompError(f"output size times kernel size is above the limit of {MAX_TAPS:,}")
        if self.dilation > 1 and (self.taps - 1) * self.dilation >= MAX_DILATED:
            raise SyncompError(f"its dilated kernel spans more than the limit of {MAX_DILATED}")
        starts = np.arange(self.size)[:, None] * self.stride - self.pad
        at = starts + np.arange(self.taps) * self.dilation
        gain = None
        if self.averages:
            counted = ((at >= self.averages[0]) & (at < self.averages[1])).sum(1, keepdims=True)
            gain = self.taps / np.maximum(counted, 1)
        return Axis.table(self.sources, np.where(at % self.up, -1, at // self.up), gain)


def best_shifts(y: Axis, x: Axis) -> tuple[int, int]:
    """The `us` and `sl` that need the fewest and smallest kernels."""
    growth = max(len(np.unique(a.dst)) / max(1, len(np.unique(a.src))) for a in (y, x))
    spread = max(growth, y.size / y.sources, x.size / x.sources)
    top = min(Axon.fields()["us"].highest, int(np.log2(spread)) + 1) if spread > 1 else 0

    def cost(shifts: tuple[int, int]) -> float:
        # A kernel's fixed cost, in descriptors and fragments, counts as 4 positions an axis.
        sizes = [
            sum(4 + sum(4 + len(part.matrix) for part in run.parts) for run in axis.runs(*shifts))
            for axis in (y, x)
        ]
        return sizes[0] * sizes[1]

    return min([(0, 0), (0, 1), *((us, 0) for us in range(1, top + 1))], key=cost)


def run_counts(y: Axis, x: Axis) -> tuple[int, int]:
    shifts = best_shifts(y, x)
    return len(y.runs(*shifts)), len(x.runs(*shifts))
