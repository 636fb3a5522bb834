"""An edge's kernels as words, each in the cheaper of its two forms."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sw_model.compiler.ir.graph import Edge
from sw_model.formats import lists
from sw_model.formats.kernels import kernel_words
from sw_model.formats.numbers import Ints, quads_per_word
from sw_model.formats.words import QUAD, WeightFormat

# A list meets more bank conflicts than a dense kernel, and its border entries take cycles too.
_LIST_CYCLES = 1.25


class Slice(NamedTuple):
    """The kernels `rows` of an edge that reach a fragment, and their channels within it."""

    rows: Ints
    first: Ints
    kd: Ints


class Forms(NamedTuple):
    """For each kernel of a slice. A kernel of no words has no synapse."""

    sparse: NDArray[np.bool_]
    words: Ints  # at most


@dataclass(eq=False)
class Weights:
    """An edge's kernels in one size and format. `codes` is [n, kd, kh, kw]."""

    edge: Edge
    codes: Ints
    exponents: Ints
    format: int
    sl: int
    may_list: bool

    def __post_init__(self) -> None:
        # Depthwise kernels use one lane each, so four neighbours share their quads.
        self._one_lane = self.edge.kd == 1 and len(np.unique(self.edge.first)) == len(self.codes)
        self._uniform = self._one_lane and bool((self.codes == self.codes[0]).all())
        self._positions = self.codes.shape[2] * self.codes.shape[3]
        counts = np.count_nonzero(self.codes, axis=(2, 3))
        shares = counts.mean(axis=1) / self._positions
        self._before: Ints | None = None  # [n, kd + 1]: the synapses before each channel
        self.varies = bool(shares.min() < 0.5) and not self._one_lane  # in size, by channel
        if self.varies:
            self._before = np.pad(counts.cumsum(axis=1, dtype=np.int32), [(0, 0), (1, 0)])
        self.mostly_lists = self.may_list and self.varies and shares.mean() < 0.2

    def within(self, c0: int, d: int) -> Slice:
        first = self.edge.first - c0
        rows = np.flatnonzero((first < d) & (first + self.edge.kd > 0))
        start = np.maximum(first[rows], 0)
        return Slice(rows, start, np.minimum(first[rows] + self.edge.kd, d) - start)

    def forms(self, c0: int, d: int) -> Forms:
        """A list is chosen where it takes no more memory, and fewer cycles on four lanes."""
        rows, first, kd = self.within(c0, d)
        beats = self._positions * ((first % QUAD + kd + QUAD - 1) // QUAD)
        dense = -(-beats // quads_per_word(self.format))
        if self._before is None:
            return Forms(np.zeros(len(rows), bool), dense)
        skipped = first + c0 - self.edge.first[rows]
        synapses = self._before[rows, skipped + kd] - self._before[rows, skipped]
        # With stride, a list has an index word and four parts, each of whole words.
        listed = synapses // 2 + 5 if self.sl else (synapses + 1) // 2
        cheaper = (listed <= dense) & (_LIST_CYCLES * synapses + 12 * self.sl < beats)
        fits = self.may_list & (first + kd <= lists.DEEPEST) & (listed <= lists.LONGEST[self.sl])
        sparse = cheaper & fits & (synapses > 0)
        return Forms(sparse, np.where(sparse, listed, dense * (synapses > 0)))

    def word_count(self, c0: int, d: int) -> int:
        """At most so many distinct words come from `words`."""
        words = self.forms(c0, d).words
        if self._one_lane:
            words = words[
                : 1 if self._uniform else len(np.unique(self.within(c0, d).first // QUAD))
            ]
        return int(words.sum())

    def words(self, c0: int, d: int) -> list[NDArray[np.uint64]]:
        """The weight words of each kernel of `within`."""
        rows, first, kd = self.within(c0, d)
        if self._one_lane:
            lanes = np.zeros((-(-d // QUAD), QUAD, *self.codes.shape[2:]), self.codes.dtype)
            lanes[first // QUAD, first % QUAD] = self.codes[rows, 0]
            if self._uniform:
                lanes[:] = self.codes[0]
            return list(kernel_words(lanes, 0, self.format)[first // QUAD])
        found: list[NDArray[np.uint64]] = [np.zeros(0, np.uint64)] * len(rows)
        (sparse, sizes), narrow = self.forms(c0, d), self.format != WeightFormat.FP16
        shapes = np.stack([first + c0 - self.edge.first[rows], kd, first % QUAD], axis=1)
        for skipped, depth, lane in np.unique(shapes, axis=0).tolist():
            alike = np.flatnonzero((shapes == (skipped, depth, lane)).all(axis=1))
            codes = self.codes[rows[alike], skipped : skipped + depth]
            for n, own, words in zip(
                alike, codes, kernel_words(codes, lane, self.format), strict=True
            ):
                if sparse[n]:
                    found[n] = lists.list_words(own, first[n], self.sl, narrow)
                elif sizes[n]:
                    found[n] = words
        return found
