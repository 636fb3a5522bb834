"""Edges as the hardware sees them: kernels of at most 16x16, each behind its own axon."""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sw_model.compiler.axes import Part, best_shifts
from sw_model.compiler.graph import Edge
from sw_model.errors import SyncompError
from sw_model.kernels import kernel_words
from sw_model.numbers import (
    Ints,
    decode_weights,
    encode_weights,
    fitting_exponent,
    quads_per_word,
)
from sw_model.offsets import Box, Geometry
from sw_model.words import QUAD, Kernel, WeightFormat


class Slice(NamedTuple):
    """The kernels `rows` of an edge that reach a fragment, and their channels within it."""

    rows: Ints
    first: Ints
    kd: Ints


@dataclass(eq=False)
class Weights:
    """An edge's kernels in one size and format. `codes` is [n, kd, kh, kw]."""

    edge: Edge
    codes: Ints
    exponents: Ints
    format: int

    def __post_init__(self) -> None:
        # Depthwise kernels use one lane each, so four neighbours share their quads.
        self._one_lane = self.edge.kd == 1 and len(np.unique(self.edge.first)) == len(self.codes)
        self._uniform = self._one_lane and bool((self.codes == self.codes[0]).all())

    def within(self, c0: int, d: int) -> Slice:
        first = self.edge.first - c0
        rows = np.flatnonzero((first < d) & (first + self.edge.kd > 0))
        start = np.maximum(first[rows], 0)
        return Slice(rows, start, np.minimum(first[rows] + self.edge.kd, d) - start)

    def word_count(self, c0: int, d: int) -> int:
        """At most so many distinct words come from `words`."""
        _, first, kd = self.within(c0, d)
        quads = (first % QUAD + kd + QUAD - 1) // QUAD
        if self._one_lane:
            quads = quads[: 1 if self._uniform else len(np.unique(first // QUAD))]
        positions = self.codes.shape[2] * self.codes.shape[3]
        return int((-(-positions * quads // quads_per_word(self.format))).sum())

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
        forms = np.stack([first + c0 - self.edge.first[rows], kd, first % QUAD], axis=1)
        for skipped, depth, lane in np.unique(forms, axis=0).tolist():
            alike = np.flatnonzero((forms == (skipped, depth, lane)).all(axis=1))
            codes = self.codes[rows[alike], skipped : skipped + depth]
            for n, words in zip(alike, kernel_words(codes, lane, self.format), strict=True):
                found[n] = words
        return found


class Piece(NamedTuple):
    geometry: Geometry
    weights: Weights

    @property
    def edge(self) -> Edge:
        return self.weights.edge


def largest_parts(edge: Edge) -> list[int]:
    """The positions in each kernel that one source channel needs, where it needs the most."""
    shifts = best_shifts(edge.y, edge.x)
    rows, columns = (
        max(([len(part.matrix) for part in run.parts] for run in axis.runs(*shifts)), key=sum)
        for axis in (edge.y, edge.x)
    )
    return [kh * kw for kh, kw in product(rows, columns)] or [1]


class Encoder:
    """Rounds weights to a format. Each is encoded once, however many fragments use it."""

    def __init__(self, weight_format: int) -> None:
        self._format = weight_format
        self._shifts: dict[Edge, tuple[int, int]] = {}
        self._encoded: dict[tuple[Edge, bytes, bytes], Weights] = {}

    def shifts(self, edge: Edge) -> tuple[int, int]:
        if edge not in self._shifts:
            self._shifts[edge] = best_shifts(edge.y, edge.x)
        return self._shifts[edge]

    def words_for(self, edge: Edge, quads: int) -> int:
        """At most so many words hold this many quads of the edge's weights."""
        return -(-quads // quads_per_word(WeightFormat.FP16 if edge.exact else self._format))

    def pieces(self, edge: Edge, tile: Box) -> list[Piece]:
        """What feeds a destination tile, which lies within one run of each axis."""
        us, sl = self.shifts(edge)
        rows, columns = (
            next(run.parts for run in axis.runs(us, sl) if run.start <= start < run.stop)
            for axis, start in ((edge.y, tile.y0), (edge.x, tile.x0))
        )
        pieces = []
        for y, x in product(rows, columns):
            geometry = Geometry(len(x.matrix), len(y.matrix), x.pad, y.pad, sl, us)
            if geometry.connects(Box(0, 0, 0, *edge.source.shape), tile):
                pieces.append(Piece(geometry, self._weights(edge, y, x)))
        return pieces

    def _weights(self, edge: Edge, y: Part, x: Part) -> Weights:
        key = (edge, y.matrix.tobytes(), x.matrix.tobytes())
        if key not in self._encoded:
            values = edge.weights
            if not all(np.array_equal(p.matrix, np.eye(p.matrix.shape[1])) for p in (y, x)):
                values = np.einsum("ay,ndyx,bx->ndab", y.matrix, values, x.matrix, optimize=True)
            peaks = np.abs(values).max(axis=(1, 2, 3), keepdims=True)
            for weight_format in (
                (WeightFormat.INT8, WeightFormat.FP16) if edge.exact else (self._format,)
            ):
                exponents = fitting_exponent(peaks, weight_format)
                if (
                    not np.isfinite(peaks).all()
                    or exponents.max() > Kernel.fields()["exponent"].highest
                ):
                    raise SyncompError(
                        f"a weight of {peaks.max():g} is beyond what a kernel can hold"
                    )
                codes = encode_weights(values, weight_format, exponents)
                self._encoded[key] = Weights(edge, codes, exponents.ravel(), weight_format)
                if edge.exact and (decode_weights(codes, weight_format, exponents) == values).all():
                    break
        return self._encoded[key]
