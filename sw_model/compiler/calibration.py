"""Measuring the RMS that sigma-delta thresholds are a share of, on the golden model."""

from collections import defaultdict

import numpy as np

from sw_model.compiler.backend.goals import MemoryGoal
from sw_model.compiler.backend.mapping import map_graph
from sw_model.compiler.backend.target import Target
from sw_model.compiler.ir.graph import Graph
from sw_model.compiler.passes.sigma_delta import SignalRms
from sw_model.errors import SyncompError
from sw_model.formats.config import MAX_MESH
from sw_model.formats.numbers import Floats, Halves, from_bits
from sw_model.formats.words import Feature
from sw_model.image import Fire, Image
from sw_model.inputs import Inputs, input_frames


def calibration_frames(graph: Graph, samples: Inputs) -> Halves:
    return input_frames(tuple(graph.inputs), samples)


def measure_rms(graph: Graph, frames: Halves, features: Feature) -> SignalRms:
    """Run the graph as it is so far. It gets the largest chip, as it need not fit the user's."""
    largest = Target(mesh=(MAX_MESH, MAX_MESH), features=features)
    image = map_graph(graph, largest, MemoryGoal())
    return SignalRms(layers=_layer_rms(image, frames), inputs=_input_rms(image, frames))


def _layer_rms(image: Image, frames: Halves) -> dict[str, float]:
    """Measure what each layer fires, zeros included."""
    # The golden model is slow to load, and most compilations do not need it.
    from sw_model.golden.chip import Chip

    squares: dict[str, float] = defaultdict(float)
    counts: dict[str, int] = defaultdict(int)

    def observe(fire: Fire, values: Floats) -> None:
        name = image.layer_of(fire)
        squares[name] += np.square(values).sum()
        counts[name] += values.size

    if Chip(image, observe).run(frames).overflow:
        raise SyncompError("the calibration input overflows binary16 in the network; scale it")
    return {name: float(np.sqrt(squares[name] / counts[name])) for name in squares}


def _input_rms(image: Image, frames: Halves) -> list[float]:
    ends = np.cumsum([np.prod(tensor.shape) for tensor in image.inputs])
    by_input = np.split(frames, ends[:-1], axis=1)
    return [np.sqrt(np.square(from_bits(values)).mean()) for values in by_input]
