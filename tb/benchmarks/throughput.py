"""Cycles on the RTL. These figures are exact, and the same on every machine."""

from typing import NamedTuple

import numpy as np

import sw_model
from hw.flow.simulate import Rtl
from sw_model.files import write_files
from sw_model.formats.config import Config
from sw_model.formats.words import Feature
from sw_model.image.descriptors import needed_features, populations
from sw_model.image.usage import layer_usage
from sw_model.plots import panels, plot_bytes
from tb import ROOT
from tb.networks import layers, models

STALLS = ("hazard_stalls", "bank_stalls", "setup_stalls")
# Each on a 16x16 map: sources, depth, kernel, lanes, and more options.
LAYERS = {
    "1x1, 16 to 16": (16, 16, 1, 4, {}),
    "1x1, 64 to 16": (64, 16, 1, 4, {}),
    "3x3, 16 to 16": (16, 16, 3, 4, {}),
    "3x3, 16 to 16, dilation 2": (16, 16, 3, 4, {"dilation": 2}),
    "3x3, 16 to 16, pruned by 90%": (16, 16, 3, 4, {"density": 0.1}),
    "3x3, 16 to 64, stride 2": (16, 64, 3, 4, {"stride": 2}),
    "3x3, 16 to 64, stride 2, pruned by 90%": (16, 64, 3, 4, {"stride": 2, "density": 0.1}),
    "3x3, 64 to 64": (64, 64, 3, 4, {}),
    "3x3, 64 to 64, pruned by 90%": (64, 64, 3, 4, {"density": 0.1}),
    "3x3, 64 to 64, 8 lanes": (64, 64, 3, 8, {}),
    "3x3, 64 to 64, 16 lanes": (64, 64, 3, 16, {}),
}


def counters(image, inputs, lanes=4):
    """On hardware that has only the optional features that the image needs, or else all."""
    features = Config().features if needed_features(image) else Feature(0)
    rtl = Rtl(config=Config(lanes=lanes, features=features))
    got, golden = sw_model.run(image, inputs, on=rtl), sw_model.run(image, inputs)
    np.testing.assert_equal(got.outputs, golden.outputs)
    return got.counters


class Measured(NamedTuple):
    counters: dict
    frames: int
    cores: int
    weight_bytes: int

    @property
    def cycles(self):
        """Of one frame."""
        return self.counters["cycles"] // self.frames

    @property
    def rate(self):
        """Synapses a cycle."""
        return self.counters["synapses"] / self.counters["cycles"]


def _measure(image, inputs, lanes):
    parameters = sum(usage.parameters for usage in layer_usage(image).values())
    words = (entry.population for core in image.cores for entry in populations(core))
    channel_bytes = sum(8 * p.channels * p.channel_words for p in words)
    found = counters(image, inputs, lanes)
    return Measured(found, len(inputs), len(image.cores), parameters - channel_bytes)


def measure_layer(name):
    *sizes, lanes, options = LAYERS[name]
    model, inputs = layers.convolution(*sizes, **options)
    return _measure(sw_model.compile_model(model), inputs, lanes)


def measure_model(name, goal, lanes):
    inputs = models.samples(name)[: {"mnist": 10, "resnet8": 2}.get(name, 1)]
    image = sw_model.compile_model(models.model_file(name), goal=goal, mesh=(4, 4), without=["all"])
    return _measure(image, inputs, lanes)


def layer_row(name):
    found = measure_layer(name)
    return [name, found.cycles, f"{found.rate:.2f}", found.weight_bytes]


def model_row(name, goal, lanes):
    found = measure_model(name, goal, lanes)
    core_cycles = found.counters["cycles"] * found.cores
    shares = [found.counters[key] / core_cycles for key in ("beats", *STALLS)]
    percents = [f"{share:.0%}" for share in (*shares, 1 - sum(shares))]
    return [name, goal, lanes, found.cores, found.cycles, f"{found.rate:.2f}", *percents]


def bench_layers():
    yield ["convolution", "cycles", "synapses a cycle", "bytes of weights"]
    yield from map(layer_row, LAYERS)


def bench_models():
    yield [
        *("model", "goal", "lanes", "cores", "cycles a frame", "synapses a cycle"),
        *("updating", "hazard", "bank", "set-up", "no event"),
    ]
    for name in models.NAMES[:4]:
        for lanes in (4, 8, 16) if name == "resnet8" else (4,):
            yield model_row(name, "memory", lanes)
        yield model_row(name, "latency", 4)


def bench_sparsity():
    yield ["zero inputs", "cycles"]
    model, inputs = layers.convolution(16, 32, 3)
    image, draws = sw_model.compile_model(model), np.random.default_rng(0).random(inputs.shape)
    shares = [0, 20, 40, 60, 80, 90, 95, 100]
    cycles = [counters(image, inputs * (draws >= share / 100))["cycles"] for share in shares]
    yield from ([f"{share}%", count] for share, count in zip(shares, cycles, strict=True))
    figure, (axes,) = panels(1, 5.5)
    axes.plot(shares, np.array(cycles) / 1000, marker="o", label="a whole frame")
    axes.axhline(cycles[-1] / 1000, linestyle="--", color="grey", label="feeding and fire scan")
    axes.set(xlabel="inputs that are zero (%)", ylabel="thousands of cycles", ylim=0)
    axes.legend()
    write_files({ROOT / "docs/sparsity.png": plot_bytes(figure, "png")})
