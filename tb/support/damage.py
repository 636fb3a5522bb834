"""Damaging files, for the tests of their readers."""

import warnings

import numpy as np

from sw_model.errors import SyncompError


def damaged(data, seed):
    """Cut the bytes short, drop or repeat a stretch, or change a few."""
    generator, data = np.random.default_rng(seed), bytearray(data)
    at = int(generator.integers(len(data)))
    length = int(generator.integers(1, 12))
    if seed % 5 == 0:
        return bytes(data[:at])
    if seed % 5 == 1:
        data[at : at + length] = data[at : at + length] * (seed % 2 * 2)
    for _ in range(0 if seed % 5 == 1 else generator.integers(1, 4)):
        data[generator.integers(len(data))] = generator.choice([0, 255, generator.integers(256)])
    return bytes(data)


def count_refusals(read, path, seeds):
    """Read damaged copies of a file. Anything raised but a refusal fails the test."""
    whole, refusals = path.read_bytes(), 0
    for seed in seeds:
        path.write_bytes(damaged(whole, seed))
        try:
            with warnings.catch_warnings(action="ignore"):
                read(path)
        except SyncompError:
            refusals += 1
    return refusals
