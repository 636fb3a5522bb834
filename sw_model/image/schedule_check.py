"""Checks from an image's words alone that no timing can change its results.

The golden model runs a step's senders one after another, and the hardware runs them all at once.
The two agree if these rules hold:

1. Each neuron fires once in a frame.
2. A window leaves out no axon that reaches a neuron.
3. No two senders of a step reach one neuron.
4. No window fires early: all events for a neuron come in earlier steps than its own. Those of a
   recurrent edge are for the next frame, and come in later steps.
5. Populations that share their states are never in use together.
"""

from collections import defaultdict
from collections.abc import Container, Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from sw_model.formats.numbers import Bools, Ints, Words
from sw_model.formats.words import CHANNEL_LIMIT, HOST_ID, Axon, Update, Window
from sw_model.image.descriptors import Decoded, populations
from sw_model.image.image import Fire, Image

# A box is a row of an array, with these columns. Each range has a start and a stop.
_STEP, _SENDER, _IS_RECURRENT, _C0, _C1, _Y0, _Y1, _X0, _X1 = range(9)
_PAIRS_AT_ONCE = 1 << 22


class ScheduleFault(Exception):
    """The compiler has made a schedule whose results would depend on timing."""


class _Source(NamedTuple):
    """A population or a feed, with a box for each of its windows."""

    name: str
    place: tuple[int, int] | None  # a feed has none
    channels: int
    axons: Words
    windows: Ints
    axon_ranges: Ints  # [windows, 2]: the start and the stop of those that each runs


def check_schedule(image: Image, recurrent: Container[tuple[str, str]] = ()) -> None:
    """`recurrent` holds the names of the source and the destination of each such edge."""
    decoded = {
        Fire(number, entry.id_p): entry
        for number, core in enumerate(image.cores)
        for entry in populations(core)
    }
    sources = _populations(image, decoded)
    cores = {(core.x, core.y): number for number, core in enumerate(image.cores)}
    reached: dict[Fire, list[Ints]] = defaultdict(list)
    for source in [*sources.values(), *_feeds(image)]:
        for number, axon in enumerate(map(Axon.unpack, source.axons.tolist())):
            if axon.id_p != HOST_ID:
                destination = Fire(cores[_destination(source, axon)], axon.id_p)
                boxes = _reached(source, number, axon, decoded[destination])
                boxes[:, _IS_RECURRENT] = (source.name, decoded[destination].name) in recurrent
                reached[destination].append(boxes)

    lifetimes = {}
    for fire, entry in decoded.items():
        boxes = np.concatenate([np.zeros((0, _X1 + 1), int), *reached[fire]])
        windows = sources[fire].windows
        _check_fires_once(entry, windows)
        _check_one_sender(entry, boxes)
        _check_not_early(entry, boxes, windows)
        steps = np.concatenate([boxes[:, _STEP], windows[:, _STEP]])
        lifetimes[fire] = [int(steps.min()), int(steps.max())]
    _check_sharers(image, decoded, lifetimes)


def _populations(image: Image, decoded: dict[Fire, Decoded]) -> dict[Fire, _Source]:
    rows: dict[Fire, list[tuple[int, ...]]] = {fire: [] for fire in decoded}
    for step_number, step in enumerate(image.steps):
        for sender, fire in enumerate(step.fires):
            population, window = decoded[fire.whole].population, Window.unpack(fire.window)
            y, x, axons = (
                window.rows(population),
                window.columns(population),
                window.axons(population),
            )
            box = (step_number, sender, 0, 0, population.d, y.start, y.stop, x.start, x.stop)
            rows[fire.whole].append((*box, axons.start, axons.stop))
    sources = {}
    for fire, entry in decoded.items():
        core, table = image.cores[fire.core], np.array(rows[fire], int).reshape(-1, _X1 + 3)
        axons = core.words[entry.directory.block :][: entry.population.axon_count]
        place, channels = (core.x, core.y), entry.population.channels
        sources[fire] = _Source(entry.name, place, channels, axons, table[:, :-2], table[:, -2:])
    return sources


def _feeds(image: Image) -> Iterator[_Source]:
    for step_number, step in enumerate(image.steps):
        for sender, feed in enumerate(step.feeds, len(step.fires)):
            d, h, w = feed.index.shape
            window = np.array([(step_number, sender, 0, 0, d, 0, h, 0, w)])
            yield _Source(feed.name, None, d, feed.axons, window, np.array([(0, len(feed.axons))]))


def _destination(source: _Source, axon: Axon) -> tuple[int, int]:
    if source.place is None:
        # The host's addresses are unsigned.
        return axon.ad_x % 16, axon.ad_y % 16
    return source.place[0] + axon.ad_x, source.place[1] + axon.ad_y


