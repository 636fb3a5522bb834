"""The shipped benches' test of the SRAMs, through a core's own ports.

It finds a stuck, shorted or swapped bit of the address, the data or the write mask, in any bank.
Consecutive words lie in different banks, so one row of every bank is a run of words.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from hw.rtl.lib.banks import BANKS_PER_COLUMN
from sw_model.formats.config import Config
from sw_model.formats.layout import WORD_BITS
from sw_model.formats.numbers import Floats, Halves, to_bits
from sw_model.formats.words import (
    HIT_UNIT,
    HOST_AXON_WORDS,
    QUAD,
    TABLE_WORDS,
    Axon,
    Directory,
    Kernel,
    Population,
    WeightFormat,
)

_WORD_MASK = (1 << WORD_BITS) - 1
# Bit n of these spells n in binary, so any two bits differ in one of them.
_NUMBERED = [sum((n >> digit & 1) << n for n in range(WORD_BITS)) for digit in range(6)]
_DATA = [*_NUMBERED, _WORD_MASK - _NUMBERED[0]]
_OPPOSITE_HALVES = 0xCCCC_AAAA_3333_5555  # four finite numbers


class Stimulus(NamedTuple):
    """Neurons [d, h, w] to fire. The axons lead to population 0 of the core under test."""

    values: Halves
    axons: list[Axon]


class Phase(NamedTuple):
    """Runs of words to write, then neurons to fire, then runs to expect. Runs are by address."""

    written: dict[int, list[int]]
    stimuli: list[Stimulus]
    expected: dict[int, list[int]]


def pattern(n: int) -> int:
    """A word that looks random."""
    return (n + 1) * 0x9E3779B97F4A7C15 & _WORD_MASK


def phases(config: Config, core: int = 0) -> Iterator[Phase]:
    """No two cores are given the same words at the same address."""
    banks = BANKS_PER_COLUMN * config.beat_words
    depth = config.words // banks
    by_address = {
        row * banks: [pattern(core * config.words + row * banks + bank) for bank in range(banks)]
        for row in _telling_rows(depth)
    }
    yield Phase(by_address, [], by_address)
    for first in range(0, len(_DATA), depth):
        by_data = {row * banks: [word] * banks for row, word in enumerate(_DATA[first:][:depth])}
        yield Phase(by_data, [], by_data)
    yield _lane_phase(banks)


def _telling_rows(depth: int) -> list[int]:
    """A faulty address bit makes two of these rows one, or leads one of them out of the SRAM."""
    bits = [1 << n for n in range((depth - 1).bit_length())]
    rows = {0, depth - 1, *bits}
    for low, high in combinations(bits, 2):
        escaping = [row for row in range(depth - high + low, depth) if row & (low | high) == low]
        rows |= set() if rows & set(escaping) else set(escaping[-1:])
    return sorted(rows)


def _words(states: Floats) -> list[int]:
    return to_bits(states).astype("<u2").ravel().view("<u8").tolist()


def _lane_phase(banks: int) -> Phase:
    """The host writes half a word, with the same data on both halves. So the lanes must help.

    A population has two rows, each with a word in every bank. In the first, each lane in turn adds
    a number of its own. In the second, all lanes at once add too little to change a state.
    """
    kernels, weights = 2, 3 + QUAD
    lane_sets = [*((lane, 1) for lane in range(QUAD)), (0, QUAD)]
    tables = [
        Population(w=banks, h=2, d=QUAD, start=TABLE_WORDS).pack(),
        Directory(kernels, kernel_count=len(lane_sets), pitch=banks).pack(),
        *(
            Kernel(kd=count, first=first, weights=weights, format=WeightFormat.FP16).pack()
            for first, count in lane_sets
        ),
        *_words(np.ones(QUAD)),
    ]
    states = np.tile(np.arange(1.0, 1 + QUAD), (banks, 1))
    # An idle lane may still have the number of its last event, so no two events have the same.
    added = 8.0 + np.arange(banks * QUAD).reshape(banks, QUAD)
    unchanged = [_OPPOSITE_HALVES] * banks
    reach = {"w": -(-banks // HIT_UNIT), "h": 1}
    stimuli = [
        Stimulus(to_bits(added.T[:, None, :]), [Axon(**reach)]),
        Stimulus(np.ones((1, 1, banks), np.uint16), [Axon(y_off=1, c_off=QUAD, **reach)]),
    ]
    written = {0: tables, TABLE_WORDS: _words(states) + unchanged}
    return Phase(written, stimuli, {TABLE_WORDS: _words(states + added) + unchanged})


def host_rounds() -> Iterator[dict[int, int]]:
    """For the host port's own SRAM: words to write and to expect, by address."""
    yield {row: pattern(row) for row in _telling_rows(HOST_AXON_WORDS - 1)}  # the last is not used
    yield dict(enumerate(_DATA))
