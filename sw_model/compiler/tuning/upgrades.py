"""What each wider format or partial sum would buy, by an estimate, and in which order to buy."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from sw_model.compiler.ir.estimates import Sizes
from sw_model.compiler.ir.graph import Layer
from sw_model.compiler.passes.long_sums import term_count
from sw_model.formats.numbers import WEIGHT_BITS, Floats
from sw_model.formats.words import WeightFormat

_PARTS = 8
_SHORTEST_PART = 16
_STATE_BYTES = 2
# Each term adds this share of the sum's square to its squared error. That is a twelfth of the
# squared step of binary16, for a state that is on average half way there.
_NOISE_A_TERM = 2.0**-21 / 12 / 2


class Upgrade(NamedTuple):
    """A layer gets a wider format, or sums in parts of some length."""

    layer: str
    gain: float  # by which the outputs' squared error falls
    cost: float  # in bytes
    format: WeightFormat | None = None
    part_length: int | None = None


def wider_format(layer: Layer, old: WeightFormat, new: WeightFormat, gain: float) -> Upgrade:
    weights = sum(edge.weights.size for edge in layer.edges if not edge.exact)
    return Upgrade(layer.name, gain, weights * (WEIGHT_BITS[new] - WEIGHT_BITS[old]) / 8, new)


def partial_sums(
    layers: Sequence[Layer], sizes: Mapping[Layer, Sizes], sensitivities: Mapping[Layer, Floats]
) -> list[Upgrade]:
    upgrades = []
    for layer in layers:
        terms = term_count(layer)
        if terms >= _PARTS * _SHORTEST_PART:
            # Where the bias cancels most of a state, the state is what sets the rounding.
            states = sizes[layer].sums ** 2 + layer.activation.bias**2
            noise = terms * _NOISE_A_TERM * float(sensitivities[layer] @ states)
            cost = _PARTS * layer.size * _STATE_BYTES
            length = -(-terms // _PARTS)
            upgrades.append(Upgrade(layer.name, noise * (1 - 1 / _PARTS), cost, part_length=length))
    return upgrades


def best_first(upgrades: Sequence[Upgrade]) -> list[Upgrade]:
    return sorted(upgrades, key=lambda upgrade: -upgrade.gain / upgrade.cost)
