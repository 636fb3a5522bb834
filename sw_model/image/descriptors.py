"""The populations, axons and kernels in a core's words, and whether they fit that core."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sw_model.errors import SyncompError
from sw_model.formats.config import feature_names
from sw_model.formats.curves import FUNCTIONS
from sw_model.formats.numbers import quads_per_word
from sw_model.formats.words import (
    ABREAST,
    HOST_ID,
    WINDOWS_A_STEP,
    Axon,
    Directory,
    Feature,
    Kernel,
    Model,
    Population,
    Update,
    WeightFormat,
    Window,
    quads,
    quads_spanned,
)
from sw_model.image.image import CoreImage, Image


class Decoded(NamedTuple):
    """One population of a core."""

    id_p: int
    name: str
    population: Population
    directory: Directory
    axons: list[Axon]
    kernels: np.recarray  # with the fields of a Kernel


def populations(core: CoreImage) -> Iterator[Decoded]:
    for id_p, name in enumerate(core.names):
        population = Population.unpack(core.words[2 * id_p])
        directory = Directory.unpack(core.words[2 * id_p + 1])
        axons = [Axon.unpack(w) for w in core.words[directory.block :][: population.axon_count]]
        kernels = Kernel.unpack_many(core.words[directory.kernels :][: directory.kernel_count])
        yield Decoded(id_p, name, population, directory, axons, kernels)


def weight_words(kernels: np.recarray) -> np.ndarray:
    """How many words each kernel points at."""
    per_word = np.array([quads_per_word(own) for own in WeightFormat])[kernels.format]
    position_quads = np.where(
        kernels.abreast, quads(ABREAST), quads_spanned(kernels.first, kernels.kd)
    )
    weight_quads = kernels.kw * kernels.kh * position_quads
    words = np.where(kernels.sparse, kernels.kd, -(-weight_quads // per_word))
    return np.where(kernels.update == Update.NONE, 0, words)


def features_of(kernels: Kernel | np.recarray) -> Feature:
    """The optional hardware that one kernel needs, or any of several."""
    uses = {
        Feature.INT4: kernels.format == WeightFormat.INT4,
        Feature.SPARSE: kernels.sparse,
        Feature.DILATION: kernels.dilation_x * kernels.dilation_y > 1,
        Feature.WINDOWS: kernels.abreast,
    }
    return Feature(sum(feature for feature, used in uses.items() if np.any(used)))


def needed_features(image: Image) -> Feature:
    features = Feature(0)
    for core in image.cores:
        for entry in populations(core):
            features |= features_of(entry.kernels)
            if entry.population.activation in FUNCTIONS:
                features |= Feature.TABLE
    has_windows = any(fire.window for step in image.steps for fire in step.fires)
    if has_windows or any(feed.by_pixel for feed in image.feeds):
        features |= Feature.WINDOWS
    return features


def check_descriptors(image: Image) -> None:
    """Refuses an image whose descriptors point at words that it does not load or reserve."""
    for core in image.cores:
        faults = [(entry.id_p, _fault_of(entry, core)) for entry in populations(core)]
        for id_p in range(len(core.names), HOST_ID):
            if core.words[2 * id_p]:
                faults.append((id_p, "is not among the image's layers"))
        for id_p, fault in faults:
            if fault:
                raise SyncompError(
                    f"the image is faulty: population {id_p} of core {core.x},{core.y} {fault}"
                )
    _check_windows(image)


def _check_windows(image: Image) -> None:
    shapes = {
        fire: Population.unpack(image.cores[fire.core].words[2 * fire.id_p]) for fire in image.fired
    }
    for number, step in enumerate(image.steps):
        windowed = [fire for fire in step.fires if fire.window]
        if not all(Window.unpack(fire.window).fits(shapes[fire.whole]) for fire in windowed):
            raise SyncompError(
                f"the image is faulty: a window of step {number} leaves its population"
            )
        if max(Counter(fire.core for fire in windowed).values(), default=0) > WINDOWS_A_STEP:
            raise SyncompError(
                f"the image is faulty: step {number} gives a core over {WINDOWS_A_STEP} windows"
            )


def _fault_of(entry: Decoded, core: CoreImage) -> str | None:
    population, directory, loaded = entry.population, entry.directory, len(core.words)
    if population.w == 0 or population.h == 0:
        return "is missing"
    if population.model > max(Model):
        return "has an unknown neuron model"
    if directory.pitch != population.w * quads(population.d):
        return "has a pitch that does not match its size"
    if not loaded <= population.start <= core.used - population.h * directory.pitch:
        return "has states outside the core's"
    block_words = population.axon_count + population.channels * population.channel_words
    ends = [directory.block + block_words, directory.kernels + directory.kernel_count]
    ends += (entry.kernels.weights + weight_words(entry.kernels)).tolist()
    return "points beyond the words that are loaded" if max(ends) > loaded else None


def check_features(image: Image, features: Feature) -> None:
    if missing := needed_features(image) & ~features:
        names = feature_names(missing)
        raise SyncompError(f"the image needs {names}, which this hardware leaves out")
