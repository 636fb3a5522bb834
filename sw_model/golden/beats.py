"""The beats that the ESU's hardware groups an event's synapses into, for benches to expect."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from sw_model.formats.numbers import quads_per_word
from sw_model.formats.words import MEMORY_WORDS, QUAD, WeightFormat
from sw_model.golden.esu import Synapse


def beats(synapses: Sequence[Synapse], lanes: int) -> Iterator[dict[str, int]]:
    """One dict of fields for each beat of one event."""
    is_sparse = bool(synapses and synapses[0].kernel.sparse)
    following_quad = None
    for group in _sparse_groups(synapses) if is_sparse else _dense_groups(synapses, lanes):
        first, kernel = group[0], group[0].kernel
        quads_in_memory = MEMORY_WORDS * quads_per_word(kernel.format)
        if not is_sparse:
            weight_quad = first.place // QUAD % quads_in_memory
        elif kernel.format == WeightFormat.FP16:
            weight_quad = first.code
        else:
            weight_quad = first.code % 256 | group[-1].code % 256 << 8
        lane_0 = first.c // QUAD * QUAD
        yield {
            "address": first.state // QUAD % MEMORY_WORDS,
            "mask": sum(1 << synapse.c - lane_0 for synapse in group),
            "weight_quad": weight_quad,
            "follows": int(not is_sparse and weight_quad == following_quad),
            "direct": int(is_sparse),
            "v": first.v,
            "format": kernel.format,
            "exponent": kernel.exponent % 64,
            "update": kernel.update,
        }
        following_quad = (weight_quad + lanes // QUAD) % quads_in_memory


def _dense_groups(synapses: Sequence[Synapse], lanes: int) -> Iterator[list[Synapse]]:
    """A beat takes `lanes` channels of one pixel, counted from the kernel's first quad."""

    def beat_of(synapse: Synapse) -> tuple[int, int, int]:
        first_quad = synapse.kernel.first // QUAD
        return synapse.y, synapse.x, (synapse.c - first_quad * QUAD) // lanes

    return (list(group) for _, group in groupby(synapses, beat_of))


def _sparse_groups(synapses: Sequence[Synapse]) -> Iterator[list[Synapse]]:
    """The two entries of a word share a beat if they are narrow and update one state word."""
    for _, of_one_word in groupby(synapses, lambda synapse: synapse.place // 2):
        group = list(of_one_word)
        a, b = group[0], group[-1]
        same_word = (a.y, a.x, a.c // QUAD) == (b.y, b.x, b.c // QUAD)
        if a.kernel.format != WeightFormat.FP16 and same_word and a.c < b.c:
            yield group
        else:
            yield from ([synapse] for synapse in group)
