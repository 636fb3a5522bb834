"""Golden model of the fire scan: what neurons send, and what they keep."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sw_model.formats.curves import coefficients
from sw_model.formats.numbers import LARGEST, Floats, from_bits, rounded
from sw_model.formats.words import Activation, Channel, ChannelExtra, Model, Population, Reset

CLEARED = {Reset.ZERO: 0.0, Reset.LOWEST: -LARGEST, Reset.ONE: 1.0, Reset.KEEP: 0.0}


class Fired(NamedTuple):
    v: Floats
    sends: NDArray[np.bool_]
    state: Floats
    sent: Floats
    overflow: bool


def changes(value: Floats, sent: Floats, threshold: Any) -> tuple[Floats, Any, Floats, Any]:
    """The sigma-delta rule: the change, whether to send it, what is then sent, and overflows."""
    change, overflow = rounded(value - sent)
    sends = np.abs(change) > threshold
    return change, sends, np.where(sends, value, sent), overflow


def fire(p: Population, channel_words: NDArray[np.uint64], state: Floats, sent: Floats) -> Fired:
    """The channels are on the last axis. Only delta neurons use `sent`."""
    words = channel_words.reshape(p.channels, p.channel_words)
    scale, bias, low, high = map(from_bits, vars(Channel.unpack_many(words[:, 0])).values())
    extra = ChannelExtra.unpack_many(words[:, -1])
    slope, threshold, rest, inverse = map(from_bits, vars(extra).values())
    overflows = []

    def fma(a: Any, b: Any, c: Any) -> Floats:
        result, overflow = rounded(a * b + c)
        overflows.append(overflow.any())
        return result

    v = fma(scale, state, bias)
    if p.activation == Activation.LEAKY:
        v = fma(np.where(np.signbit(v), slope, 1.0), v, -0.0)
    elif p.activation != Activation.CLIP:
        gradient, intercept = coefficients(p.activation, v)
        v = fma(gradient, v, intercept)
    above = v > (threshold if p.model == Model.SPIKING else high)
    v = np.where(above & (p.model != Model.SPIKING), high, np.where(low > v, low, v))

    if p.model >= Model.SPIKING:
        spikes = above.astype(np.float64)
        if p.model == Model.MULTI_SPIKING:
            spikes = np.maximum(np.floor(fma(v, inverse, -0.0)), 0) + 0.0
        after = v if p.subtracts else np.where(spikes > 0, rest, v)
        v, state = spikes, fma(spikes, -threshold if p.subtracts else 0.0, after)
    elif p.model == Model.INTEGRATOR:
        state = v
    elif p.reset != Reset.KEEP:
        state = np.full_like(state, CLEARED[Reset(p.reset)])
    if p.decays:
        state = fma(state, slope, state)

    sends = (v != 0) | bool(p.send_zeros)
    if p.model == Model.DELTA:
        v, sends, sent, overflow = changes(v, sent, threshold)
        overflows.append(overflow.any())
    return Fired(v, sends, state, sent, any(overflows))
