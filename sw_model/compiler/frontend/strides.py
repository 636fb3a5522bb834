"""Strides that the hardware lacks. It has 1 and 2, the same in X and in Y."""

from collections.abc import Callable
from dataclasses import replace
from math import prod

import numpy as np

from sw_model.compiler.frontend.views import NOTHING, View
from sw_model.compiler.ir.axes import SlidingWindow
from sw_model.errors import SyncompError
from sw_model.formats.numbers import Floats
from sw_model.formats.words import MAX_KERNEL

MANY_RUNS = 16  # Avoiding more fragments than this is worth a second layer.
_LONG_STRIDE = 16  # From this on, so much would be computed and dropped...
_RUNS_AT_A_LONG_STRIDE = 256  # ...that so many fragments are the lesser cost.
_MOST_KERNELS = 50_000

Build = Callable[[SlidingWindow, SlidingWindow], View]  # It makes a layer for windows in y and x.


def is_native(y: SlidingWindow, x: SlidingWindow) -> bool:
    return {window.stride for window in (y, x) if window.size > 1} in (set(), {1}, {2})


def in_phases(
    view: View, weights: Floats, window: SlidingWindow, axis: int
) -> tuple[View, Floats, SlidingWindow]:
    """Restate a convolution with a stride of 1, by making every stride-th value a channel.

    The view is [C, H, W], and `axis` one of its last two. This is free for a model's inputs, as
    the host sends them in any order.
    """
    stride = window.stride
    if stride == 1 or window.size == 1:
        return view, weights, window
    steps, phase_of_tap = np.divmod(np.arange(window.taps) * window.dilation - window.pad, stride)
    phases, phase_of_tap = np.unique(phase_of_tap, return_inverse=True)
    length = -(-window.sources // stride)
    positions = phases[:, None] + stride * np.arange(length)
    last_read = (window.size - 1 + steps[-1]) * stride + phases[phase_of_tap[-1]]
    is_padding = (positions >= window.sources) & (positions <= last_read)

    def rearranged(array: np.ndarray, padding: float) -> np.ndarray:
        taken = np.moveaxis(array, axis, -1)[..., positions.clip(max=window.sources - 1)]
        by_phase = np.where(is_padding, padding, taken).swapaxes(1, 2)
        return np.moveaxis(by_phase.reshape(-1, *by_phase.shape[2:]), -1, axis)

    view = View(
        rearranged(view.index, NOTHING), rearranged(view.gain, 1), rearranged(view.offset, 0)
    )
    taps = int(steps[-1] - steps[0]) + 1
    old = np.moveaxis(weights, axis + 1, 0)
    new = np.zeros((len(phases), taps, *old.shape[1:]))
    new[phase_of_tap, steps - steps[0]] = old
    # From [phase, tap, source, ...] to [source, phase, ...], with the taps in their old place.
    new = np.moveaxis(new, (2, 0, 1), (0, 1, axis + 2))
    window = SlidingWindow(length, window.size, taps, pad=-int(steps[0]))
    return view, new.reshape(-1, *new.shape[2:]), window


def strided(
    y: SlidingWindow,
    x: SlidingWindow,
    build: Build,
    drop: Callable[[View, SlidingWindow, SlidingWindow], View],
) -> View:
    """Where a stride would need many thin fragments, use a smaller one and then `drop` neurons."""
    factors = _strides_to_put_off(y, x)
    if factors is None:
        _check_kernels(y, x)
        return build(y, x)
    fine_y, pick_y = _in_two_steps(y, factors[0])
    fine_x, pick_x = _in_two_steps(x, factors[1])
    fine = strided(fine_y, fine_x, build, drop)
    return strided(pick_y, pick_x, lambda y, x: drop(fine, y, x), drop)


def _fragment_counts(y: SlidingWindow, x: SlidingWindow) -> tuple[int, int]:
    """On an axis whose stride is not the hardware's, each neuron needs a fragment of its own."""
    choices = [tuple(1 if w.stride == stride else w.size for w in (y, x)) for stride in (1, 2)]
    rows, columns = min(choices, key=prod)
    return rows, columns


def _check_kernels(y: SlidingWindow, x: SlidingWindow) -> None:
    for window, fragments in zip((y, x), _fragment_counts(y, x), strict=True):
        span = (window.taps - 1) * window.dilation + 1
        if fragments * min(window.taps, -(-span // MAX_KERNEL)) > _MOST_KERNELS:
            raise SyncompError(
                f"with a stride of {window.stride} on {window.sources:,} values, it is above the "
                f"limit of {_MOST_KERNELS:,} kernels on one axis"
            )


def _strides_to_put_off(y: SlidingWindow, x: SlidingWindow) -> tuple[int, int] | None:
    """Return the factors of the strides in y and x that are better left to a later layer."""
    if is_native(y, x):
        return None
    rows, columns = _fragment_counts(y, x)
    strides = [window.stride for window in (y, x) if window.size > 1]
    if rows * columns <= (_RUNS_AT_A_LONG_STRIDE if min(strides) >= _LONG_STRIDE else MANY_RUNS):
        return None
    if all(stride > 1 and stride.bit_count() == 1 for stride in strides):
        # The hardware has a stride of 2, which this layer keeps.
        return (y.stride // 2 if y.size > 1 else 1, x.stride // 2 if x.size > 1 else 1)
    if min(rows, columns) > 1 and y.stride > 1:
        # One axis at a time needs rows + columns fragments, and not rows * columns.
        return (y.stride, 1)
    return None


def _in_two_steps(window: SlidingWindow, factor: int) -> tuple[SlidingWindow, SlidingWindow]:
    """Return a window whose stride is `factor` times smaller, and one that drops the surplus."""
    fine = replace(window, size=(window.size - 1) * factor + 1, stride=window.stride // factor)
    return fine, SlidingWindow(fine.size, window.size, taps=1, stride=factor)