def _reached(source: _Source, number: int, axon: Axon, destination: Decoded) -> Ints:
    """The box that each of the source's windows reaches through its axon `number`, if any."""
    population, table = destination.population, destination.kernels.view(np.ndarray)
    kernels = table[(np.arange(source.channels) + axon.c_off) % CHANNEL_LIMIT]
    kernels = kernels[kernels["update"] != Update.NONE]
    boxes = source.windows.copy()
    if not len(kernels):
        return boxes[:0]
    boxes[:, _C0] = kernels["first"].min()
    boxes[:, _C1] = np.where(
        kernels["sparse"], population.d, kernels["first"] + kernels["kd"]
    ).max()
    sl = kernels["sl"][0]
    for start, offset, k, size in (
        (_Y0, axon.y_off, axon.kh, population.h),
        (_X0, axon.x_off, axon.kw, population.w),
    ):
        lowest = (boxes[:, start] << axon.us) + offset
        highest = ((boxes[:, start + 1] - 1) << axon.us) + offset + k - 1
        boxes[:, start] = np.maximum((lowest + sl) >> sl, 0)
        boxes[:, start + 1] = np.minimum((highest >> sl) + 1, size)

    hits = (boxes[:, _Y0] < boxes[:, _Y1]) & (boxes[:, _X0] < boxes[:, _X1])
    is_run = (source.axon_ranges[:, 0] <= number) & (number < source.axon_ranges[:, 1])
    if (hits & ~is_run).any():
        raise ScheduleFault(
            f"a window of {source.name!r} leaves out an axon to {destination.name!r}"
        )
    return boxes[hits]


def _overlap(a: Ints, b: Ints) -> Bools:
    starts, stops = slice(_C0, None, 2), slice(_C1, None, 2)
    return np.asarray(((a[:, starts] < b[:, stops]) & (b[:, starts] < a[:, stops])).all(axis=1))


def _check_fires_once(entry: Decoded, windows: Ints) -> None:
    counts = np.zeros((entry.population.h, entry.population.w), int)
    for y0, y1, x0, x1 in windows[:, _Y0:].tolist():
        counts[y0:y1, x0:x1] += 1
    if (counts != 1).any():
        raise ScheduleFault(f"a neuron of {entry.name!r} does not fire exactly once")


def _check_one_sender(entry: Decoded, boxes: Ints) -> None:
    """Sorted by step, each box is compared with the next, the next but one, and so on."""
    boxes = boxes[np.argsort(boxes[:, _STEP], kind="stable")]
    for distance in range(1, len(boxes)):
        same_step = np.flatnonzero(boxes[:-distance, _STEP] == boxes[distance:, _STEP])
        if not len(same_step):
            return
        a, b = boxes[same_step], boxes[same_step + distance]
        clashes = _overlap(a, b) & (a[:, _SENDER] != b[:, _SENDER])
        if clashes.any():
            step = a[clashes][0, _STEP]
            raise ScheduleFault(f"in step {step}, two senders reach one neuron of {entry.name!r}")


def _check_not_early(entry: Decoded, boxes: Ints, windows: Ints) -> None:
    for some in np.array_split(boxes, 1 + len(boxes) * len(windows) // _PAIRS_AT_ONCE):
        steps_later = some[:, None, _STEP] - windows[:, _STEP]
        is_untimely = np.where(some[:, None, _IS_RECURRENT], steps_later <= 0, steps_later >= 0)
        box, window = np.nonzero(is_untimely)
        clashes = _overlap(some[box], windows[window])
        if clashes.any():
            step = windows[window[clashes][0], _STEP]
            raise ScheduleFault(
                f"in step {step}, a window of {entry.name!r} fires too early or late"
            )


def _check_sharers(
    image: Image, decoded: dict[Fire, Decoded], lifetimes: dict[Fire, list[int]]
) -> None:
    loaded_in = {
        (load.core, load.address): n for n, step in enumerate(image.steps) for load in step.loads
    }
    for number, core in enumerate(image.cores):
        tenants = []
        for id_p in range(len(core.names)):
            entry, (first, last) = decoded[Fire(number, id_p)], lifetimes[Fire(number, id_p)]
            start = entry.population.start
            words = range(start, start + entry.population.h * entry.directory.pitch)
            if not entry.directory.kernel_count:
                first = loaded_in.get((number, start), first)
            tenants.append((entry.name, words, range(first, last + 1)))
        for (name, *own), (other_name, *other) in combinations(tenants, 2):
            if all(a.start < b.stop and b.start < a.stop for a, b in zip(own, other, strict=True)):
                raise ScheduleFault(f"{name!r} and {other_name!r} use the same states at once")
