"""Golden model of the fire scan: what neurons send, and what they keep.

docs/algorithms.md has a table of the neuron models.
"""

import math
from typing import NamedTuple

import numpy as np

from sw_model.formats.curves import FIRST_PIECE, LAST_PIECE, PIECE_SHIFT, table
from sw_model.formats.numbers import LARGEST, Bools, Halves, Words
from sw_model.formats.words import (
    QUAD,
    Activation,
    Channel,
    ChannelExtra,
    Directory,
    Model,
    Population,
    Reset,
    quads,
)
from sw_model.golden.binary16 import bits_of, fma, value_of
from sw_model.golden.words import read
from sw_model.jit import jitable

_TANH = table(Activation.TANH)
_SIGMOID = table(Activation.SIGMOID)


class Fired(NamedTuple):
    v: float
    sends: bool
    state: float  # what the neuron keeps
    sent: float  # the value that a delta neuron's receivers now have
    overflow: bool


@jitable
def scan(memory: Words, id_p: int, corner: tuple[int, int], values: Halves, sends: Bools) -> bool:
    """Fires a window into `values` and `sends`, which are its [channels, rows, columns].

    `corner` is its first row and column. Tells whether any value overflowed. It fires even the
    neurons that the hardware skips as settled, so that comparing the two tests the skipping.
    """
    (y0, x0), (_, rows, columns) = corner, values.shape
    population = read(Population, memory, 2 * id_p)
    directory = read(Directory, memory, 2 * id_p + 1)
    states, overflow = memory.view(np.uint16), False
    # In a pixel of delta neurons, the values that were last sent follow the states.
    to_sent = quads(population.channels) * QUAD if population.model == Model.DELTA else 0
    for c in range(population.channels):
        address = directory.block + population.axon_count + c * population.channel_words
        channel = read(Channel, memory, address)
        extra = read(ChannelExtra, memory, address + population.channel_words - 1)
        for y in range(rows):
            for x in range(columns):
                pixel = (
                    population.start + (y0 + y) * directory.pitch + (x0 + x) * quads(population.d)
                )
                place = pixel * QUAD + c
                state, sent = value_of(states[place]), value_of(states[place + to_sent])
                fired = fire(population, channel, extra, state, sent)
                values[c, y, x], sends[c, y, x] = bits_of(fired.v), fired.sends
                states[place] = bits_of(fired.state)
                if population.model == Model.DELTA:
                    states[place + to_sent] = bits_of(fired.sent)
                overflow |= fired.overflow
    return overflow


@jitable
def fire(
    population: Population, channel: Channel, extra: ChannelExtra, state: float, sent: float
) -> Fired:
    """One neuron. Only a delta neuron uses `sent`."""
    model, threshold = population.model, value_of(extra.threshold)
    v, overflow = _activation(population, channel, extra, state)

    # A single spike's threshold takes the place of the clip's upper end.
    is_above = v > (threshold if model == Model.SPIKING else value_of(channel.high))
    if is_above and model != Model.SPIKING:
        v = value_of(channel.high)
    elif v < value_of(channel.low):
        v = value_of(channel.low)

    if model >= Model.SPIKING:
        v, state, spiking_overflow = _spike(population, extra, v, is_above)
        overflow |= spiking_overflow
    elif model == Model.INTEGRATOR:
        state = v
    elif population.reset != Reset.KEEP:
        state = cleared(population.reset)
    if population.decays:
        state, decay_overflow = fma(state, value_of(extra.slope), state)
        overflow |= decay_overflow

    if model == Model.DELTA:
        change, change_overflow = fma(v, 1.0, -sent)
        sends = abs(change) > threshold
        return Fired(change, sends, state, v if sends else sent, overflow or change_overflow)
    return Fired(v, v != 0 or population.send_zeros == 1, state, sent, overflow)


@jitable
def cleared(reset: int) -> float:
    """The state that a neuron starts from."""
    if reset == Reset.LOWEST:
        return -LARGEST
    return 1.0 if reset == Reset.ONE else 0.0


@jitable
def _activation(
    population: Population, channel: Channel, extra: ChannelExtra, state: float
) -> tuple[float, bool]:
    """f(scale * state + bias), before the clip, and whether it overflowed."""
    v, overflow = fma(value_of(channel.scale), state, value_of(channel.bias))
    if population.activation == Activation.CLIP:
        return v, overflow

    # Each other function is made of straight pieces. Adding -0 changes no value, not even a zero.
    bits = bits_of(v)
    is_negative = bits >> 15
    if population.activation == Activation.LEAKY:
        slope, intercept = value_of(extra.slope) if is_negative else 1.0, -0.0
    else:
        curve = _TANH if population.activation == Activation.TANH else _SIGMOID
        piece = min(max((bits & 0x7FFF) >> PIECE_SHIFT, FIRST_PIECE - 1), LAST_PIECE + 1)
        slope = value_of(curve[is_negative, piece, 0])
        intercept = value_of(curve[is_negative, piece, 1])
    v, curve_overflow = fma(slope, v, intercept)
    return v, overflow or curve_overflow


@jitable
def _spike(
    population: Population, extra: ChannelExtra, potential: float, is_above: bool
) -> tuple[float, float, bool]:
    """The number of spikes, the state after them, and whether either overflowed."""
    spikes, overflow = 1.0 if is_above else 0.0, False
    if population.model == Model.MULTI_SPIKING:
        thresholds, overflow = fma(potential, value_of(extra.inverse), -0.0)
        spikes = float(max(math.floor(thresholds), 0))
    if population.subtracts:
        state, reset_overflow = fma(spikes, -value_of(extra.threshold), potential)
    else:
        # The hardware passes this through its adder too, which turns -0 into +0.
        state, reset_overflow = fma(spikes, 0.0, value_of(extra.rest) if spikes else potential)
    return spikes, state, overflow or reset_overflow
