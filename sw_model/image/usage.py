"""What an image's memory is used for, counted from its words."""

from collections.abc import Iterator
from dataclasses import astuple, dataclass
from typing import Any, NamedTuple

import numpy as np

from sw_model.formats.curves import FUNCTIONS
from sw_model.formats.numbers import quads_per_word
from sw_model.formats.words import (
    Axon,
    Directory,
    Feature,
    Kernel,
    Population,
    Update,
    WeightFormat,
)
from sw_model.golden.esu import read_population
from sw_model.image import CoreImage, Image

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


class Decoded(NamedTuple):
    """One population of a core. `kernels` has arrays for fields."""

    id_p: int
    name: str
    population: Population
    directory: Directory
    axons: list[Axon]
    kernels: Any


def populations(core: CoreImage) -> Iterator[Decoded]:
    for id_p, name in enumerate(core.names):
        population, directory = read_population(core.words, id_p)
        axons = core.words[directory.block :][: population.axon_count]
        kernels = Kernel.unpack_many(core.words[directory.kernels :][: directory.kernel_count])
        yield Decoded(id_p, name, population, directory, [Axon.unpack(a) for a in axons], kernels)


def weight_words(kernels: Any) -> Any:
    per_word = np.array([quads_per_word(f) for f in WeightFormat])[kernels.format]
    quads = kernels.kw * kernels.kh * ((kernels.first % 4 + kernels.kd + 3) // 4)
    words = np.where(kernels.sparse, kernels.kd, -(-quads // per_word))
    return words * (kernels.update != Update.NONE)


def features_of(k: Any) -> Feature:
    """What a kernel needs, or a word of arrays of them."""
    uses = {
        Feature.INT4: k.format == WeightFormat.INT4,
        Feature.SPARSE: k.sparse,
        Feature.DILATION: k.dilation_x * k.dilation_y > 1,
    }
    return Feature(sum(feature for feature, used in uses.items() if np.any(used)))


def needed_features(image: Image) -> Feature:
    features = Feature(0)
    for entry in (entry for core in image.cores for entry in populations(core)):
        features |= features_of(entry.kernels)
        features |= Feature.TABLE * (entry.population.activation in FUNCTIONS)
    return features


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
    """In firing order. An input layer has only its axons."""
    by_core = [list(core_usage(core)) for core in image.cores]
    layers: dict[str, Usage] = {}
    for step in image.steps:
        entries = [(feed.name, Usage(0, len(feed.axons) * WORD_BYTES)) for feed in step.feeds]
        for name, usage in entries + [by_core[fire.core][fire.id_p] for fire in step.fires]:
            layers[name] = layers.get(name, Usage()) + usage
    return layers
