"""An edge's kernels as words, each in the cheaper of its two forms: dense, or a list."""

from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from sw_model.compiler.ir.graph import Edge
from sw_model.formats import lists
from sw_model.formats.kernels import kernel_words
from sw_model.formats.numbers import Bools, Ints, Words, quads_per_word
from sw_model.formats.words import ABREAST, QUAD, WeightFormat, quads, quads_spanned
from sw_model.timing.rules import CYCLES_AN_ENTRY

# With a stride, a list has an index word and four parts, each of whole words.
_STRIDED_LIST_WORDS = 5
_STRIDED_LIST_CYCLES = 12
_MAY_BE_SPARSE = 0.5  # Synapses are counted only if some kernel is less dense than this.
_MOSTLY_SPARSE = 0.2  # Below this density, most kernels become lists.


class KernelSlice(NamedTuple):
    """The kernels `rows` of an edge reach a fragment, in `kd` of its channels from `first` on.

    Each has `skipped` channels that lie before the fragment.
    """

    rows: Ints
    first: Ints
    kd: Ints
    skipped: Ints


class KernelForms(NamedTuple):
    """For each kernel of a slice: whether it is a list, and the most words that it takes.

    A kernel of no words has no synapse.
    """

    sparse: Bools
    words: Ints


class AllowedForms(NamedTuple):
    lanes: int  # A list must be faster than a dense kernel on so many.
    lists: bool
    abreast: bool


class Weights:
    """An edge's kernels in one size and format. `codes` is [n, kd, kh, kw].

    The methods take the channels of a destination fragment: `d` of them, from `c0` on.
    """

    def __init__(
        self,
        edge: Edge,
        codes: Ints,
        exponents: Ints,
        weight_format: WeightFormat,
        allowed: AllowedForms,
    ) -> None:
        self.edge = edge
        self.codes = codes
        self.exponents = exponents
        self.format = weight_format
        self._allowed = allowed
        _, self._sl = edge.shifts
        self._positions = codes.shape[2] * codes.shape[3]
        self._firsts: list[int] = np.unique(edge.first).tolist()
        # Depthwise kernels use one lane each, so four neighbours share their words, or 16 abreast.
        self._one_lane = edge.kd == 1 and len(self._firsts) == len(codes)
        self.abreast = allowed.abreast and self._one_lane and len(codes) > QUAD
        self._all_equal = self._one_lane and bool((codes == codes[0]).all())

        synapses = np.count_nonzero(codes, axis=(2, 3))
        densities = synapses.mean(axis=1) / self._positions
        self.size_varies = bool(densities.min() < _MAY_BE_SPARSE) and not self._one_lane
        self.mostly_lists = allowed.lists and self.size_varies and densities.mean() < _MOSTLY_SPARSE
        # Entry [n, c] counts the synapses of kernel n before its channel c.
        self._synapses_before: Ints | None = None
        if self.size_varies:
            totals = synapses.cumsum(axis=1, dtype=np.int32)
            self._synapses_before = np.pad(totals, [(0, 0), (1, 0)])

    @property
    def _sharing(self) -> int:
        """So many neighbouring depthwise kernels have the same words."""
        return ABREAST if self.abreast else QUAD

    def reaches(self, c0: int, d: int) -> bool:
        """Tell whether any kernel is `within` the channels."""
        place = bisect_right(self._firsts, c0 - self.edge.kd)
        return place < len(self._firsts) and self._firsts[place] < c0 + d

    def within(self, c0: int, d: int) -> KernelSlice:
        starts = self.edge.first - c0
        rows = np.flatnonzero((starts < d) & (starts + self.edge.kd > 0))
        starts = starts[rows]
        first = np.maximum(starts, 0)
        kd = np.minimum(starts + self.edge.kd, d) - first
        return KernelSlice(rows, first, kd, skipped=first - starts)

    def forms(self, c0: int, d: int) -> KernelForms:
        """A list is chosen where it takes no more memory, and fewer cycles."""
        rows, first, kd, skipped = self.within(c0, d)
        depth = quads_spanned(first, kd) * (quads(ABREAST) if self.abreast else 1)
        dense_cycles = self._positions * -(-depth * QUAD // self._allowed.lanes)
        dense_words = -(-self._positions * depth // quads_per_word(self.format))
        if self._synapses_before is None:
            return KernelForms(np.zeros(len(rows), bool), dense_words)

        synapses = self._synapses_before[rows, skipped + kd] - self._synapses_before[rows, skipped]
        if self._sl:
            list_words = synapses // 2 + _STRIDED_LIST_WORDS
            list_cycles = CYCLES_AN_ENTRY * synapses + _STRIDED_LIST_CYCLES
        else:
            list_words = (synapses + 1) // 2
            list_cycles = CYCLES_AN_ENTRY * synapses
        cheaper = (list_words <= dense_words) & (list_cycles < dense_cycles)
        possible = (first + kd <= lists.DEEPEST) & (list_words <= lists.LONGEST[self._sl])
        sparse = self._allowed.lists & cheaper & possible & (synapses > 0)
        words = np.where(sparse, list_words, dense_words)
        return KernelForms(sparse, np.where(synapses > 0, words, 0))

    def word_count(self, c0: int, d: int) -> int:
        """Return an upper bound on what `words` takes, if equal kernels are stored once."""
        words = self.forms(c0, d).words
        if self._all_equal:
            words = words[:1]
        elif self._one_lane:
            words = words[: len(np.unique(self.within(c0, d).first // self._sharing))]
        return int(words.sum())

    def words(self, c0: int, d: int) -> list[Words]:
        """Return the weight words of each kernel that is `within` the channels."""
        if self._one_lane:
            return self._one_lane_words(c0, d)
        rows, first, kd, skipped = self.within(c0, d)
        forms = self.forms(c0, d)
        is_narrow = self.format != WeightFormat.FP16
        found: list[Words] = [np.zeros(0, np.uint64)] * len(rows)
        # Kernels that are cut and aligned alike are packed in one go.
        shapes = np.stack([skipped, kd, first % QUAD], axis=1)
        for start, depth, lane in np.unique(shapes, axis=0).tolist():
            alike = np.flatnonzero((shapes == (start, depth, lane)).all(axis=1))
            codes = self.codes[rows[alike], start : start + depth]
            dense = kernel_words(codes, lane, self.format)
            for n, own_codes, dense_words in zip(alike, codes, dense, strict=True):
                if forms.sparse[n]:
                    found[n] = lists.list_words(own_codes, first[n], self._sl, is_narrow)
                elif forms.words[n]:
                    found[n] = dense_words
        return found

    def _one_lane_words(self, c0: int, d: int) -> list[Words]:
        """Give neighbouring kernels the same words, in which each has its own lane."""
        rows, first, _, _ = self.within(c0, d)
        group, lane = np.divmod(first, self._sharing)
        shape = (-(-d // self._sharing), self._sharing, *self.codes.shape[2:])
        by_group = np.zeros(shape, self.codes.dtype)
        if self._all_equal:
            by_group[:] = self.codes[0]
        else:
            by_group[group, lane] = self.codes[rows, 0]
        return list(kernel_words(by_group, 0, self.format)[group])
