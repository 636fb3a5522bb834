"""One cut convolution in one core's memory: all that the SCU, ESU and lanes need to run it."""

from collections.abc import Iterator, Sequence
from itertools import pairwise, product

import numpy as np

from sw_model.errors import FieldError
from sw_model.formats.kernels import kernel_words
from sw_model.formats.numbers import (
    Floats,
    decode_weights,
    encode_weights,
    fitting_exponent,
    from_bits,
    to_bits,
)
from sw_model.formats.offsets import Box, Projection
from sw_model.formats.words import (
    MEMORY_WORDS,
    QUAD,
    TABLE_WORDS,
    Directory,
    Firing,
    Kernel,
    Population,
    WeightFormat,
    quads,
)


def cut(shape: Sequence[int], at: Sequence[Sequence[int]] = ((), (), ())) -> list[Box]:
    """The fragments of a [C, H, W] feature map, cut at these channels, rows and columns."""
    spans = [pairwise([0, *sorted(cuts), size]) for size, cuts in zip(shape, at, strict=True)]
    return [
        Box(c0, y0, x0, c1 - c0, y1 - y0, x1 - x0)
        for (c0, c1), (y0, y1), (x0, x1) in product(*spans)
    ]


class MappedConvolution:
    """Axons, descriptors, weights and zeroed states for `weights`, which is [D, C, KH, KW].

    `memory` holds the words, of which the first `used` matter. `weights` holds the weights as
    rounded to their format.
    """

    def __init__(
        self,
        weights: Floats,
        projection: Projection,
        sources: Sequence[Box],
        destinations: Sequence[Box],
        weight_format: int = WeightFormat.FP16,
    ) -> None:
        self.memory = np.zeros(MEMORY_WORDS, "<u8")
        self.used = TABLE_WORDS
        self._projection, self._format, self._destinations = projection, weight_format, destinations
        self._exponent = int(fitting_exponent(np.abs(weights).max(), weight_format))
        self._codes = encode_weights(weights, weight_format, self._exponent)
        self.weights = decode_weights(self._codes, weight_format, self._exponent)
        if 2 * len(destinations) > TABLE_WORDS:
            raise FieldError(f"{len(destinations)} populations do not fit one core")
        self._kernels: dict[tuple[int, int], int] = {}
        for id_p, box in enumerate(destinations):
            self._add_population(id_p, box)
        self._axons: list[tuple[Box, int, int]] = []
        for source in sources:
            axons = [
                projection.axon(source, box, source.c0, id_p).pack()
                for id_p, box in enumerate(destinations)
                if projection.connects(source, box)
            ]
            self._axons.append((source, self._store(axons), len(axons)))

    def _store(self, words: Sequence[int]) -> int:
        address, self.used = self.used, self.used + len(words)
        if self.used > MEMORY_WORDS:
            raise FieldError(f"the convolution needs more than {MEMORY_WORDS} words")
        self.memory[address : self.used] = np.array(words, np.uint64)
        return address

    def _add_population(self, id_p: int, box: Box) -> None:
        projection, channels = self._projection, (box.c0, box.d)
        codes = self._codes[box.slices[0]].swapaxes(0, 1)
        if channels not in self._kernels:  # fragments cut in X or Y share their weights
            shape = (box.d, projection.kw, projection.kh, projection.sl)
            kernels = [
                Kernel(*shape, self._store(row.tolist()), 0, self._format, self._exponent).pack()
                for row in kernel_words(codes, 0, self._format)
            ]
            self._kernels[channels] = self._store(kernels)
        pitch = box.w * quads(box.d)
        start = self._store([0] * (box.h * pitch))
        self.memory[2 * id_p] = Population(box.w, box.h, box.d, start).pack()
        self.memory[2 * id_p + 1] = Directory(self._kernels[channels], len(codes), pitch).pack()

    def firings(self, feature_map: Floats) -> Iterator[Firing]:
        """The non-zero neurons of a [C, H, W] source, fragment by fragment."""
        for box, axons, axon_count in self._axons:
            values = to_bits(feature_map[box.slices])
            for c, y, x in np.argwhere(from_bits(values) != 0).tolist():
                yield Firing(x, y, c, int(values[c, y, x]), axons, axon_count)

    def states(self, memory: np.ndarray) -> Floats:
        """The whole [D, H, W] destination, as `memory` holds it."""
        shape = np.max([np.add(box[:3], box[3:]) for box in self._destinations], axis=0)
        result = np.zeros(shape)
        for id_p, box in enumerate(self._destinations):
            start, depth = Population.unpack(self.memory[2 * id_p]).start, quads(box.d)
            words = memory[start : start + box.h * box.w * depth]
            states = from_bits(words.view("<u2")).reshape(box.h, box.w, depth * QUAD)
            result[box.slices] = states[:, :, : box.d].transpose(2, 0, 1)
        return result
