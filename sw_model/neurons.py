"""Golden model of the fire scan: what neurons send, and what they keep."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sw_model.numbers import LARGEST, Floats, from_bits, rounded
from sw_model.words import Activation, Channel, ChannelExtra, Population, Reset

RESET_VALUES: dict[int, float] = {Reset.ZERO: 0.0, Reset.LOWEST: -LARGEST, Reset.ONE: 1.0}


class Fired(NamedTuple):
    v: Floats
    sends: NDArray[np.bool_]
    overflow: bool


def fire(population: Population, channel_words: NDArray[np.uint64], state: Floats) -> Fired:
    """`state` has the channels on its last axis."""
    words = channel_words.reshape(population.d, population.channel_words)
    channel, extra = Channel.unpack_many(words[:, 0]), ChannelExtra.unpack_many(words[:, -1])
    overflows = []

    def fma(a: Any, b: Any, c: Any) -> Floats:
        result, overflow = rounded(a * b + c)
        overflows.append(overflow.any())
        return result

    v = fma(from_bits(channel.scale), state, from_bits(channel.bias))
    if population.activation == Activation.LEAKY:
        v = fma(np.where(np.signbit(v), from_bits(extra.slope), 1.0), v, -0.0)
    low, high = from_bits(channel.low), from_bits(channel.high)
    v = np.where(v > high, high, np.where(low > v, low, v))
    return Fired(v, (v != 0) | bool(population.send_zeros), any(overflows))
