"""Cycles by the cost model, for what is too large to simulate, and how far it can be trusted."""

import time
from typing import NamedTuple

import numpy as np

import sw_model
from sw_model.compiler.names import short_names
from sw_model.files import write_files
from sw_model.memory.networks import NETWORKS
from sw_model.plots import plot_bytes
from sw_model.profiling.plot import profile_figure
from tb import ROOT
from tb.networks import models
from tb.networks.timed_graphs import timed_case
from tb.support.chip import equals_golden
from tb.support.timing import model_error, profile_of

MOBILENET_TARGET = 1_600_000
CASES = {
    ("mobilenet", "latency"): f"{MOBILENET_TARGET:,} cycles",
    ("mobilenet", "memory"): "",
    ("resnet50", "latency"): "25% lane use",
    ("resnet50", "memory"): "",
}
FRESH_SEEDS = range(2000, 2020)  # The cost model has been corrected on none of these.


class Estimate(NamedTuple):
    cycles: int
    cores: int
    lane_use: float
    waits: dict
    seconds: tuple  # to compile, and to profile


def estimate(name, goal):
    """The weights are random, and the input is a frame of a dashcam."""
    model, frame = NETWORKS[name](), models.video("dashcam_60", 224, 224)[:1] / 127.5 - 1
    times = [time.perf_counter()]
    image = sw_model.compile_model(model, goal=goal)
    times.append(time.perf_counter())
    profile = profile_of(image, frame)
    times.append(time.perf_counter())
    seconds = tuple(np.diff(times))
    return Estimate(profile.cycles, len(image.cores), profile.lane_use, profile.waits, seconds)


def bench_large_networks():
    yield [
        *("network", "goal", "cores", "cycles", "lane use", "target"),
        *("longest waits", "compiling", "profiling"),
    ]
    for (name, goal), target in CASES.items():
        found = estimate(name, goal)
        longest = sorted(found.waits, key=lambda wait: -found.waits[wait])[:2]
        waits = ", ".join(f"{wait} {found.waits[wait]:.0%}" for wait in longest)
        seconds = (f"{own:.0f} s" for own in found.seconds)
        yield [
            name,
            goal,
            found.cores,
            found.cycles,
            f"{found.lane_use:.0%}",
            target,
            waits,
            *seconds,
        ]


def _draw_example():
    image = sw_model.compile_model(models.model_file("vww"), goal="latency", mesh=(4, 4))
    profile = profile_of(image, models.samples("vww")[:1])
    figure = profile_figure(profile, short_names(profile.layers))
    write_files({ROOT / "docs/profile.png": plot_bytes(figure, "png")})


def bench_cost_model():
    _draw_example()
    yield ["lanes", "random graphs", "median error", "lowest", "highest"]
    for lanes in (4, 8, 16):
        errors = []
        for seed in FRESH_SEEDS:
            image, inputs, rtl = timed_case(seed, lanes)
            counters = equals_golden(image, inputs, rtl).counters
            errors.append(model_error(profile_of(image, inputs, lanes), counters))
        extremes = (f"{error:+.1%}" for error in (min(errors), max(errors)))
        yield [lanes, len(errors), f"{np.median(np.abs(errors)):.1%}", *extremes]
