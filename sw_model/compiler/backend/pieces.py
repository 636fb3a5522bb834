"""Edges as the hardware sees them: kernels that span at most 16x16, each behind its own axon."""

from bisect import bisect_right
from itertools import product
from typing import NamedTuple

import numpy as np

from sw_model.compiler.backend.target import Target
from sw_model.compiler.backend.weights import AllowedForms, Weights
from sw_model.compiler.ir.graph import Edge, Layer
from sw_model.compiler.ir.runs import AxisKernel, Run
from sw_model.errors import SyncompError
from sw_model.formats.numbers import (
    Floats,
    Ints,
    decode_weights,
    encode_weights,
    fitting_exponent,
    peaks_of,
)
from sw_model.formats.offsets import Box, Projection
from sw_model.formats.words import QUAD, Feature, Kernel, WeightFormat


class Piece(NamedTuple):
    """The part of an edge that one axon carries. The projection has the kernel's dilated span."""

    projection: Projection
    weights: Weights
    dilation_y: int
    dilation_x: int

    @property
    def edge(self) -> Edge:
        return self.weights.edge


class Encoder:
    """Makes an edge's pieces. It rounds each weight once, however many fragments use it."""

    def __init__(self, target: Target) -> None:
        self._features = target.features
        self._lanes = target.lanes
        self._encoded: dict[tuple[Edge, bytes, bytes, bool], Weights] = {}

    def pieces_of(self, layer: Layer, patch: Box) -> list[Piece]:
        """Return those of all its edges."""
        try:
            return [piece for edge in layer.edges for piece in self.pieces(edge, patch)]
        except SyncompError as error:
            raise SyncompError(f"layer {layer.name!r}: {error}") from error

    def pieces(self, edge: Edge, patch: Box) -> list[Piece]:
        """Return the pieces that feed a patch of the destination, which lies within one run."""
        us, sl = edge.shifts
        row_runs, column_runs = edge.runs(self._features)
        whole_source = Box(0, 0, 0, *edge.source.shape)
        pieces = []
        for y, x in product(_kernels_at(row_runs, patch.y0), _kernels_at(column_runs, patch.x0)):
            projection = Projection(x.span, y.span, x.pad, y.pad, sl, us)
            if projection.connects(whole_source, patch):
                pieces.append(Piece(projection, self._weights(edge, y, x), y.dilation, x.dilation))
        return pieces

    def _weights(self, edge: Edge, y: AxisKernel, x: AxisKernel) -> Weights:
        is_dilated = max(y.dilation, x.dilation) > 1
        key = (edge, y.matrix.tobytes(), x.matrix.tobytes(), is_dilated)
        if key not in self._encoded:
            forms = AllowedForms(
                lanes=self._lanes,
                lists=Feature.SPARSE in self._features and not is_dilated,
                abreast=Feature.WINDOWS in self._features and self._lanes > QUAD,
            )
            self._encoded[key] = _encode(edge, _kernel_values(edge, y, x), forms)
        return self._encoded[key]


def _kernels_at(runs: list[Run], position: int) -> tuple[AxisKernel, ...]:
    return runs[bisect_right(runs, position, key=lambda run: run.start) - 1].kernels


def _kernel_values(edge: Edge, y: AxisKernel, x: AxisKernel) -> Floats:
    """Turn the edge's taps into the hardware kernels' positions, as [n, kd, kh, kw]."""
    if all(np.array_equal(matrix, np.eye(matrix.shape[1])) for matrix in (y.matrix, x.matrix)):
        return edge.weights
    return np.einsum("ay,ndyx,bx->ndab", y.matrix, edge.weights, x.matrix, optimize=True)


def _encode(edge: Edge, values: Floats, forms: AllowedForms) -> Weights:
    """An exact edge takes 8 bits if they lose nothing, and otherwise 16."""
    weight_format = WeightFormat.INT8 if edge.exact else edge.format
    codes, exponents = _codes_and_exponents(values, weight_format)
    if edge.exact and (decode_weights(codes, weight_format, exponents) != values).any():
        weight_format = WeightFormat.FP16
        codes, exponents = _codes_and_exponents(values, weight_format)
    return Weights(edge, codes, exponents.ravel(), weight_format, forms)


def _codes_and_exponents(values: Floats, weight_format: WeightFormat) -> tuple[Ints, Ints]:
    peaks = peaks_of(values, weight_format)
    if np.isfinite(peaks).all():
        exponents = fitting_exponent(peaks, weight_format)
        if exponents.max() <= Kernel.fields()["exponent"].highest:
            return encode_weights(values, weight_format, exponents), exponents
    raise SyncompError(f"a weight of {peaks.max():g} is beyond what a kernel can hold")
