"""Runs independent frames on several copies of the chip, one for each processor."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import numpy as np

from sw_model.formats.numbers import Halves
from sw_model.golden.chip import Chip
from sw_model.image import Image
from sw_model.image.trace import Trace

_MOST_THREADS = 8  # beyond this, Python's own share of a frame sets the pace
# A thread takes as many frames at a time as this is a multiple of the image's size.
_WORDS_A_TURN = 1 << 18


def run_side_by_side(
    image: Image, frames: Iterable[Halves], progress: Callable[[int], None]
) -> Trace:
    threads = min(os.cpu_count() or 1, _MOST_THREADS)
    turn = max(1, _WORDS_A_TURN // sum(core.used for core in image.cores))
    waiting, done = iter(frames), 0
    chips: list[Chip] = []
    traces: list[Trace] = []
    with ThreadPoolExecutor(threads) as pool:
        while batch := list(islice(waiting, threads * turn)):
            shares = [batch[start : start + turn] for start in range(0, len(batch), turn)]
            chips += [Chip(image) for _ in shares[len(chips) :]]
            traces += pool.map(Chip.run, chips, shares)
            done += len(batch)
            progress(done)
    counters = {name: sum(trace.counters[name] for trace in traces) for name in traces[0].counters}
    results = np.concatenate([trace.results for trace in traces])
    return Trace(results, counters, any(trace.overflow for trace in traces))
