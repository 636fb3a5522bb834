"""The ESU and the lanes for many events at once.

This gives the bits of `esu.py` and `lanes.py`, fast enough for whole networks. Updates of one
neuron keep their order; updates of different neurons run side by side.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sw_model.formats.lists import list_entries
from sw_model.formats.numbers import (
    Ints,
    decode_weights,
    from_bits,
    quads_per_word,
    to_bits,
    unpack_weights,
    updated,
)
from sw_model.formats.words import QUAD, Entry, Fault, Kernel, Update, quads, quads_spanned
from sw_model.golden.esu import DroppedEvent, read_population

_CHUNK = 1 << 21  # kernel positions handled at once


class Events(NamedTuple):
    """Arrays, in order of arrival within each sample."""

    sample: Ints
    x_min: Ints
    y_min: Ints
    c_src: Ints
    v: Any

    def take(self, which: Any) -> "Events":
        return Events(*(column[which] for column in self))


def _spread(counts: Ints) -> tuple[Ints, Ints]:
    """For each of sum(counts) items, its group and its place within the group."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]


class Receiver:
    """The kernels `c_srcs` of one population, decoded once.

    Each kernel position becomes a row of weights for `width` neighbouring states, with NaN where
    there is no synapse.
    """

    def __init__(self, memory: NDArray[np.uint64], id_p: int, c_srcs: Ints) -> None:
        self._population, self._directory = population, directory = read_population(memory, id_p)
        self._c_srcs = c_srcs = c_srcs[c_srcs < directory.kernel_count]
        self._kernels = k = Kernel.unpack_many(memory[directory.kernels + c_srcs])
        self._bad = k.is_impossible | (k.first + k.kd > population.d) & (k.sparse == 0)
        real = (k.update != Update.NONE) & ~self._bad
        kd = int(k.kd[real].max(initial=1))
        tiled = (k.kd[real] == kd).all() and not (k.first[real] % kd + k.sparse[real]).any()
        self._width = kd if tiled else population.d
        self._first_state = k.first if tiled else np.zeros_like(k.first)
        positions = k.kw * k.kh * real
        self._first_row = np.cumsum(positions) - positions
        self._rows = np.full((positions.sum(), self._width), np.nan, np.float32)
        forms = np.stack([k.format, k.kd, k.first % QUAD], axis=1)
        dense = real & (k.sparse == 0)
        for n in np.flatnonzero(real & ~dense).tolist():
            self._read_list(memory, Kernel.unpack(memory[directory.kernels + int(c_srcs[n])]), n)
        for weight_format, depth, lane in np.unique(forms[dense], axis=0).tolist():
            alike = (forms == (weight_format, depth, lane)).all(axis=1) & dense
            n, position = _spread(positions * alike)
            quad = k.weights[n] * quads_per_word(weight_format) + position * quads_spanned(
                lane, depth
            )
            codes = unpack_weights(memory, weight_format)[
                (quad * QUAD + lane)[:, None] + np.arange(depth)
            ]
            columns = (k.first - self._first_state)[n, None] + np.arange(depth)
            rows = (self._first_row[n] + position)[:, None]
            self._rows[rows, columns] = decode_weights(codes, weight_format, k.exponent[n, None])
        self._synapses = (~np.isnan(self._rows)).sum(axis=1)

    def _read_list(self, memory: NDArray[np.uint64], kernel: Kernel, n: int) -> None:
        for parity in range(4 if kernel.sl else 1):
            e = Entry.unpack_many(list_entries(memory, kernel, parity))
            lands = (e.weight > 0) & (e.dx < kernel.kw) & (e.dy < kernel.kh) & (e.c < self._width)
            lands &= (e.dy % 2 * 2 + e.dx % 2 == parity) | (not kernel.sl)
            places = ((self._first_row[n] + e.dy * kernel.kw + e.dx) * self._width + e.c)[lands]
            if len(np.unique(places)) < len(places):
                raise ValueError("a list names a neuron twice")
            self._rows.flat[places] = decode_weights(
                e.weight[lands], kernel.format, kernel.exponent
            )

    def deliver(self, events: Events, states: NDArray[np.uint16], base: int) -> tuple[int, bool]:
        """Update `states`, which is [samples, states from address `base` on].

        Returns the number of synapses, and whether any overflowed.
        """
        if (events.c_src >= self._directory.kernel_count).any():
            raise DroppedEvent(Fault.BAD_CHANNEL)
        events = events._replace(c_src=np.searchsorted(self._c_srcs, events.c_src))
        if self._bad[events.c_src].any():
            raise DroppedEvent(Fault.BAD_DESCRIPTOR)
        events = events.take(self._kernels.update[events.c_src] != Update.NONE)
        size = _CHUNK // int((self._kernels.kw * self._kernels.kh).max(initial=1))
        synapses, overflow = 0, False
        for start in range(0, len(events.v), size):
            chunk = events.take(slice(start, start + size))
            event, address, row = self._positions(chunk)
            n = chunk.c_src[event]
            target = (
                chunk.sample[event] * states.shape[1]
                + (address - base) * QUAD
                + self._first_state[n]
            )
            if len(target):
                synapses += int(self._synapses[row].sum())
                overflow |= self._apply(
                    states.reshape(-1), target, row, chunk.v[event], self._kernels.update[n]
                )
        return synapses, overflow

    def _positions(self, events: Events) -> tuple[Ints, Ints, Ints]:
        """For each kernel position that lands on a pixel: its event, address and weight row."""
        k, n, population = self._kernels, events.c_src, self._population
        sl, kw = k.sl[n], k.kw[n]

        def clip(corner: Ints, size: Ints, dilation: Ints, limit: int) -> tuple[Ints, Ints]:
            """The first tap that lands, and how many do."""
            first = np.where(corner < 0, -(corner // dilation), corner & sl)
            last = np.minimum(size - 1, (((limit - 1) << sl) - corner) // dilation)
            return first, np.maximum(((last - first) >> sl) + 1, 0)

        dx0, columns = clip(events.x_min, kw, k.dilation_x[n], population.w)
        dy0, rows = clip(events.y_min, k.kh[n], k.dilation_y[n], population.h)
        event, place = _spread(columns * rows)
        down, across = np.divmod(place, columns[event])
        sl = sl[event]
        dx, dy = dx0[event] + (across << sl), dy0[event] + (down << sl)
        x = (events.x_min[event] + dx * k.dilation_x[n][event]) >> sl
        y = (events.y_min[event] + dy * k.dilation_y[n][event]) >> sl
        address = population.start + y * self._directory.pitch + x * quads(population.d)
        return event, address, self._first_row[n][event] + dy * kw[event] + dx

    def _apply(
        self, states: NDArray[np.uint16], target: Ints, row: Ints, v: Any, update: Ints
    ) -> bool:
        """Round r applies the r-th update of every target that has one."""
        by_target = np.argsort(target, kind="stable")
        starts = np.flatnonzero(np.diff(target[by_target], prepend=-1))
        counts = np.diff(starts, append=len(target))
        busiest = np.argsort(-counts, kind="stable")
        starts, counts = starts[busiest], counts[busiest]
        places = target[by_target[starts], None] + np.arange(self._width)
        state, overflow = from_bits(states[places]), False
        kinds, has_gaps = np.unique(update).tolist(), self._synapses.min() < self._width
        still_active = np.searchsorted(-counts, -np.arange(counts[0]))
        for rank, active in enumerate(still_active.tolist()):
            turn = by_target[starts[:active] + rank]
            weights, before = self._rows[row[turn]].astype(np.float64), state[:active]
            for kind in kinds:
                if has_gaps or len(kinds) > 1:
                    applies = ~np.isnan(weights) & (update[turn, None] == kind)
                    after, overflows = updated(
                        kind, before, np.where(applies, weights, 0), v[turn, None]
                    )
                    after = np.where(applies, after, before)
                else:
                    after, overflows = updated(kind, before, weights, v[turn, None])
                before[:] = after
                overflow |= bool(overflows.any())
        states[places] = to_bits(state)
        return overflow
