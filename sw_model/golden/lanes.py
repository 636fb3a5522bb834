"""Golden model of the neuron lanes."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from sw_model.formats.numbers import (
    decode_weights,
    from_bits,
    quads_per_word,
    to_bits,
    unpack_weights,
    updated,
)
from sw_model.formats.words import QUAD
from sw_model.golden.esu import Synapse


def update_neurons(synapses: Iterable[Synapse], memory: NDArray[np.uint64]) -> bool:
    """Apply the synapses to `memory`, one after the other. Tells whether any overflowed."""
    states = memory.view("<u2")
    overflowed = False
    for synapse in synapses:
        kernel, lane = synapse.kernel, synapse.c % QUAD
        code = synapse.code
        if not kernel.sparse:
            word, quad = divmod(synapse.place, quads_per_word(kernel.format))
            code = unpack_weights(memory[word : word + 1], kernel.format)[quad * QUAD + lane]
        weight = decode_weights(code, kernel.format, kernel.exponent)
        neuron = synapse.address * QUAD + lane
        state = from_bits(states[neuron])
        result, overflow = updated(kernel.update, state, weight, from_bits(synapse.v))
        if result.tobytes() != state.tobytes():
            states[neuron] = to_bits(result)
        overflowed |= bool(overflow)
    return overflowed
