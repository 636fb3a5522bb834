"""Golden model of the neuron lanes: the paper's `update_neuron`."""

import numpy as np

from sw_model.formats.numbers import Halves
from sw_model.formats.words import Update
from sw_model.golden.binary16 import bits_of, overflows, value_of
from sw_model.golden.esu import Synapse
from sw_model.jit import jitable


@jitable
def update_neuron(states: Halves, synapse: Synapse) -> bool:
    """Applies one synapse to its neuron, and tells whether that overflowed.

    `states` is a core's whole memory. The state is always written, even if it stays as it is,
    which lets Numba use vector instructions.
    """
    place = np.uint64(synapse.state)  # unsigned, or Numba would test for a negative index
    state, v = value_of(states[place]), value_of(synapse.v)
    update = synapse.kernel.update
    # For max and multiply, a weight only says whether there is a synapse.
    if update == Update.ADD:
        exact = state + synapse.weight * v
    elif synapse.weight == 0:
        exact = state
    elif update == Update.MAX:
        exact = v if v > state else state
    else:
        exact = state * v
    states[place] = bits_of(exact)
    return overflows(exact)
