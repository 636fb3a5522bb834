"""Random words that favour the extremes of every field."""

import random
from dataclasses import astuple

import numpy as np

from sw_model.formats.numbers import to_bits
from sw_model.formats.words import MEMORY_WORDS


def numpy_random():
    """A NumPy generator that follows cocotb's seed."""
    return np.random.default_rng(random.getrandbits(64))


def random_memory():
    return numpy_random().integers(0, 1 << 64, MEMORY_WORDS, dtype=np.uint64)


def random_halves(count, tame):
    """Finite binary16 numbers: near 1 if `tame`, or else of any size. Short ones make ties."""
    rng = numpy_random()
    any_size = rng.integers(0, 0x7C00, count) | rng.integers(0, 2, count) << 15
    halves = to_bits(rng.normal(size=count)) if tame else any_size
    return (halves & -(1 << rng.choice([0, 0, 0, 0, 5, 8, 10, 15], count))).astype(np.uint16)


def edgy(lowest, highest):
    near = [lowest, lowest + 1, highest - 1, highest, -1, 0, 1]
    choice = random.choice(near) if random.random() < 0.4 else random.randint(lowest, highest)
    return min(max(choice, lowest), highest)


def random_word(word, **fixed):
    return word(**{n: edgy(f.lowest, f.highest) for n, f in word.fields().items()} | fixed)


def clamped(word, name, value):
    field = word.fields()[name]
    return min(max(value, field.lowest), field.highest)


def port_values(word):
    """The fields of a word as the simulator shows them."""
    return tuple(f.encode(v) for f, v in zip(word.fields().values(), astuple(word), strict=True))
