"""What an image's memory is used for, counted from its words."""

from collections.abc import Iterator
from dataclasses import astuple, dataclass

import numpy as np

from sw_model.image import CoreImage, Image
from sw_model.image.descriptors import populations, weight_words

WORD_BYTES = 8


@dataclass(frozen=True)
class Usage:
    """Bytes, in the paper's three categories."""

    neurons: float = 0
    connectivity: float = 0
    parameters: float = 0

    @property
    def total(self) -> float:
        return self.neurons + self.connectivity + self.parameters

    def __add__(self, other: "Usage") -> "Usage":
        return Usage(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))


def core_usage(core: CoreImage) -> Iterator[tuple[str, Usage]]:
    """By population. Words that several share count once, for the first."""
    unclaimed = np.ones(core.used, bool)

    def claim(start: int, count: int) -> int:
        fresh = int(unclaimed[start : start + count].sum())
        unclaimed[start : start + count] = False
        return fresh * WORD_BYTES

    for id_p, name, population, directory, axons, kernels in populations(core):
        connectivity = claim(2 * id_p, 2) + claim(directory.block, len(axons))
        connectivity += claim(directory.kernels, directory.kernel_count)
        parameters = claim(
            directory.block + len(axons), population.channels * population.channel_words
        )
        parameters += sum(map(claim, kernels.weights.tolist(), weight_words(kernels).tolist()))
        neurons = claim(population.start, population.h * directory.pitch)
        yield name, Usage(neurons, connectivity, parameters)


def layer_usage(image: Image) -> dict[str, Usage]:
    """The inputs, and then the others in firing order. An input layer has only its axons."""
    by_core = [list(core_usage(core)) for core in image.cores]
    layers: dict[str, Usage] = {}
    entries = [(feed.name, Usage(0, len(feed.axons) * WORD_BYTES)) for feed in image.feeds]
    for name, usage in entries + [by_core[fire.core][fire.id_p] for fire in image.fired]:
        layers[name] = layers.get(name, Usage()) + usage
    return layers
