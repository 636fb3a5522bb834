"""How the hardware's shifts and kernels express the connectivity along one axis.

Where the pattern of reads repeats with a step that `us` and `sl` can express, the same kernels
serve a whole `Run` of destinations. Anything else (a stride of 3, the border of a bilinear resize)
falls into shorter runs, down to one neuron, and each run becomes its own fragments.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from math import gcd
from typing import NamedTuple

import numpy as np

from sw_model.formats.numbers import Bools, Floats
from sw_model.formats.words import MAX_KERNEL, Kernel

_LONGEST_GAP = 3  # With more zeros in a row than this, a second kernel is cheaper.
_LONGEST_MERGED = 64  # A run stops growing its kernel at this span.

# What one destination reads: the (tap, gain) pairs at each distance, (src << us) - (dst << sl).
Reads = dict[int, tuple[tuple[int, float], ...]]


class AxisKernel(NamedTuple):
    """A hardware kernel along one axis. `matrix` [size, taps] makes it from the edge's taps."""

    pad: int
    matrix: Floats
    dilation: int = 1

    @property
    def size(self) -> int:
        return len(self.matrix)

    @property
    def span(self) -> int:
        return (self.size - 1) * self.dilation + 1


class Run(NamedTuple):
    """The destinations start..stop - 1 all read their sources through the same kernels."""

    start: int
    stop: int
    kernels: tuple[AxisKernel, ...]


@dataclass(frozen=True)
class RunFinder:
    """Finds the runs of one axis under given shifts. With `dilate`, kernels may be dilated."""

    sources: int
    taps: int
    us: int
    sl: int
    dilate: bool
    # Runs that differ only by a shift share their matrices.
    _matrices: dict[tuple[object, ...], Floats] = field(default_factory=dict)

    def runs(self, reads_of: Callable[[int], Reads], repeats: Bools) -> Iterator[Run]:
        """Make each run as long as it can be.

        `repeats` tells, for each destination, whether it reads just as the one before it does.
        """
        start = 0
        beyond_reach = 0  # From this destination on, the shared reads all miss the sources.
        own: Reads = {}
        shared: Reads = {}
        for dst, is_repeat in enumerate(repeats.tolist()):
            if is_repeat and (len(own) == len(shared) or (not own and dst >= beyond_reach)):
                continue
            if not is_repeat:
                own = reads_of(dst)
            if not self._can_join(dst, own, start, shared):
                yield Run(start, dst, self._kernels(shared))
                start = dst
                shared = {}
            shared |= own
            if shared and not own:
                beyond_reach = self._with_source(min(shared)).stop
        yield Run(start, len(repeats), self._kernels(shared))

    def _with_source(self, distance: int) -> range:
        """Return the destinations from which this distance ends among the upsampled sources."""
        last = (self.sources - 1) << self.us
        return range(-(distance >> self.sl), ((last - distance) >> self.sl) + 1)

    def _has_source(self, dst: int, distance: int) -> bool:
        position = (dst << self.sl) + distance
        return position % (1 << self.us) == 0 and 0 <= position >> self.us < self.sources

    def _can_join(self, dst: int, own: Reads, start: int, shared: Reads) -> bool:
        """Tell whether one kernel can serve both `dst` and the run that began at `start`."""
        new = [distance for distance in own if distance not in shared]
        if new and shared:
            span = max(*shared, *new) - min(*shared, *new)
            if span > max(_LONGEST_MERGED, 2 * (max(own) - min(own))):
                return False
        for distance, _ in shared.items() - own.items():
            if self._has_source(dst, distance):
                return False
        # The new reads must fall beside the sources for all earlier destinations of the run.
        for distance in new:
            near = self._with_source(distance)
            earlier = range(max(start, near.start), min(dst, near.stop))
            if any(self._has_source(each, distance) for each in earlier):
                return False
        return True

    def _kernels(self, reads: Reads) -> tuple[AxisKernel, ...]:
        distances = sorted(reads)
        step = gcd(*(distance - distances[0] for distance in distances))
        if not (self.dilate and 1 < step <= Kernel.fields()["dilation_x"].highest):
            step = 1
        kernels = []
        for group in _kernel_groups(distances, step):
            positions = {(distance - group[0]) // step: reads[distance] for distance in group}
            matrix = self._matrix(positions)
            kernels.append(AxisKernel(-group[0], matrix, step if len(group) > 1 else 1))
        return tuple(kernels)

    def _matrix(self, positions: Reads) -> Floats:
        key = tuple(positions.items())
        if key not in self._matrices:
            matrix = np.zeros((max(positions) + 1, self.taps))
            for position, taps in positions.items():
                for tap, gain in taps:
                    matrix[position, tap] += gain
            self._matrices[key] = matrix
        return self._matrices[key]


def _kernel_groups(distances: list[int], step: int) -> list[list[int]]:
    """Group sorted distances so that each group fits one kernel, without long gaps."""
    groups: list[list[int]] = []
    for distance in distances:
        is_near = groups and distance - groups[-1][-1] <= (_LONGEST_GAP + 1) * step
        if is_near and distance - groups[-1][0] < MAX_KERNEL:
            groups[-1].append(distance)
        else:
            groups.append([distance])
    return groups
