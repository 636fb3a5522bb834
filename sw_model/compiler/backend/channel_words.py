"""What a layer's neurons do when they fire, in the hardware's terms."""

import numpy as np

from sw_model.compiler.ir.channels import NeuronModel
from sw_model.compiler.ir.graph import Layer
from sw_model.formats.numbers import Floats, Halves, Words, from_bits, rounded_up, to_bits
from sw_model.formats.offsets import Box
from sw_model.formats.words import Activation, Channel, ChannelExtra, Model, Reset, Update


def reset_of(layer: Layer) -> Reset:
    if layer.skips_zeros:
        return Reset.KEEP if layer.neuron.keeps else Reset.ZERO
    return Reset.LOWEST if layer.update == Update.MAX else Reset.ONE


def settles(layer: Layer, box: Box) -> bool:
    """Tell whether a neuron that has fired would send nothing, and stay as it is, if it fired
    again before any event had reached it. The hardware may then skip it.
    """

    def stored(values: Floats) -> Floats:
        return from_bits(to_bits(values[box.c0 : box.c0 + box.d]))

    activation, neuron = layer.activation, layer.neuron
    bias, low = stored(activation.bias), stored(activation.low)
    if neuron.decays:
        return False
    if neuron.model == Model.DELTA:
        return reset_of(layer) == Reset.KEEP and bool((stored(neuron.threshold) >= 0).all())
    if activation.kind != Activation.CLIP:
        return False
    if neuron.model == Model.PLAIN and reset_of(layer) == Reset.ZERO:
        high = stored(activation.high)
        return bool((np.where(bias > high, high, np.maximum(bias, low)) == 0).all())
    if neuron.model == Model.SPIKING and not neuron.subtracts:
        rest, threshold = stored(neuron.rest), stored(_compared_threshold(neuron))
        is_kept = (stored(activation.scale) == 1) & (bias == 0)
        return bool((is_kept & (low <= rest) & (rest <= threshold)).all())
    return False


def _compared_threshold(neuron: NeuronModel) -> Floats:
    """The chip tests v > threshold. For v >= threshold, it gets the binary16 number just below."""
    if neuron.fires_at_threshold and neuron.model == Model.SPIKING:
        halves = to_bits(neuron.threshold).view(np.float16)
        return np.nextafter(halves, np.float16(-np.inf)).astype(np.float64)
    return neuron.threshold


def channel_words(layer: Layer, box: Box) -> Words:
    """Return the one or two words of each of the box's channels."""

    def bits(values: Floats) -> Halves:
        return to_bits(values[box.c0 : box.c0 + box.d])

    activation = layer.activation
    neuron = layer.neuron
    words = Channel.pack_many(
        scale=bits(activation.scale),
        bias=bits(activation.bias),
        low=bits(activation.low),
        high=bits(activation.high),
    )
    if layer.channel_words == 1:
        return words
    inverse = np.zeros(layer.depth)
    if neuron.model == Model.MULTI_SPIKING:
        # Rounded down, a state of just the threshold would count as no spike.
        inverse = rounded_up(1 / from_bits(to_bits(neuron.threshold)))
    extra_words = ChannelExtra.pack_many(
        slope=bits(neuron.decay if neuron.decays else activation.slope),
        threshold=bits(_compared_threshold(neuron)),
        rest=bits(neuron.rest),
        inverse=bits(inverse),
    )
    return np.stack([words, extra_words], axis=1).ravel()
