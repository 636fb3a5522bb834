"""Cycles on the RTL. These figures are exact, and the same on every machine."""

from typing import NamedTuple

import numpy as np

import sw_model
from hw.flow.simulate import Rtl
from sw_model.files import write_files
from sw_model.formats.config import Config
from sw_model.image.descriptors import populations
from sw_model.image.usage import layer_usage
from sw_model.plots import panels, plot_bytes
from tb import ROOT
from tb.networks import layers, models
from tb.support.chip import equals_golden
from tb.support.timing import profile_of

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


# By model, goal and lanes: the most cycles that a frame should take. None has no target.
TARGETS = {
    ("mnist", "memory", 4): None,
    ("mnist", "latency", 4): None,
    ("resnet8", "memory", 4): 1_700_000,
    ("resnet8", "memory", 8): None,
    ("resnet8", "memory", 16): 480_000,
    ("resnet8", "latency", 4): 165_000,
    ("vww", "memory", 4): 1_050_000,
    ("vww", "memory", 16): 550_000,
    ("vww", "latency", 4): 150_000,
    ("pilotnet", "memory", 4): 2_000_000,
    ("pilotnet", "latency", 4): 350_000,
}
LARGER = [
    ("resnet8", "latency", (8, 8)),
    *((name, goal, (6, 6)) for name in models.DETECTORS for goal in ("memory", "latency")),
]
FRAME_HEADERS = ["model", "goal", "cores", "lanes", "cycles", "target", "lane use", "cost model"]
VIDEO_TARGET = 300_000
VIDEO_FRAMES = 3  # of which the first is sent whole, and is not counted


def counters(image, inputs, lanes=4):
    return equals_golden(image, inputs, Rtl(config=Config(lanes=lanes))).counters


class Measured(NamedTuple):
    counters: dict
    estimate: int  # the cost model's cycles
    frames: int
    cores: int
    lanes: int
    weight_bytes: int

    @property
    def cycles(self):
        """Of one frame."""
        return self.counters["cycles"] // self.frames

    @property
    def rate(self):
        """Synapses a cycle."""
        return self.counters["synapses"] / self.counters["cycles"]

    @property
    def lane_use(self):
        return self.rate / (self.cores * self.lanes)

    @property
    def model_error(self):
        return self.estimate / self.counters["cycles"] - 1


def measure(image, inputs, lanes):
    parameters = sum(usage.parameters for usage in layer_usage(image).values())
    words = (entry.population for core in image.cores for entry in populations(core))
    channel_bytes = sum(8 * p.channels * p.channel_words for p in words)
    found, estimate = counters(image, inputs, lanes), profile_of(image, inputs, lanes).cycles
    return Measured(
        found, estimate, len(inputs), len(image.cores), lanes, parameters - channel_bytes
    )


def measure_layer(name):
    *sizes, lanes, options = LAYERS[name]
    model, inputs = layers.convolution(*sizes, **options)
    return measure(sw_model.compile_model(model, lanes=lanes), inputs, lanes)


def measure_model(name, goal, lanes, mesh=(4, 4)):
    inputs = models.samples(name)[: {"mnist": 10, "resnet8": 2}.get(name, 1)]
    image = sw_model.compile_model(models.model_file(name), goal=goal, mesh=mesh, lanes=lanes)
    return measure(image, inputs, lanes)


def measure_video():
    """PilotNet on the fixed camera, as sigma-delta."""
    frames = models.pilotnet_clip("fixed_camera_32")[:VIDEO_FRAMES]
    path = models.model_file("pilotnet")
    image = sw_model.compile_model(path, sigma_delta=0.03, calibrate=frames[:1])
    first, whole = (measure(image, own, 4) for own in (frames[:1], frames))
    later = {name: count - first.counters[name] for name, count in whole.counters.items()}
    estimate = whole.estimate - first.estimate
    return whole._replace(counters=later, estimate=estimate, frames=VIDEO_FRAMES - 1)


def layer_row(name):
    found = measure_layer(name)
    return [name, found.cycles, f"{found.rate:.2f}", found.weight_bytes]


def frame_row(name, goal, found, target=None):
    figures = [found.cycles, target or "", f"{found.lane_use:.0%}", f"{found.model_error:+.1%}"]
    return [name, goal, found.cores, found.lanes, *figures]


def bench_layers():
    yield ["convolution", "cycles", "synapses a cycle", "bytes of weights"]
    yield from map(layer_row, LAYERS)


def bench_models():
    yield FRAME_HEADERS
    for (name, goal, lanes), target in TARGETS.items():
        yield frame_row(name, goal, measure_model(name, goal, lanes), target)
    yield frame_row("pilotnet, `--sigma-delta 0.03`", "memory", measure_video(), VIDEO_TARGET)


def bench_larger_meshes():
    yield [header for header in FRAME_HEADERS if header != "target"]
    for name, goal, mesh in LARGER:
        row = frame_row(name, goal, measure_model(name, goal, 4, mesh))
        yield [cell for cell in row if cell != ""]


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
