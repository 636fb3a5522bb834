"""The beats that an event's synapses are grouped into."""

from collections.abc import Iterable, Iterator
from itertools import groupby

from sw_model.formats.numbers import quads_per_word
from sw_model.formats.words import MEMORY_WORDS, QUAD, WeightFormat
from sw_model.golden.esu import Synapse


def _dense(synapses: list[Synapse], lanes: int) -> Iterator[list[Synapse]]:
    def beat_of(synapse: Synapse) -> tuple[int, int, int]:
        return synapse.y, synapse.x, (synapse.c - synapse.kernel.first // QUAD * QUAD) // lanes

    return (list(group) for _, group in groupby(synapses, beat_of))


def _listed(synapses: list[Synapse]) -> Iterator[list[Synapse]]:
    for _, group in groupby(synapses, lambda synapse: synapse.place // 2):
        a, *others = own = list(group)
        narrow = a.kernel.format != WeightFormat.FP16
        if narrow and all(
            (b.y, b.x, b.c // QUAD) == (a.y, a.x, a.c // QUAD) and a.c < b.c for b in others
        ):
            yield own
        else:
            yield from ([synapse] for synapse in own)


def beats(synapses: Iterable[Synapse], lanes: int) -> Iterator[dict[str, int]]:
    """One dict of fields for each beat of one event."""
    synapses, next_quad = list(synapses), None
    sparse = bool(synapses and synapses[0].kernel.sparse)
    for group in _listed(synapses) if sparse else _dense(synapses, lanes):
        first, kernel = group[0], group[0].kernel
        weight_quad = first.place
        if sparse and kernel.format == WeightFormat.FP16:
            weight_quad = first.code
        elif sparse:
            weight_quad = first.code % 256 | group[-1].code % 256 << 8
        yield {
            "address": first.address,
            "mask": sum(1 << synapse.c - first.c // QUAD * QUAD for synapse in group),
            "weight_quad": weight_quad,
            "follows": int(not sparse and weight_quad == next_quad),
            "direct": int(sparse),
            "v": first.v,
            "format": kernel.format,
            "exponent": kernel.exponent % 64,
            "update": kernel.update,
        }
        next_quad = (weight_quad + lanes // QUAD) % (MEMORY_WORDS * quads_per_word(kernel.format))
