"""Edges as the hardware sees them: kernels that span at most 16x16, each behind its own axon."""

from itertools import product
from typing import NamedTuple

import numpy as np

from sw_model.compiler.backend.weights import Weights
from sw_model.compiler.ir.axes import Part, Run, best_shifts
from sw_model.compiler.ir.graph import Edge
from sw_model.errors import SyncompError
from sw_model.formats.numbers import (
    decode_weights,
    encode_weights,
    fitting_exponent,
    peaks_of,
    quads_per_word,
)
from sw_model.formats.offsets import Box, Projection
from sw_model.formats.words import Feature, Kernel, WeightFormat


class Piece(NamedTuple):
    projection: Projection  # with the kernel's whole span
    weights: Weights
    dilations: tuple[int, int]  # y, x

    @property
    def edge(self) -> Edge:
        return self.weights.edge


class Encoder:
    """Rounds weights to their format. Each is encoded once, however many fragments use it."""

    def __init__(self, features: Feature) -> None:
        self._features = features
        self._shifts: dict[Edge, tuple[int, int]] = {}
        self._encoded: dict[tuple[object, ...], Weights] = {}

    def shifts(self, edge: Edge) -> tuple[int, int]:
        if edge not in self._shifts:
            self._shifts[edge] = best_shifts(edge.y, edge.x)
        return self._shifts[edge]

    def runs(self, edge: Edge) -> tuple[list[Run], list[Run]]:
        us, sl = self.shifts(edge)
        dilate = Feature.DILATION in self._features and not sl
        return edge.y.runs(us, sl, dilate), edge.x.runs(us, sl, dilate)

    def words_a_quad(self, edge: Edge) -> list[int]:
        """For each kernel that one source channel needs, where it needs the most."""
        rows, columns = (
            max(([len(part.matrix) for part in run.parts] for run in runs), key=sum)
            for runs in self.runs(edge)
        )
        per_word = quads_per_word(WeightFormat.FP16 if edge.exact else edge.format)
        return [-(-kh * kw // per_word) for kh, kw in product(rows, columns)] or [1]

    def pieces(self, edge: Edge, tile: Box) -> list[Piece]:
        """What feeds a destination tile, which lies within one run of each axis."""
        us, sl = self.shifts(edge)
        rows, columns = (
            next(run.parts for run in runs if run.start <= start < run.stop)
            for runs, start in zip(self.runs(edge), (tile.y0, tile.x0), strict=True)
        )
        pieces = []
        for y, x in product(rows, columns):
            projection = Projection(x.span, y.span, x.pad, y.pad, sl, us)
            if projection.connects(Box(0, 0, 0, *edge.source.shape), tile):
                pieces.append(Piece(projection, self._weights(edge, y, x), (y.step, x.step)))
        return pieces

    def _weights(self, edge: Edge, y: Part, x: Part) -> Weights:
        dilated = max(y.step, x.step) > 1
        key = (edge, y.matrix.tobytes(), x.matrix.tobytes(), dilated)
        if key in self._encoded:
            return self._encoded[key]
        values = edge.weights
        if not all(np.array_equal(p.matrix, np.eye(p.matrix.shape[1])) for p in (y, x)):
            values = np.einsum("ay,ndyx,bx->ndab", y.matrix, values, x.matrix, optimize=True)
        may_list = Feature.SPARSE in self._features and not dilated
        for own in (WeightFormat.INT8, WeightFormat.FP16) if edge.exact else (edge.format,):
            peaks = peaks_of(values, own)
            finite = np.isfinite(peaks).all()
            exponents = fitting_exponent(peaks if finite else 0, own)
            if not finite or exponents.max() > Kernel.fields()["exponent"].highest:
                raise SyncompError(f"a weight of {peaks.max():g} is beyond what a kernel can hold")
            codes = encode_weights(values, own, exponents)
            sl = self.shifts(edge)[1]
            self._encoded[key] = Weights(edge, codes, exponents.ravel(), own, sl, may_list)
            if edge.exact and (decode_weights(codes, own, exponents) == values).all():
                break
        return self._encoded[key]
