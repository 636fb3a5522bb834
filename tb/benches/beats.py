"""The beats that the golden model's synapses should be grouped into."""

from itertools import groupby

from hw.interfaces import beat_layout
from sw_model.words import QUAD

FIELDS = [name for name, _ in beat_layout(QUAD)]


def beats(synapses, lanes):
    """One dict of fields for each beat of one event."""

    def beat_of(synapse):
        return synapse.y, synapse.x, (synapse.c - synapse.kernel.first // QUAD * QUAD) // lanes

    for _, group in groupby(synapses, beat_of):
        first, *others = group
        lane_zero = first.c // QUAD * QUAD
        yield {
            "address": first.address,
            "mask": sum(1 << synapse.c - lane_zero for synapse in (first, *others)),
            "weight_quad": first.weight_quad,
            "v": first.v,
            "format": first.kernel.format,
            "exponent": first.kernel.exponent % 64,
            "update": first.kernel.update,
        }
