"""Sparse kernels: from weights to lists of entries."""

import numpy as np

from sw_model.formats.numbers import Ints, Words
from sw_model.formats.words import QUAD, Entry, Kernel, Part

DEEPEST = Entry.fields()["c"].highest + 1
# The most words, without and with stride.
LONGEST = (Kernel.fields()["kd"].highest, Part.fields()["words"].highest)


def _words(columns: Ints, narrow: bool) -> Words:
    """The entries come by position and channel, and leave in the order that runs fastest.

    Two narrow weights for one state word share a word, and so a beat. Any more for it come last,
    by when the first write has ended.
    """
    dy, dx, c, codes = columns
    entries = Entry.pack_many(weight=codes, c=c, dx=dx, dy=dy)
    if len(entries) == 1:
        return entries
    _, starts, group, sizes = np.unique(
        (dy * 16 + dx) * DEEPEST + c // QUAD,
        return_index=True,
        return_inverse=True,
        return_counts=True,
    )
    rank, each = np.arange(len(c)) - starts[group], 2 if narrow else 1
    paired = (rank // 2 < sizes[group] // 2) & narrow
    order = np.argsort(rank // each, kind="stable")
    pairs, singles = np.flatnonzero(paired[order]), np.flatnonzero(~paired[order])
    padded = np.append(entries[order], np.uint64(0))
    halves = (
        np.concatenate([pairs, singles, [len(c)] * (len(singles) % 2)]).astype(int).reshape(-1, 2)
    )
    words = padded[halves[np.argsort(halves[:, 0])]].astype("<u4").view("<u8").ravel()
    return words if len(words) else np.zeros(1, np.uint64)


def list_words(codes: Ints, first: int, sl: int, narrow: bool) -> Words:
    """Of one kernel: `codes` is [kd, kh, kw], with 0 for no synapse."""
    flipped = codes[:, ::-1, ::-1].transpose(1, 2, 0)
    dy, dx, c = np.nonzero(flipped)
    columns = np.stack([dy, dx, c + first, flipped[dy, dx, c]])
    if not sl:
        return _words(columns, narrow)
    parts = [_words(columns[:, dy % 2 * 2 + dx % 2 == n], narrow) for n in range(4)]
    sizes = np.array([len(part) for part in parts])
    index = Part.pack_many(start=np.cumsum(sizes) - sizes, words=sizes).astype("<u2").view("<u8")
    return np.concatenate([index, *parts])
