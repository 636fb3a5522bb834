"""Cycles on the RTL. These figures are exact, and the same on every machine."""

import sw_model
from hw.flow.simulate import Rtl
from sw_model.config import Config
from tb import models

STALLS = ("hazard_stalls", "bank_stalls", "setup_stalls")


def counters(image, inputs, lanes=4):
    return sw_model.run(image, inputs, on=Rtl(config=Config(lanes=lanes))).counters


def bench_models():
    yield [
        "model",
        "goal",
        "cores",
        "cycles a frame",
        "synapses a cycle",
        "updating",
        "hazard",
        "bank",
        "set-up",
        "no event",
    ]
    for name in models.NAMES[:4]:
        inputs = models.samples(name)[: {"mnist": 10, "resnet8": 2}.get(name, 1)]
        for goal in ("memory", "latency"):
            image = sw_model.compile_model(models.model_file(name), goal=goal, mesh=(4, 4))
            c = counters(image, inputs)
            shares = [c[key] / c["cycles"] / len(image.cores) for key in ("beats", *STALLS)]
            rate = f"{c['synapses'] / c['cycles']:.2f}"
            percents = [f"{share:.0%}" for share in (*shares, 1 - sum(shares))]
            yield [name, goal, len(image.cores), c["cycles"] // len(inputs), rate, *percents]
