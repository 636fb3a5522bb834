"""Random populations, channel words and windows for the fire scan's bench."""

import random

from sw_model.formats.words import (
    QUAD,
    Activation,
    Channel,
    ChannelExtra,
    Feature,
    Model,
    Order,
    Population,
    Reset,
    Window,
    quads,
)
from tb.benches.kit.harness import (
    config,
)
from tb.benches.kit.stimulus import edgy, random_halves

UNCLIPPED = {"low": 0xFBFF, "high": 0x7BFF}
IDENTITY = Channel(scale=0x3C00, bias=0, **UNCLIPPED)
PLAIN = {"model": Model.PLAIN, "activation": Activation.CLIP, "send_zeros": 1}


def has_windows():
    return Feature.WINDOWS in config().features


def random_population(w, h, channels, **fixed):
    """Of a kind that the compiler could write."""
    model = fixed.pop("model", random.choice(list(Model)))
    activations = list(Activation)[: 4 if Feature.TABLE in config().features else 2]
    fields = dict(
        axon_count=random.getrandbits(8),
        activation=random.choice(activations if model < Model.SPIKING else [Activation.CLIP]),
        reset=random.choice(list(Reset)) if model == Model.PLAIN else Reset.KEEP,
        send_zeros=random.getrandbits(1),
        subtracts=random.getrandbits(1),
        decays=random.getrandbits(1) if model >= Model.INTEGRATOR else 0,
    )
    d = channels + quads(channels) * QUAD * (model == Model.DELTA)
    return Population(w, h, d, model=model, **fields | fixed)


def random_channel():
    scale, bias, *limits = random_halves(4, tame=random.random() < 0.5).tolist()
    low, high = sorted(limits, key=lambda half: -(half & 0x7FFF) if half >> 15 else half)
    return Channel(scale, bias, **random.choice([UNCLIPPED, {"low": low, "high": high}]))


def random_extra():
    slope, threshold, rest, inverse = random_halves(4, tame=random.random() < 0.5).tolist()
    return ChannelExtra(slope, threshold & 0x7FFF, rest, inverse & 0x7FFF)


def random_window(population):
    """It has some field that is not zero."""
    x0, y0 = random.randrange(population.w), random.randrange(population.h)
    before = random.randint(0, min(population.axon_count, 63))
    window = Window(
        *(random.choice([0, own]) for own in (x0, y0)),
        w=edgy(0, min(population.w - x0, 127)),
        h=edgy(0, min(population.h - y0, 127)),
        order=random.choice(list(Order)),
        axons_before=before,
        axons_after=random.choice([0, edgy(0, min(population.axon_count - before, 63))]),
    )
    return window if window.pack() else Window(order=Order.BY_PIXEL)
