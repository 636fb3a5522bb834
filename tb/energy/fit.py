"""Fits a cost to each kind of activity, on small networks that no other figure is taken from."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

import sw_model
from hw.flow.asic import SRAM_GLUE, SRAM_MACROS
from sw_model.profiling.energy import ACTIVITIES, BLOCKS
from sw_model.profiling.profiler import Profiler
from syncomp.example import MODEL, held_out
from tb.energy.chip import netlist_for, run_on_gates
from tb.networks import layers, spiking
from tb.networks.small_models import RELU, chain, conv

# The netlist's parts, by the block of a profile that they count for.
PARTS = {
    "lanes": ("lanes",),
    "SRAM": (SRAM_MACROS, SRAM_GLUE),
    "ESU": ("esu",),
    "fire scan": ("scan",),
    "SCU": ("scu",),
    "core logic": ("memory", "core"),
    "mesh": ("router", "top"),
    "host port": ("host",),
}


def by_block(picojoules):
    return {block: sum(picojoules[part] for part in parts) for block, parts in PARTS.items()}


def training_layer(*sizes, sent=0.5, weights="int8", **options):
    model, inputs = layers.convolution(*sizes, **options)
    inputs *= np.random.default_rng(1).random(inputs.shape) < sent
    return sw_model.compile_model(model, weights=weights), inputs


def _separable(**options):
    """Pointwise, depthwise and strided layers, on a clip in which a patch changes."""
    pads = dict(pads=[1] * 4)
    steps = [conv(16, 3, 3, 3, **pads), RELU, conv(16, 1, 3, 3, group=16, **pads), RELU]
    steps += [conv(32, 16, 1, 1), RELU, conv(32, 1, 3, 3, group=32, strides=[2, 2], **pads), RELU]
    rng = np.random.default_rng(2)
    frames = np.repeat(
        rng.random((1, 3, 20, 12), np.float32), 3 if "sigma_delta" in options else 1, 0
    )
    frames[1:, :, :2, :4] = rng.random(frames[1:, :, :2, :4].shape)
    return sw_model.compile_model(chain([1, 3, 20, 12], *steps), **options), frames


def training_cases():
    """Each is an image and its inputs."""
    yield training_layer(16, 16, 3, 10)
    yield training_layer(8, 8, 3, 10, sent=1)
    yield training_layer(16, 16, 3, 8, weights="fp16")
    yield training_layer(32, 16, 1, 12, sent=0.3)
    yield training_layer(16, 48, 3, 10, stride=2)
    yield training_layer(16, 32, 3, 10, density=0.1)
    yield _separable()
    yield _separable(sigma_delta=0)
    yield _separable(goal="latency", mesh=(2, 2))
    yield sw_model.compile_model(MODEL, goal="latency", mesh=(2, 2)), held_out()[0][:2]
    yield spiking.convolution_of_spikes()


class _StepCounter(Profiler):
    """Keeps what each step adds to each activity."""

    def __init__(self, image):
        super().__init__(image, 4)
        self.totals = [np.zeros(len(ACTIVITIES))]

    def _add_step(self, *arguments):
        super()._add_step(*arguments)
        self.totals.append(self.activity().sum(axis=0))


class Steps(NamedTuple):
    activity: np.ndarray  # [steps, ACTIVITIES]
    picojoules: list[dict[str, float]]  # by block


def measure_steps(image, inputs, pdk):
    counter = _StepCounter(image)
    sw_model.run(image, inputs, on=counter)
    chip = run_on_gates(image, inputs, netlist_for(image, pdk), pdk)
    spent = [by_block(step.picojoules) for frame in chip.frames for step in frame]
    return Steps(np.diff(counter.totals, axis=0), spent)


def fitted_costs(measured):
    """By least squares, with no cost below zero. A step counts by the root of its energy, so that
    neither the few long ones nor the many short ones decide alone.
    """
    activity = np.concatenate([own.activity for own in measured])
    spent = [step for own in measured for step in own.picojoules]
    weights = np.array([sum(step.values()) for step in spent]) ** -0.5
    costs = {}
    for block, names in BLOCKS.items():
        counts = activity[:, [list(ACTIVITIES).index(name) for name in names]]
        found, _ = nnls(counts * weights[:, None], weights * [step[block] for step in spent])
        costs[block] = {name: float(f"{own:.3g}") for name, own in zip(names, found, strict=True)}
    return costs
