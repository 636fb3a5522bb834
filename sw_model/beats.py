"""The beats that an event's synapses are grouped into."""

from collections.abc import Iterable, Iterator
from itertools import groupby

from sw_model.esu import Synapse
from sw_model.numbers import quads_per_word
from sw_model.words import MEMORY_WORDS, QUAD


def beats(synapses: Iterable[Synapse], lanes: int) -> Iterator[dict[str, int]]:
    """One dict of fields for each beat of one event."""

    def beat_of(synapse: Synapse) -> tuple[int, int, int]:
        return synapse.y, synapse.x, (synapse.c - synapse.kernel.first // QUAD * QUAD) // lanes

    next_quad = None
    for _, group in groupby(synapses, beat_of):
        first, *others = group
        lane_zero = first.c // QUAD * QUAD
        yield {
            "address": first.address,
            "mask": sum(1 << synapse.c - lane_zero for synapse in (first, *others)),
            "weight_quad": first.weight_quad,
            "follows": int(first.weight_quad == next_quad),
            "v": first.v,
            "format": first.kernel.format,
            "exponent": first.kernel.exponent % 64,
            "update": first.kernel.update,
        }
        quads = MEMORY_WORDS * quads_per_word(first.kernel.format)
        next_quad = (first.weight_quad + lanes // QUAD) % quads
